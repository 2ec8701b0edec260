//! Workloads with ten thousand connections: what an idle one costs, and what one greedy client
//! costs the others.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::bench::Bench;
use crate::client::{Client, Pipeline};
use crate::data::{Generator, Kind};
use crate::failure::Result;
use crate::model;
use crate::row::{Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::timing::{bystander, record_waits};

/// Connections that are left for measuring, since the default `maxclients` is 10,000 too.
const RESERVED: usize = 4;

fn open(server: &Server, connections: usize) -> Result<Vec<Client>> {
    (0..connections).map(|_| server.connect().and_then(greet)).collect()
}

fn greet(mut client: Client) -> Result<Client> {
    client.expect(&["PING"], "+PONG").map(|_| client)
}

pub fn run(bench: &mut Bench) -> Result {
    let total = bench.capped(10_000);
    let idle = total - RESERVED;
    bench.each(Purpose::Memory, |server| {
        let before = server.purged_bytes()?;
        let clients = open(server, idle)?;
        // The peers trim a connection's buffers once it has been idle for two seconds.
        sleep(Duration::from_secs(4));
        let each = (server.purged_bytes()? - before).max(0.0) / idle as f64;
        let name = format!("Memory: {} idle connections, each", count(total));
        server.record(Row::new(name, Unit::Bytes, Target::Shown), each);
        clients.into_iter().try_for_each(|client| greet(client).map(drop))
    })?;

    let sets = [Generator::seeded().set("set", Kind::Strings, 100_000)];
    let mut flood = Pipeline::default();
    for id in sets[0].ids.chunks(1) {
        flood.push_members(&["SISMEMBER", "set"], sets[0].shape, id, 1);
    }
    bench.each(Purpose::Speed, |server| {
        let mut flooder = server.connect()?;
        model::load(&mut flooder, &sets)?;
        let _idle = open(server, idle)?;
        let waits = bystander(&mut server.connect()?, Duration::from_secs(2), |end| {
            while Instant::now() < end {
                flooder.run(&flood)?;
            }
            Ok(())
        })?;
        let when = format!("among {} connections, one flooding", count(total));
        record_waits(server, &when, Target::Reach(1.0, 3.0), &waits);
        Ok(())
    })
}
