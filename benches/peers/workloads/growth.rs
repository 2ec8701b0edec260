//! Workloads that measure the pauses while a server grows to 10M members or keys, and while it
//! works on a set of that size.

use std::time::{Duration, Instant};

use super::algebra;
use crate::bench::Bench;
use crate::client::{Client, Pipeline, TIMEOUT};
use crate::data::{Generator, Kind, Set};
use crate::failure::{Failure, Result, check};
use crate::model;
use crate::procfs::field;
use crate::row::{Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::timing::sleep_until;

const HUGE: usize = 10_000_000;
/// The number of SADDs per round trip, since ten million round trips would take minutes. The
/// slowest batch exceeds the slowest single SADD by the 0.1 ms or so that the others in it take.
const BATCH: usize = 100;
/// The time between batches. It fixes the rate at 100,000 writes a second, so that a faster server
/// does not dirty more pages.
const BATCH_INTERVAL: Duration = Duration::from_millis(1);

/// Adds `ids` in batches, and records the slowest. The server's CPU time is judged, because among
/// so many batches some always meet a stall of the machine.
fn grow(server: &mut Server, what: &str, ids: &[u64], add: impl Fn(&mut Pipeline, u64)) -> Result {
    let (mut client, mut slowest, mut max_cpu) = (server.connect()?, 0.0, 0.0);
    let mut cpu = server.process().main_cpu_seconds()?;
    for ids in ids.chunks(BATCH) {
        let mut batch = Pipeline::default();
        ids.iter().for_each(|&id| add(&mut batch, id));
        slowest = client.run(&batch)?.max(slowest);
        let before = std::mem::replace(&mut cpu, server.process().main_cpu_seconds()?);
        max_cpu = (cpu - before).max(max_cpu);
    }
    let name = format!("Slowest {BATCH} SADDs while {what} grows to {}", count(ids.len()));
    server.record(Row::new(format!("{name}: CPU"), Unit::Seconds, Target::Ahead), max_cpu);
    server.record(Row::new(format!("{name}: wait"), Unit::Seconds, Target::Detail), slowest);
    Ok(())
}

pub fn keyspace(bench: &mut Bench) -> Result {
    let ids = Generator::seeded().distinct(Kind::Strings.universe(0), bench.capped(HUGE));
    bench.each(Purpose::Speed, |server| {
        grow(server, "the keyspace", &ids, |batch, id| {
            batch.push(&["SADD", &format!("k{id:x}"), "member"], 1);
        })?;
        server.connect()?.run(&Pipeline::of(&["DBSIZE"], ids.len())).map(drop)
    })
}

pub fn set(bench: &mut Bench) -> Result {
    let size = bench.capped(HUGE);
    let mut sets = vec![Generator::seeded().set("huge", Kind::Strings, size)];
    let what = format!("a set of 100 and one of {}", count(size));
    let trials = algebra::small_against_large(&what, &mut sets, Kind::Strings, 100);
    let (huge, small) = (&sets[0], &sets[1..]);

    bench.each(Purpose::Speed, |server| {
        grow(server, "a set", &huge.ids, |batch, id| {
            batch.push_members(&["SADD", &huge.key], huge.shape, &[id], 1);
        })?;
        model::load(&mut server.connect()?, small)?;
        algebra::measure(server, &trials)?;

        // Reading a process's memory stalls it, so the pause and the peak are measured in separate
        // saves.
        let mut writer = Writer { client: server.connect()?, set: huge, replaced: 0 };
        server.purged_bytes()?;
        let pause = writer.during_bgsave(|| Ok(()))?;
        server.purged_bytes()?;
        let mut peak = 0.0;
        writer.during_bgsave(|| server.process().family_bytes().map(|now| peak = now.max(peak)))?;
        writer.client.run(&Pipeline::of(&["SCARD", &huge.key], size))?;

        let name = |what| format!("BGSAVE of {} under writes: {what}", count(size));
        server.record(Row::new(name("longest pause"), Unit::Seconds, Target::NoWorse), pause);
        server.record(Row::new(name("peak memory"), Unit::Bytes, Target::NoWorse).over(size), peak);
        Ok(())
    })
}

/// A client that replaces the members of a set one after another.
struct Writer<'a> {
    client: Client,
    set: &'a Set,
    replaced: usize,
}

impl Writer<'_> {
    fn write_batch(&mut self) -> Result<f64> {
        let (Set { key, shape, ids }, mut batch) = (self.set, Pipeline::default());
        for _ in 0..BATCH / 2 {
            // Each pass over the set flips the same bit, away from the loaded member and back.
            let lap = (self.replaced / ids.len() % 2) as u64;
            let old = ids[self.replaced % ids.len()] ^ lap << 20;
            batch.push_members(&["SREM", key], *shape, &[old], 1);
            batch.push_members(&["SADD", key], *shape, &[old ^ 1 << 20], 1);
            self.replaced += 1;
        }
        self.client.run(&batch)
    }

    /// Writes while a BGSAVE runs. Returns the longest wait for any reply, including that of
    /// BGSAVE.
    fn during_bgsave(&mut self, mut sample: impl FnMut() -> Result) -> Result<f64> {
        let started = Instant::now();
        let mut pause = self.client.expect(&["BGSAVE"], "+Background saving started")?;
        let mut next_batch = Instant::now();
        while started.elapsed() < TIMEOUT {
            sample()?;
            for _ in 0..50 {
                sleep_until(next_batch);
                next_batch += BATCH_INTERVAL;
                pause = self.write_batch()?.max(pause);
            }
            let asked = Instant::now();
            let info = self.client.info("persistence")?;
            pause = asked.elapsed().as_secs_f64().max(pause);
            if field(&info, "rdb_bgsave_in_progress") != Some("1") {
                check("BGSAVE's status", Some("ok"), field(&info, "rdb_last_bgsave_status"))?;
                return Ok(pause);
            }
        }
        Err(Failure::Setup("BGSAVE did not end".into()))
    }
}
