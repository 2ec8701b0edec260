//! Workloads that compare the `SQUERY` commands with the plain set commands that give the same
//! answers.

use setd::internal::{push_bulk, push_header};

use super::{LARGE, NEEDS_DATA};
use crate::bench::Bench;
use crate::client::{Client, Pipeline};
use crate::data::{Generator, Kind, Set};
use crate::failure::{Failure, Result};
use crate::model::Operation::{DiffStore, InterStore, UnionStore};
use crate::model::{self, holds};
use crate::row::{Contender, Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::shape::Shape;
use crate::timing::{median, repeat};

/// A speedup within setd is the median of this many ratios, each from two timings taken back to
/// back.
const FACTOR_REPEATS: usize = 3;
/// The number of quick queries per pipeline, enough that they take far longer than the round trip.
const PIPELINE: usize = 64;

fn is_setd(server: &Server) -> bool {
    server.program.contender == Contender::Setd
}

/// Returns the seconds that `stores` take, without the deletion of their results.
fn time_stores(server: &mut Server, client: &mut Client, stores: &Pipeline) -> Result<f64> {
    repeat(|| {
        server.settle()?;
        let seconds = client.run(stores)?;
        client.call(&["DEL", "step:1", "step:2", "step:3"]).map(|_| seconds)
    })
}

/// Returns the time that `stores` take divided by the time that `query` takes.
fn factor(
    server: &mut Server,
    client: &mut Client,
    stores: &Pipeline,
    query: &Pipeline,
) -> Result<f64> {
    let mut factors = Vec::new();
    for _ in 0..FACTOR_REPEATS {
        factors.push(time_stores(server, client, stores)? / repeat(|| client.run(query))?);
    }
    Ok(median(factors))
}

/// Queries four sets, which are all drawn from one pool of ten times their size.
pub fn four_keys(bench: &mut Bench, kind: Kind, against_peers: Target) -> Result {
    let size = bench.scaled(LARGE);
    let mut generator = Generator::seeded();
    let pool = generator.distinct(kind.universe(size), 10 * size);
    let sets = ["a", "b", "c", "d"].map(|key| {
        let ids = generator.distinct(0..pool.len() as u64, size);
        generator.set_of(key, kind.shape(), ids.iter().map(|&at| pool[at as usize]).collect())
    });
    let [a, b, c, d] = sets.each_ref().map(|set| model::sorted(&set.ids));
    let either = UnionStore.apply(&[&a, &b]);
    let within = InterStore.apply(&[&either, &c]);
    let result = DiffStore.apply(&[&within, &d]);

    let words = ["SQUERYCARD", "(($1 | $2) & $3) - $4", "4", "a", "b", "c", "d"];
    let query = Pipeline::of(&words, result.len());
    let mut stores = Pipeline::default();
    stores.push_expecting(&["MULTI"], b"+OK\r\n");
    stores.push_expecting(&["SUNIONSTORE", "step:1", "a", "b"], b"+QUEUED\r\n");
    stores.push_expecting(&["SINTERSTORE", "step:2", "step:1", "c"], b"+QUEUED\r\n");
    stores.push_expecting(&["SDIFFSTORE", "step:3", "step:2", "d"], b"+QUEUED\r\n");
    let counts = format!("*3\r\n:{}\r\n:{}\r\n:{}\r\n", either.len(), within.len(), result.len());
    stores.push_expecting(&["EXEC"], counts.as_bytes());

    let what = format!("SQUERYCARD of four sets of {}", kind.describe(size));
    let row = Row::new(format!("{what}, against STOREs"), Unit::Seconds, against_peers);
    let own =
        Row::new(format!("{what}, against its own STOREs"), Unit::Factor, Target::Factor(1.5, 4.0));
    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        if !is_setd(server) {
            let seconds = time_stores(server, &mut client, &stores)?;
            server.record(row.clone().over(4 * size), seconds);
            return Ok(());
        }
        server.record(row.clone().over(4 * size), repeat(|| client.run(&query))?);
        let factor = factor(server, &mut client, &stores, &query)?;
        server.record(own.clone(), factor);
        Ok(())
    })
}

pub fn page(bench: &mut Bench) -> Result {
    const PAGE: usize = 100;
    // All pages must fit in the second half of the tenth that the two sets share.
    let size = bench.scaled(10 * LARGE).max(20 * (PIPELINE + 1) * PAGE);
    let sets = Generator::seeded().pair(Kind::Dense, size);
    let shared = InterStore.apply(&[&model::sorted(&sets[0].ids), &model::sorted(&sets[1].ids)]);
    let pages = |count: usize| {
        let mut pages = Pipeline::default();
        for page in shared[shared.len() / 2..].windows(1 + PAGE).step_by(PAGE).take(count) {
            let after = page[0].to_string();
            let words = ["SQUERY", "$1 & $2", "2", "left", "right", "ASC", "AFTER", &after];
            let words = [&words[..], &["LIMIT", "100"]].concat();
            pages.push_expecting(&words, &list(Shape::Integer, &page[1..]));
        }
        pages
    };
    let store = Pipeline::of(&["SINTERSTORE", "step:1", "left", "right"], shared.len());
    let what = format!("SQUERY for a page of {PAGE} from two sets of {} ids", count(size));
    bench.each(Purpose::Speed, |server| {
        if !is_setd(server) {
            return Ok(());
        }
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let one = factor(server, &mut client, &store, &pages(1))?;
        let name = format!("{what}, against its own STORE");
        server.record(Row::new(name, Unit::Factor, Target::Factor(50.0, 1000.0)), one);
        let each = factor(server, &mut client, &store, &pages(PIPELINE))? * PIPELINE as f64;
        let name = format!("{what}: the same, pipeline {PIPELINE}");
        server.record(Row::new(name, Unit::Factor, Target::Detail), each);
        Ok(())
    })
}

