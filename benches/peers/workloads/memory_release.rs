//! Workloads that measure how a server gives memory back: after a flush, by eviction, and by
//! defragmentation.

use std::io::BufRead;
use std::thread::sleep;
use std::time::Duration;

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Client, Pipeline};
use crate::data::{Generator, Kind, Set};
use crate::failure::Result;
use crate::model;
use crate::row::{Row, Target, Unit, count};
use crate::server::Purpose;
use crate::shape::Shape;
use crate::timing::{bystander, quantile};

/// The time that each server gets to defragment its data.
const DEFRAGMENTING_TIME: Duration = Duration::from_secs(15);

pub fn run(bench: &mut Bench) -> Result {
    tracked_eviction(bench)?;
    for (keys, size) in [(LARGE, 5), (LARGE / 2, 40)] {
        let universe = Kind::ShortStrings.universe(0);
        let sets = Generator::seeded().many(bench.scaled(keys), Shape::Hex, universe, size);
        thinning(bench, &sets)?;
        if size == 40 {
            flush_over_limit(bench, &sets)?;
        }
    }
    Ok(())
}

fn lower_limit(client: &mut Client, below_use: f64) -> Result {
    let limit = (client.info_number("used_memory")? - below_use).to_string();
    client.expect(&["CONFIG", "SET", "maxmemory", &limit], "+OK").map(drop)
}

fn flush_over_limit(bench: &mut Bench, sets: &[Set]) -> Result {
    bench.each(Purpose::Speed, |server| {
        let (mut writer, mut reader) = (server.connect()?, server.connect()?);
        model::load(&mut writer, sets)?;
        writer.expect(&["CONFIG", "SET", "maxmemory", "20mb"], "+OK")?;
        let waits = bystander(&mut reader, Duration::from_secs(1), |_| {
            sleep(Duration::from_millis(50));
            writer.expect(&["FLUSHALL", "ASYNC"], "+OK")?;
            // The reply is not checked, because the peers refuse this write.
            writer.call(&["SADD", "new", "member"]).map(drop)
        })?;
        let name = format!("Longest wait beside a write after flushing {} sets", count(sets.len()));
        server.record(Row::new(name, Unit::Seconds, Target::Shown), quantile(waits, 1.0));
        Ok(())
    })
}

fn tracked_eviction(bench: &mut Bench) -> Result {
    let keys: Vec<_> = (0..300).map(|key| format!("{key:01024}")).collect();
    bench.each(Purpose::Memory, |server| {
        let (mut client, mut writes, mut reads) =
            (server.connect()?, Pipeline::default(), Pipeline::default());
        for key in &keys {
            writes.push(&["SADD", key, "member"], 1);
            reads.push(&["SCARD", key], 1);
        }
        client.run(&writes)?;
        let mut trackers = Vec::new();
        for _ in 0..10 {
            let mut tracker = server.connect()?;
            tracker.send([&["HELLO", "3"][..], &["CLIENT", "TRACKING", "ON"]])?;
            tracker.replies().lines().map_while(|line| line.ok()).find(|line| line == "+OK");
            tracker.run(&reads)?;
            trackers.push(tracker);
        }
        // The peers shrink their clients' buffers after a while.
        sleep(Duration::from_secs(3));
        client.expect(&["CONFIG", "SET", "maxmemory-policy", "allkeys-lru"], "+OK")?;
        lower_limit(&mut client, 40_000.0)?;
        sleep(Duration::from_millis(500));
        let name = "Keys evicted for 40 kB, of 300 with 1 KB names that ten clients track";
        let evicted = client.info_number("evicted_keys")?;
        server.record(Row::new(name, Unit::Count, Target::AtMost(40.0)), evicted);
        Ok(())
    })
}

fn thinning(bench: &mut Bench, sets: &[Set]) -> Result {
    let doomed = Generator::seeded().distinct(0..sets.len() as u64, sets.len() * 9 / 10);
    bench.each(Purpose::Memory, |server| {
        let (mut client, mut pipeline) = (server.connect()?, Pipeline::default());
        // setd defragments without a setting, and a peer's build may lack the feature.
        client.call(&[
            "CONFIG",
            "SET",
            "activedefrag",
            "yes",
            "active-defrag-ignore-bytes",
            "1mb",
        ])?;
        let empty_resident = server.purged_bytes()?;
        let empty_used = client.info_number("used_memory")?;
        model::load(&mut client, sets)?;
        for &index in &doomed {
            pipeline.push(&["DEL", &sets[index as usize].key], 1);
            client.run_if_full(&mut pipeline)?;
        }
        client.run(&pipeline)?;
        sleep(DEFRAGMENTING_TIME);
        let resident = server.process().resident_bytes()?;
        let used = client.info_number("used_memory")?;
        let name = format!("A tenth left of {} sets of {}", count(sets.len()), sets[0].ids.len());
        server.record(Row::new(format!("{name}: memory"), Unit::Bytes, Target::Ahead), resident);
        let row = Row::new(
            format!("{name}: resident over used, beyond an empty server"),
            Unit::Factor,
            Target::AtMost(1.5),
        );
        server.record(row, (resident - empty_resident) / (used - empty_used));
        Ok(())
    })
}
