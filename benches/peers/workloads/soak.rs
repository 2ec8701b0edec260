//! A soak test: data is replaced at a steady total size, and memory has to stay flat without a
//! purge.

use std::time::{Duration, Instant};

use crate::bench::Bench;
use crate::client::Pipeline;
use crate::data::{Generator, Kind, Set};
use crate::failure::{Failure, Result};
use crate::row::{Row, Target, Unit};
use crate::server::{Purpose, Server};
use crate::timing::median;

const KINDS: [Kind; 5] = [Kind::Strings, Kind::Dense, Kind::Uuids, Kind::Random63, Kind::Urls];
const SIZES: [usize; 7] = [2, 6, 20, 60, 200, 600, 2_000];
const KEYS_PER_CONNECTION: usize = 35;

/// Replaces a set, takes half of it out again, and makes a copy that soon expires.
fn churn(pipeline: &mut Pipeline, Set { key, shape, ids }: &Set, round: usize) {
    let (half, copy) = (ids.len() / 2, format!("{key}:copy:{round}"));
    pipeline.push(&["DEL", key], (round > 0).into());
    pipeline.push_members(&["SADD", key], *shape, ids, ids.len());
    pipeline.push_members(&["SREM", key], *shape, &ids[..half], half);
    pipeline.push(&["SUNIONSTORE", &copy, key], ids.len() - half);
    pipeline.push(&["PEXPIRE", &copy, "10"], 1);
}

/// Returns samples of resident memory over time. Each round gives every key another kind and size,
/// and keeps the overall mix.
fn soak(server: &Server, keys: usize, duration: Duration) -> Result<Vec<f64>> {
    let (started, mut generator, mut samples) = (Instant::now(), Generator::seeded(), Vec::new());
    let batches = keys.div_ceil(KEYS_PER_CONNECTION);
    for step in (0..).take_while(|_| started.elapsed() < duration) {
        let (round, first) = (step / batches, step % batches * KEYS_PER_CONNECTION);
        let mut pipeline = Pipeline::default();
        for key in first..first + KEYS_PER_CONNECTION {
            let (kind, size) =
                (KINDS[(key + round) % KINDS.len()], SIZES[(key + round) % SIZES.len()]);
            churn(&mut pipeline, &generator.set(&format!("key:{key}"), kind, size), round);
        }
        server.connect()?.run(&pipeline)?;
        if started.elapsed() > duration * samples.len() as u32 / 200 {
            samples.push(server.process().resident_bytes()?);
        }
    }
    Ok(samples)
}

pub fn run(bench: &mut Bench) -> Result {
    let level = Row::new("Churn soak: memory in the last quarter", Unit::Bytes, Target::Shown);
    let name = "Churn soak: the last quarter's memory over the second's";
    let drift = Row::new(name, Unit::Factor, Target::AtMost(1.1));
    let Some(seconds) = bench.options.soak_seconds else {
        [level, drift].into_iter().for_each(|row| bench.not_run(row, "needs --soak-seconds"));
        return Ok(());
    };
    let keys = bench.scaled(5_000);
    bench.each(Purpose::Soak, |server| {
        let samples = soak(server, keys, Duration::from_secs(seconds))?;
        let quarter = samples.len() / 4;
        if quarter == 0 {
            return Err(Failure::Setup("the soak is too short to show a trend".into()));
        }
        let [second, last] = [1, 3].map(|n| median(samples[n * quarter..][..quarter].to_vec()));
        server.record(level.clone(), last);
        server.record(drift.clone(), last / second);
        Ok(())
    })
}