/// Queries a set of 100 members against far larger sets, from which half of the 100 are taken.
pub fn few_against_many(bench: &mut Bench) -> Result {
    const FEW: usize = 100;
    let sizes = [LARGE / 10, 10 * LARGE].map(|size| bench.scaled(size).max(FEW));
    let mut generator = Generator::seeded();
    let mut sets = Vec::new();
    let mut queries = Vec::new();
    for size in sizes {
        let [few, left, right] =
            ["few", "left", "right"].map(|name| format!("{name}:{}", sets.len()));
        let others = [&left, &right].map(|key| generator.set(key, Kind::Dense, size));
        let mut ids = generator.distinct(Kind::Dense.universe(size), FEW / 2);
        ids.extend(others.iter().flat_map(|set| &set.ids[..FEW / 4]));
        ids.sort_unstable();
        ids.dedup();
        let sorted = others.each_ref().map(|set| model::sorted(&set.ids));
        let found = ids.iter().filter(|&&id| sorted.iter().any(|set| holds(set, id))).count();
        let mut query = Pipeline::default();
        for _ in 0..PIPELINE {
            query.push(&["SQUERYCARD", "$1 & ($2 | $3)", "3", &few, &left, &right], found);
        }
        queries.push(query);
        sets.push(generator.set_of(few, Shape::Integer, ids));
        sets.extend(others);
    }
    let [smaller, larger] = sizes.map(count);
    let name = format!(
        "SQUERYCARD of {FEW} ids within a union of two sets: at {larger} over at {smaller}"
    );
    bench.each(Purpose::Speed, |server| {
        if !is_setd(server) {
            return Ok(());
        }
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let factor = repeat(|| Ok(client.run(&queries[1])? / client.run(&queries[0])?))?;
        server.record(Row::new(&name, Unit::Factor, Target::AtMost(1.5)), factor);
        Ok(())
    })
}

pub fn facets(bench: &mut Bench) -> Result {
    let rows = [
        ("the largest set of census1881 over the others", Target::Reach(40.0, 200.0)),
        ("each set of census1881 in turn", Target::Ahead),
    ];
    let rows = rows.map(|(what, target)| {
        Row::new(format!("SQUERYFACETS of {what}, against SINTERCARDs"), Unit::Seconds, target)
    });
    let Some(sets) = bench.real_sets("census1881", Shape::Integer)? else {
        for row in rows {
            bench.not_run(row, NEEDS_DATA);
        }
        return Ok(());
    };
    if sets.len() < 2 {
        return Err(Failure::Setup("census1881 has fewer than 2 sets".into()));
    }
    let trials = [0..1, 0..sets.len()].map(|subjects| facet_requests(&sets, subjects));
    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        for (row, (queries, counts)) in rows.iter().zip(&trials) {
            let requests = if is_setd(server) { queries } else { counts };
            server.record(row.clone(), repeat(|| client.run(requests))?);
        }
        Ok(())
    })
}

/// Returns two pipelines that count the overlap of each of the `subjects` with every other set: one
/// with facets, and one with a request per pair.
fn facet_requests(sets: &[Set], subjects: std::ops::Range<usize>) -> (Pipeline, Pipeline) {
    let sorted: Vec<_> = sets.iter().map(|set| model::sorted(&set.ids)).collect();
    let key_count = sets.len().to_string();
    let mut queries = Pipeline::default();
    let mut counts = Pipeline::default();
    for subject in subjects {
        let key = sets[subject].key.as_str();
        let mut words = vec!["SQUERYFACETS", "$1", &key_count, key];
        let mut reply = Vec::new();
        push_header(&mut reply, b'*', 2 * (sets.len() - 1));
        for facet in (0..sets.len()).filter(|&facet| facet != subject) {
            // The sets come largest first.
            let shared =
                InterStore.apply(&[&sorted[facet.max(subject)], &sorted[facet.min(subject)]]);
            words.push(&sets[facet].key);
            push_bulk(&mut reply, sets[facet].key.as_bytes());
            push_header(&mut reply, b':', shared.len());
            counts.push(&["SINTERCARD", "2", key, &sets[facet].key], shared.len());
        }
        queries.push_expecting(&words, &reply);
    }
    (queries, counts)
}

fn list(shape: Shape, ids: &[u64]) -> Vec<u8> {
    let mut reply = Vec::new();
    push_header(&mut reply, b'*', ids.len());
    shape.spell(ids, |member| push_bulk(&mut reply, member));
    reply
}
