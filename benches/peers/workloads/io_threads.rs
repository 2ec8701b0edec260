//! Workloads that measure the main thread's CPU time when an I/O thread serves the sockets.

use super::LARGE;
use super::requests::STRINGS;
use crate::bench::Bench;
use crate::failure::Result;
use crate::load::{Load, median_of, record_details};
use crate::row::Target::{Detail, Factor, Shown};
use crate::row::{Contender, Row, Unit};
use crate::server::Purpose;

pub fn run(bench: &mut Bench) -> Result {
    let draws = STRINGS.draws(bench.scaled(LARGE));
    let adding = ["SADD", "set", &draws.argument];
    let filling = Load::new(&adding, draws.range, bench.scaled(LARGE), 64);
    let words = ["SISMEMBER", "set", &draws.argument];
    let load = Load { clients: 100, ..Load::new(&words, draws.range, bench.capped(100_000), 1) };

    // Valkey's threads spin, and hardly get anything done on one core.
    bench.each_with(Purpose::Sharing, &["--io-threads", "2"], |server| {
        let mut client = server.connect()?;
        filling.run(server)?;
        draws.check_added(&mut client, &filling, ["SMEMBERS", "set"])?;
        let rounds = load.rounds(server)?;
        let main_cpu = median_of(&rounds, |round| round.main_cpu);
        let name = "SISMEMBER from 100 clients, no pipeline, io-threads 2";
        server.record(Row::new(format!("{name}: main CPU"), Unit::Seconds, Shown), main_cpu);
        let row = Row::new(format!("{name}: all CPU"), Unit::Seconds, Detail);
        server.record(row, median_of(&rounds, |round| round.cpu));
        record_details(server, name, &rounds);

        if server.program.contender == Contender::Setd {
            client.expect(&["CONFIG", "SET", "io-threads", "1"], "+OK")?;
            let rounds = load.rounds(server)?;
            let alone = median_of(&rounds, |round| round.main_cpu);
            let name = "The same with io-threads 1";
            server.record(Row::new(format!("{name}: main CPU"), Unit::Seconds, Shown), alone);
            record_details(server, name, &rounds);
            let name = "The main thread's CPU with io-threads 1, over that with 2";
            server.record(Row::new(name, Unit::Factor, Factor(4.0, 10.0)), alone / main_cpu);
        }
        Ok(())
    })
}
