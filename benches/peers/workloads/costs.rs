//! Workloads of commands whose answer takes far less work than the obvious algorithm does.

use std::time::Instant;

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Pipeline, read_array};
use crate::data::{Generator, Kind};
use crate::failure::{Result, check};
use crate::model;
use crate::row::{Contender, Row, Target, Unit, count};
use crate::server::Purpose;
use crate::timing::repeat;

pub fn run(bench: &mut Bench) -> Result {
    counted_difference(bench)?;
    repeated_operand(bench)?;
    highest_ids(bench)
}

/// Measures SDIFFCARD, which no peer has.
fn counted_difference(bench: &mut Bench) -> Result {
    let mut generator = Generator::seeded();
    let first = generator.set("first", Kind::Strings, 100_000);
    let mut sets = vec![generator.set_of("second", first.shape, first.ids[..10_000].to_vec())];
    for (index, ids) in first.ids[10_000..15_000].chunks(5).enumerate() {
        sets.push(generator.set_of(format!("small:{index}"), first.shape, ids.to_vec()));
    }
    sets.insert(0, first);
    let keys: Vec<_> = sets.iter().map(|set| set.key.as_str()).collect();
    let counted =
        Pipeline::of(&[&["SDIFFCARD", &keys.len().to_string()], &keys[..]].concat(), 85_000);
    let stored = Pipeline::of(&[&["SDIFFSTORE", "result"], &keys[..]].concat(), 85_000);
    bench.each(Purpose::Speed, |server| {
        if server.program.contender != Contender::Setd {
            return Ok(());
        }
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let factor = repeat(|| client.run(&counted))? / repeat(|| client.run(&stored))?;
        let name = "SDIFFCARD over SDIFFSTORE, 100k strings less 10k and 1k sets of 5";
        server.record(Row::new(name, Unit::Factor, Target::AtMost(2.0)), factor);
        Ok(())
    })
}

fn repeated_operand(bench: &mut Bench) -> Result {
    let sets = [Generator::seeded().set("ids", Kind::Random63, bench.scaled(LARGE))];
    let size = sets[0].ids.len();
    let union = Pipeline::of(&[&["SUNIONSTORE", "result"][..], &["ids"; 100]].concat(), size);
    bench.each(Purpose::Memory, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let before = server.purged_bytes()?;
        client.run(&union)?;
        let name = format!("SUNIONSTORE of 100 × {}: peak memory", Kind::Random63.describe(size));
        let growth = server.process().peak_bytes()? - before;
        server.record(Row::new(name, Unit::Bytes, Target::Ahead).over(size), growth);
        Ok(())
    })
}

fn highest_ids(bench: &mut Bench) -> Result {
    let size = bench.scaled(10 * LARGE);
    let ids = (0..size as u64).collect();
    let sets = [Generator::seeded().set_of("ids", Kind::Dense.shape(), ids)];
    let expected: Vec<_> = (size - 10..size).rev().map(|id| id.to_string().into_bytes()).collect();
    bench.each(Purpose::Memory, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let seconds = repeat(|| {
            let (started, mut got) = (Instant::now(), Vec::new());
            client.send([["SORT", "ids", "DESC", "LIMIT", "0", "10"]])?;
            read_array(client.replies(), |id| got.push(id.to_vec()))?;
            let seconds = started.elapsed().as_secs_f64();
            check("SORT gives the highest ids", true, got == expected).map(|()| seconds)
        })?;
        let name = format!("SORT for the highest 10 of {} dense ids", count(size));
        server.record(Row::new(name, Unit::Seconds, Target::Ahead), seconds);
        Ok(())
    })
}
