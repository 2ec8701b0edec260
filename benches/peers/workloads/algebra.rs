//! Workloads of intersections, unions and differences, timed from the request to the reply.

use super::NEEDS_DATA;
use crate::bench::Bench;
use crate::client::Pipeline;
use crate::data::{Generator, Kind, Set, members};
use crate::failure::{Failure, Result};
use crate::model::Operation::{self, DiffStore, InterCard, InterStore, UnionStore};
use crate::model::{self, Digest};
use crate::row::{Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::shape::{Shape, WORD};
use crate::timing::repeat;

const ALL: &[Operation] = &[InterCard, InterStore, UnionStore, DiffStore];
/// The operations that need not cost more than the first set does.
const PROBING: &[Operation] = &[InterCard, InterStore, DiffStore];

/// One operation on each of several lists of sets, as one pipeline.
pub struct Trial {
    row: Row,
    requests: Pipeline,
    /// Each destination key with its expected members. Every request has a destination of its own,
    /// so that none has to free an earlier result.
    results: Vec<(String, Digest)>,
}

impl Trial {
    fn measure(&self, server: &mut Server) -> Result {
        let mut client = server.connect()?;
        let mut deletions = Pipeline::default();
        for (key, digest) in &self.results {
            deletions.push(&["DEL", key], (digest.members > 0).into());
        }
        let mut verified = false;
        let seconds = repeat(|| {
            server.settle()?;
            let seconds = client.run(&self.requests)?;
            if !std::mem::replace(&mut verified, true) {
                model::verify(&mut client, &self.results)?;
            }
            client.run(&deletions).map(|_| seconds)
        })?;
        server.record(self.row.clone(), seconds);
        Ok(())
    }
}

fn row(operation: Operation, what: &str, target: Target) -> Row {
    Row::new(format!("{}, {what}", operation.command()), Unit::Seconds, target)
}

/// Returns one trial per operation. Each of the `cases` lists its operands as indexes into `sets`.
fn trials(
    what: &str,
    target: Target,
    operations: &[Operation],
    sets: &[Set],
    cases: &[Vec<usize>],
) -> Vec<Trial> {
    let sorted: Vec<_> = sets.iter().map(|set| model::sorted(&set.ids)).collect();
    let counted = if operations == PROBING { 1 } else { usize::MAX };
    let inputs = cases.iter().flat_map(|case| case.iter().take(counted));
    let inputs = inputs.map(|&set| sorted[set].len()).sum();
    let trial = |&operation: &Operation| {
        let (mut requests, mut results) = (Pipeline::default(), Vec::new());
        for (index, case) in cases.iter().enumerate() {
            let ids =
                operation.apply(&case.iter().map(|&set| &sorted[set][..]).collect::<Vec<_>>());
            let first = if operation == InterCard {
                case.len().to_string()
            } else {
                results.push((format!("result:{index}"), Digest::of(sets[0].shape, &ids)));
                format!("result:{index}")
            };
            let mut words = vec![operation.command(), &first];
            words.extend(case.iter().map(|&set| sets[set].key.as_str()));
            requests.push(&words, ids.len());
        }
        Trial { row: row(operation, what, target).over(inputs), requests, results }
    };
    operations.iter().map(trial).collect()
}

pub fn measure(server: &mut Server, trials: &[Trial]) -> Result {
    trials.iter().try_for_each(|trial| trial.measure(server))
}

fn load_and_measure(bench: &mut Bench, sets: &[Set], trials: &[Trial]) -> Result {
    bench.each(Purpose::Speed, |server| {
        model::load(&mut server.connect()?, sets)?;
        measure(server, trials)
    })
}

fn all_pairs(sets: usize) -> Vec<Vec<usize>> {
    (0..sets).flat_map(|left| (left + 1..sets).map(move |right| vec![left, right])).collect()
}

/// Appends 100 sets of `size` members, half of which come from `sets[0]`. Returns trials that
/// combine each with `sets[0]`.
pub fn small_against_large(what: &str, sets: &mut Vec<Set>, kind: Kind, size: usize) -> Vec<Trial> {
    let (mut generator, first, large) = (Generator::seeded(), sets.len(), sets[0].ids.len());
    for index in 0..100 {
        let shared = generator.distinct(0..large as u64, size / 2);
        let mut ids: Vec<_> = shared.iter().map(|&at| sets[0].ids[at as usize]).collect();
        while ids.len() < size {
            // The lowest bit is flipped because the large set was drawn from the same seed.
            let id = generator.pick(kind.universe(large)) ^ 1;
            ids.extend((!ids.contains(&id)).then_some(id));
        }
        sets.push(generator.set_of(format!("small:{index}"), kind.shape(), ids));
    }
    let cases: Vec<_> = (first..sets.len()).map(|small| vec![small, 0]).collect();
    trials(&format!("100 × {what}"), Target::Ahead, PROBING, sets, &cases)
}

pub fn pair(bench: &mut Bench, kind: Kind, size: usize, target: Target) -> Result {
    let size = bench.scaled(size);
    let sets = Generator::seeded().pair(kind, size);
    let what = format!("two sets of {}", kind.describe(size));
    load_and_measure(bench, &sets, &trials(&what, target, ALL, &sets, &all_pairs(2)))
}

pub fn real(bench: &mut Bench, name: &str, shape: Shape, target: Target) -> Result {
    let operations = [InterCard, UnionStore, DiffStore];
    // Real sets cannot be scaled, but a trial run can take fewer of them.
    let largest = bench.capped(20).max(3);
    let cases = all_pairs(largest);
    let prefixed = if matches!(shape, Shape::Integer) { "" } else { " with a prefix" };
    let what = format!("{} pairs of {name}{prefixed}", cases.len());
    let Some(sets) = bench.real_sets(name, shape)? else {
        operations.iter().for_each(|&op| bench.not_run(row(op, &what, target), NEEDS_DATA));
        return Ok(());
    };
    let few = || Failure::Setup(format!("{name} has fewer than {largest} sets"));
    let sets = sets.get(..largest).ok_or_else(few)?;
    load_and_measure(bench, sets, &trials(&what, target, &operations, sets, &cases))
}

/// Combines fifty sets. A twentieth of each is common to all, and the rest is drawn from a pool of
/// fifty times its size.
pub fn fifty(bench: &mut Bench) -> Result {
    let size = bench.scaled(10_000);
    for (kind, name) in [(Kind::Strings, "strings"), (Kind::Dense, "integers")] {
        let mut generator = Generator::seeded();
        let pool = generator.distinct(kind.universe(10 * size), 50 * size);
        let common = size / 20;
        let mut sets = Vec::new();
        for index in 0..50 {
            let own = generator.distinct(common as u64..pool.len() as u64, size - common);
            let ids = (0..common as u64).chain(own).map(|at| pool[at as usize]).collect();
            sets.push(generator.set_of(format!("key:{index}"), kind.shape(), ids));
        }
        let what = format!("50 sets of {} {name}", count(size));
        let trials = trials(&what, Target::Ahead, ALL, &sets, &[(0..50).collect()]);
        load_and_measure(bench, &sets, &trials)?;
    }
    Ok(())
}

/// Combines a set of integers with one that also holds a word, which gives it the hashtable
/// encoding on every server.
pub fn mixed(bench: &mut Bench) -> Result {
    let size = bench.scaled(400_000);
    let mut sets = Generator::seeded().pair(Kind::Dense, size);
    sets[0].ids[0] = WORD;
    let what = format!("{0} integers and {0} with a word", count(size));
    let mut all = trials(&what, Target::Ahead, ALL, &sets, &[vec![1, 0]]);
    let what = format!("an intset of 512 and {} with a word", count(size));
    all.extend(small_against_large(&what, &mut sets, Kind::Dense, 512));
    load_and_measure(bench, &sets, &all)
}

/// Combines sets of strings that are small enough for the peers to keep as listpacks.
pub fn small_strings(bench: &mut Bench) -> Result {
    let first = Kind::ShortStrings.universe(0).start;
    for (kind, name) in
        [(Kind::ShortStrings, "short strings"), (Kind::Users, "user:N"), (Kind::Uuids, "UUIDs")]
    {
        let sets = Generator::seeded().many(40, kind.shape(), first..first + 1_000, 100);
        let cases = all_pairs(sets.len());
        let what = format!("{} pairs of 100 {name}", cases.len());
        load_and_measure(bench, &sets, &trials(&what, Target::Ahead, ALL, &sets, &cases))?;
    }
    Ok(())
}

pub fn intsets(bench: &mut Bench) -> Result {
    let mut generator = Generator::seeded();
    let universe = 100_000..105_120;
    let sets = generator.many(40, Shape::Integer, universe.clone(), 512);
    let cases = all_pairs(sets.len());
    let what = format!("{} pairs of intsets of 512", cases.len());
    let trials = trials(&what, Target::Ahead, ALL, &sets, &cases);

    let (mut adds, mut probes) = (Pipeline::default(), Pipeline::default());
    for (at, set) in (0..512).flat_map(|at| sets.iter().map(move |set| (at, set))) {
        adds.push_members(&["SADD", &set.key], set.shape, &set.ids[at..=at], 1);
        let id = if at % 2 == 0 { set.ids[at] } else { generator.pick(universe.clone()) };
        probes.push_members(
            &["SISMEMBER", &set.key],
            set.shape,
            &[id],
            set.ids.contains(&id).into(),
        );
    }
    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        let added = repeat(|| client.expect(&["FLUSHALL"], "+OK").and_then(|_| client.run(&adds)))?;
        let probed = repeat(|| client.run(&probes))?;
        for (command, seconds) in [("SADD", added), ("SISMEMBER", probed)] {
            let name = format!("{command} on intsets of 512, pipelined: each");
            let each = seconds / members(&sets) as f64;
            server.record(Row::new(name, Unit::Seconds, Target::Ahead), each);
        }
        measure(server, &trials)
    })
}
