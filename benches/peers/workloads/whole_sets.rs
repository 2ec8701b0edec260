//! Workloads of commands that read, delete, save or restore a whole large set.

use setd::internal::{push_bulk, push_header};

use super::LARGE;
use crate::bench::Bench;
use crate::data::{Generator, Kind};
use crate::failure::{Result, check};
use crate::model::{self, Digest};
use crate::row::Target::Reach;
use crate::row::{Row, Unit, count};
use crate::server::Purpose;
use crate::timing::{median, repeat};

pub fn read_and_delete(bench: &mut Bench) -> Result {
    let size = bench.scaled(LARGE);
    let sets = [Generator::seeded().set("set", Kind::Strings, size)];
    let [set] = &sets;
    let digest = Digest::of(set.shape, &set.ids);
    // The reply has this length in any order, so the client can read it without parsing.
    let mut model_reply = Vec::new();
    push_header(&mut model_reply, b'*', size);
    set.shape.spell(&set.ids, |member| push_bulk(&mut model_reply, member));

    bench.each(Purpose::Speed, |server| {
        let (mut client, mut reply) = (server.connect()?, model_reply.clone());
        model::load(&mut client, &sets)?;
        let listing = repeat(|| {
            reply.fill(0);
            server.settle()?;
            let seconds = client.fetch(&["SMEMBERS", "set"], &mut reply)?;
            check("SMEMBERS", digest, Digest::read(&mut &reply[..])?).map(|()| seconds)
        })?;
        let name = format!("SMEMBERS of {} strings", count(size));
        server.record(Row::new(name, Unit::Seconds, Reach(2.0, 5.0)).over(size), listing);

        let mut deletions = Vec::new();
        for round in 0..5 {
            if round > 0 {
                model::load(&mut client, &sets)?;
            }
            server.settle()?;
            deletions.push(client.expect(&["DEL", "set"], ":1")?);
            client.expect(&["EXISTS", "set"], ":0")?;
        }
        let name = format!("DEL of {} strings, time to the reply", count(size));
        server
            .record(Row::new(name, Unit::Seconds, Reach(1.0, 20.0)).over(size), median(deletions));
        Ok(())
    })
}

pub fn save_and_restart(bench: &mut Bench) -> Result {
    let (size, mut generator) = (bench.scaled(LARGE), Generator::seeded());
    let sets = [("strings", Kind::Strings), ("integers", Kind::Dense)];
    let sets = sets.map(|(key, kind)| generator.set(key, kind, size));
    let digests = model::digests(&sets);
    let row = |name: &str, target| Row::new(name, Unit::Seconds, target).over(2 * size);

    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let save = repeat(|| client.expect(&["SAVE"], "+OK"))?;
        let name = format!("SAVE of {0} strings and {0} integers", count(size));
        server.record(row(&name, Reach(1.0, 4.0)), save);
        let restart = repeat(|| {
            let seconds = server.restart()?;
            model::verify(&mut server.connect()?, &digests).map(|()| seconds)
        })?;
        server.record(row("Restart on that snapshot", Reach(4.0, 10.0)), restart);
        Ok(())
    })
}
