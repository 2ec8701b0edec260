//! Workloads that measure the resident memory that sets add to a fresh server.

use super::{LARGE, NEEDS_DATA};
use crate::bench::Bench;
use crate::data::{Generator, Kind, Set, members};
use crate::failure::Result;
use crate::model;
use crate::row::Target::{self, Ahead, Reach};
use crate::row::{Row, Unit, count};
use crate::server::Purpose;
use crate::shape::Shape;

fn row(what: &str, target: Target) -> Row {
    Row::new(format!("Memory: {what}"), Unit::Bytes, target)
}

/// Loads `sets` and records the growth in memory divided by `shares`, which is the number of
/// members or of keys.
fn record_growth(bench: &mut Bench, row: &Row, sets: &[Set], shares: usize) -> Result {
    let digests = model::digests(sets);
    bench.each(Purpose::Memory, |server| {
        let bytes = server.growth(|client| model::load(client, sets))?;
        server.record(row.clone(), bytes / shares as f64);
        model::verify(&mut server.connect()?, &digests)
    })
}

pub fn large(bench: &mut Bench) -> Result {
    let kinds = [
        (Kind::Strings, Reach(1.3, 1.8)),
        (Kind::Dense, Reach(8.0, 20.0)),
        (Kind::Random63, Reach(2.5, 5.0)),
        (Kind::Users, Reach(8.0, 20.0)),
        (Kind::Skus, Reach(8.0, 20.0)),
        (Kind::Addresses, Reach(4.0, 8.0)),
        (Kind::Unsigned, Reach(3.0, 5.0)),
        (Kind::Uuids, Reach(2.1, 3.0)),
        (Kind::Digests, Reach(2.0, 3.0)),
        (Kind::Pages, Reach(1.0, 2.0)),
        (Kind::Random32, Ahead),
        (Kind::Timestamps, Ahead),
        (Kind::Tenants, Ahead),
        (Kind::Urls, Ahead),
    ];
    for (kind, target) in kinds {
        let size = bench.scaled(if kind == Kind::Urls { LARGE / 5 } else { LARGE });
        let row = row(&format!("{}, each", kind.describe(size)), target);
        record_growth(bench, &row, &[Generator::seeded().set("set", kind, size)], size)?;
    }
    Ok(())
}

pub fn real(bench: &mut Bench) -> Result {
    for (name, target) in [("census1881", Reach(6.0, 15.0)), ("wikileaks-noquotes", Ahead)] {
        let row = row(&format!("all of {name}, each member"), target);
        match bench.real_sets(name, Shape::Integer)? {
            Some(sets) => record_growth(bench, &row, &sets, members(&sets))?,
            None => bench.not_run(row, NEEDS_DATA),
        }
    }
    Ok(())
}

pub fn small(bench: &mut Bench) -> Result {
    let (words, ids) = (Kind::ShortStrings.universe(0), 0..1_000_000);
    let cases = [
        (200_000, 5, "short strings", Shape::Hex, words.clone(), Reach(1.0, 1.6)),
        (200_000, 5, "integers", Shape::Integer, ids.clone(), Reach(1.0, 1.6)),
        (20_000, 30, "UUIDs", Shape::Uuid, Kind::Uuids.universe(0), Reach(1.8, 2.2)),
        (20_000, 100, "user:N", Kind::Users.shape(), ids.clone(), Reach(2.0, 5.0)),
        (40_000, 30, "short strings", Shape::Hex, words.clone(), Ahead),
        (20_000, 100, "short strings", Shape::Hex, words.clone(), Ahead),
        (4_000, 500, "short strings", Shape::Hex, words, Ahead),
        (4_000, 512, "integers", Shape::Integer, ids.clone(), Ahead),
        (2_000, 1_000, "integers", Shape::Integer, ids, Ahead),
    ];
    for (keys, size, name, shape, universe, target) in cases {
        let keys = bench.scaled(keys);
        let row = row(&format!("{} sets of {size} {name}, each key", count(keys)), target);
        record_growth(bench, &row, &Generator::seeded().many(keys, shape, universe, size), keys)?;
    }
    Ok(())
}
