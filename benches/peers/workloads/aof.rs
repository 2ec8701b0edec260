//! Workloads of SADD with the append-only file (AOF) on.

use super::LARGE;
use super::requests::STRINGS;
use crate::bench::Bench;
use crate::failure::Result;
use crate::load::{Load, median_of};
use crate::row::Target::{Detail, Reach};
use crate::row::{Row, Unit};
use crate::server::Purpose;

pub fn run(bench: &mut Bench) -> Result {
    let draws = STRINGS.draws(bench.scaled(LARGE));
    let words = ["SADD", "set", &draws.argument];
    // Three rounds stay below the size at which an AOF is first rewritten.
    let load = Load::new(&words, draws.range, bench.capped(300_000), 16);
    for (policy, target) in [("everysec", Reach(1.5, 3.0)), ("always", Reach(1.0, 1.5))] {
        let flags = ["--appendonly", "yes", "--appendfsync", policy];
        bench.each_with(Purpose::Speed, &flags, |server| {
            let rounds = load.fresh_rounds(server)?;
            server.restart()?;
            draws.check_added(&mut server.connect()?, &load, ["SMEMBERS", "set"])?;
            let name = format!("SADD under appendfsync {policy}, pipeline 16");
            let row = Row::new(format!("{name}: throughput"), Unit::PerSecond, target);
            server.record(row, median_of(&rounds, |round| round.per_second));
            let row = Row::new(format!("{name}: CPU"), Unit::Seconds, Detail);
            server.record(row, median_of(&rounds, |round| round.cpu));
            Ok(())
        })?;
    }
    Ok(())
}
