//! Workloads of members that expire. The peers' sets have no such members, so the peers do what
//! their users do: keep a sorted set scored by expiry time, and periodically remove what has
//! expired.

use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Client, Pipeline};
use crate::data::{Generator, Kind, Set};
use crate::failure::{Failure, Result, check};
use crate::row::{Contender, Row, Target, Unit, count};
use crate::server::Purpose;
use crate::timing::{bystander, record_waits};

pub const HOUR_MS: u64 = 3_600_000;
const CLEAN_UP_INTERVAL: Duration = Duration::from_millis(10);

pub fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

/// Adds the members one by one, with expiry times spread evenly over `span` ms from `first` on.
fn load(client: &mut Client, native: bool, set: &Set, first: u64, span: u64) -> Result {
    let mut pipeline = Pipeline::default();
    for (index, id) in set.ids.chunks(1).enumerate() {
        let expiry_time = (first + index as u64 * span / set.ids.len() as u64).to_string();
        let words: &[&str] = if native {
            &["SADDEX", &set.key, "PXAT", &expiry_time, "MEMBERS", "1"]
        } else {
            &["ZADD", &set.key, &expiry_time]
        };
        pipeline.push_members(words, set.shape, id, 1);
        client.run_if_full(&mut pipeline)?;
    }
    pipeline.push(&[if native { "SCARD" } else { "ZCARD" }, &set.key], set.ids.len());
    client.run(&pipeline).map(drop)
}

fn clean_up(client: &mut Client, set: &Set, end: Instant) -> Result {
    let mut removed = 0;
    while Instant::now() < end {
        let reply = client.call(&["ZREMRANGEBYSCORE", &set.key, "0", &now_ms().to_string()])?;
        let number = reply.strip_prefix(':').and_then(|digits| digits.parse::<usize>().ok());
        removed += number.ok_or_else(|| Failure::wrong("ZREMRANGEBYSCORE", "a count", &reply))?;
        sleep(CLEAN_UP_INTERVAL);
    }
    // On a large set the removal may fall behind, and its last round may have begun too early.
    let left = set.ids.len().saturating_sub(removed);
    client.run(&Pipeline::of(&["ZREMRANGEBYSCORE", &set.key, "0", "+inf"], left)).map(drop)
}

pub fn run(bench: &mut Bench) -> Result {
    let size = bench.scaled(LARGE);
    let [set, ids] =
        [Kind::Strings, Kind::Dense].map(|kind| Generator::seeded().set("expiring", kind, size));

    for (set, what, limit) in [(&set, "members", 40.0), (&ids, "dense ids", 20.0)] {
        bench.each(Purpose::Memory, |server| {
            let native = server.program.contender == Contender::Setd;
            let bytes =
                server.growth(|client| load(client, native, set, now_ms() + HOUR_MS, HOUR_MS))?;
            let name = format!("Memory: {} expiring {what} (peers: sorted set), each", count(size));
            server.record(Row::new(name, Unit::Bytes, Target::AtMost(limit)), bytes / size as f64);
            Ok(())
        })?;
    }

    bench.each(Purpose::Speed, |server| {
        let native = server.program.contender == Contender::Setd;
        let (mut loader, mut client) = (server.connect()?, server.connect()?);
        // Four microseconds per member leave time to load them all before the first expires.
        let first = now_ms() + 500 + size as u64 / 250;
        load(&mut loader, native, &set, first, 1_000)?;
        check("loading ended before the first deadline", true, now_ms() < first)?;
        sleep(Duration::from_millis(first.saturating_sub(now_ms())));
        let mut waits = bystander(&mut client, Duration::from_secs(2), |end| {
            if native { Ok(()) } else { clean_up(&mut loader, &set, end) }
        })?;
        // Work that a server puts off until the set is touched counts as a wait too.
        waits.push(client.expect(&["EXISTS", &set.key], ":0")?);
        let when = format!("while {} members expire in a second", count(size));
        record_waits(server, &when, Target::Shown, &waits);
        Ok(())
    })
}
