//! Workloads of small requests from redis-benchmark, measured in the server's CPU time.
//!
//! redis-benchmark stops at an error but looks at no other reply. So the data that it leaves is
//! checked, and so are the replies to a sample of the same requests.

use std::collections::HashSet;

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Client, Pipeline, read_array, read_bulk};
use crate::data::{Generator, Set};
use crate::failure::{Result, check};
use crate::load::{Load, RANDOM, ROUNDS, record};
use crate::model::{self, fingerprint};
use crate::row::{Target, count};
use crate::server::Purpose;
use crate::shape::Shape;

const DEPTH: usize = 64;
const PIPELINED: Target = Target::Reach(2.5, 5.0);

/// The pattern of an argument, in which redis-benchmark writes twelve random digits for each
/// [`RANDOM`].
#[derive(Clone, Copy)]
pub enum Pattern {
    /// The texts on either side of one number.
    Once(&'static str, &'static str),
    /// The texts around two numbers. Each number has a thousand values, so setd finds no *form*
    /// (fixed text around one number) in these members.
    Twice([&'static str; 3]),
}

pub const STRINGS: Pattern = Pattern::Twice(["", "-", "x"]);
const DIGESTS: Pattern = Pattern::Twice(["da39a3ee", "5e6b", "4b0d"]);
const PADDED_IDS: Pattern = Pattern::Once("mem:", "");
const SPARSE_IDS: Pattern = Pattern::Once("user:1", "000");
const KEYS: Pattern = Pattern::Once("key:", "");

/// The members that redis-benchmark can draw for one argument.
pub struct Draws {
    pub argument: String,
    /// The exclusive upper bound of each random number.
    pub range: usize,
    shape: Shape,
    members: usize,
}

impl Draws {
    /// Checks the names that the command `listing` returns after `load` has added them.
    pub fn check_added(&self, client: &mut Client, load: &Load<'_>, listing: [&str; 2]) -> Result {
        let mut possible = fingerprints(self.shape, &(0..self.members as u64).collect::<Vec<_>>());
        load.check_draws(self.members, take_listed(client, listing, &mut possible)?)
    }
}

impl Pattern {
    pub fn draws(self, members: usize) -> Draws {
        match self {
            Self::Once(before, after) => {
                let argument = [before, after].join(RANDOM);
                Draws { argument, range: members, shape: Shape::Padded(before, after), members }
            }
            Self::Twice(texts) => {
                let range = members.isqrt();
                let shape = Shape::Twice(range as u64, texts);
                Draws { argument: texts.join(RANDOM), range, shape, members: range * range }
            }
        }
    }
}

fn fingerprints(shape: Shape, ids: &[u64]) -> HashSet<u64> {
    let mut all = HashSet::with_capacity(ids.len());
    shape.spell(ids, |member| _ = all.insert(fingerprint(member)));
    all
}

/// Removes the names that the command `listing` returns from `allowed`, and returns their number.
fn take_listed(
    client: &mut Client,
    listing: [&str; 2],
    allowed: &mut HashSet<u64>,
) -> Result<usize> {
    let (before, mut strays) = (allowed.len(), 0);
    client.send([listing])?;
    read_array(client.replies(), |name| {
        strays += usize::from(!allowed.remove(&fingerprint(name)))
    })?;
    check(&format!("repeated or foreign names in {}", listing[0]), 0, strays)?;
    Ok(before - allowed.len())
}

pub fn add(bench: &mut Bench) -> Result {
    add_to_one_set(bench, "strings", STRINGS)?;
    let keys = KEYS.draws(bench.scaled(LARGE));
    let name = format!("SADD over {} keys", count(keys.members));
    add_drawn(bench, &name, &keys, &["SADD", &keys.argument, "member"], ["KEYS", "*"])
}

fn add_to_one_set(bench: &mut Bench, members: &str, pattern: Pattern) -> Result {
    let draws = pattern.draws(bench.scaled(LARGE));
    let name = format!("SADD to one set of {members}");
    add_drawn(bench, &name, &draws, &["SADD", "set", &draws.argument], ["SMEMBERS", "set"])
}

fn add_drawn(
    bench: &mut Bench,
    name: &str,
    draws: &Draws,
    words: &[&str],
    listing: [&str; 2],
) -> Result {
    let load = Load::new(words, draws.range, draws.members, DEPTH);
    bench.each(Purpose::Speed, |server| {
        let rounds = load.fresh_rounds(server)?;
        draws.check_added(&mut server.connect()?, &load, listing)?;
        record(server, &format!("{name}, pipeline {DEPTH}"), PIPELINED, &rounds);
        Ok(())
    })
}

pub fn strings(bench: &mut Bench) -> Result {
    probe_and_pop(bench, "strings", STRINGS, PIPELINED)
}

pub fn patterns(bench: &mut Bench) -> Result {
    for (members, pattern) in
        [("padded ids", PADDED_IDS), ("sparse ids", SPARSE_IDS), ("digests", DIGESTS)]
    {
        add_to_one_set(bench, members, pattern)?;
        probe_and_pop(bench, members, pattern, PIPELINED)?;
    }
    Ok(())
}

pub fn integers(bench: &mut Bench) -> Result {
    // The leading 1 turns the padded digits into a canonical integer.
    probe_and_pop(bench, "dense integers", Pattern::Once("1", ""), Target::Ahead)?;
    probe_and_pop(bench, "sparse integers", Pattern::Once("1", "000000"), Target::Ahead)
}

/// Measures lookups and SPOP. The set holds nine tenths of the members that are drawn, and the
/// rounds of SPOP take two thirds of the set.
fn probe_and_pop(bench: &mut Bench, members: &str, pattern: Pattern, target: Target) -> Result {
    let Draws { argument, range, shape, members: drawn } = pattern.draws(bench.scaled(LARGE));
    let mut generator = Generator::seeded();
    let size = drawn / 10 * 9;
    let set = [Set { key: "set".into(), shape, ids: generator.distinct(0..drawn as u64, size) }];
    let (sorted, held) = (model::sorted(&set[0].ids), fingerprints(shape, &set[0].ids));
    let mut sample = Pipeline::default();
    for id in generator.distinct(0..drawn as u64, drawn / 20) {
        sample.push_members(&["SISMEMBER", "set"], shape, &[id], model::holds(&sorted, id).into());
    }

    let words = ["SISMEMBER", "set", &argument];
    let name = format!("SISMEMBER on {members}, pipeline {DEPTH}");
    let mut probes = vec![(name, target, Load::new(&words, range, bench.capped(400_000), DEPTH))];
    if members == "strings" {
        let load = Load::new(&words, range, bench.capped(50_000), 1);
        probes.push(("SISMEMBER on strings, no pipeline".into(), Target::Reach(1.0, 1.15), load));
    }
    let pops = Load::new(&["SPOP", "set"], range, size / 3 * 2 / ROUNDS, DEPTH);

    bench.each(Purpose::Speed, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &set)?;
        client.run(&sample)?;
        for (name, target, load) in &probes {
            record(server, name, *target, &load.rounds(server)?);
        }
        let popped = pops.rounds(server)?;
        check_pops(&mut client, held.clone(), size - ROUNDS * pops.requests)?;
        record(server, &format!("SPOP on {members}, pipeline {DEPTH}"), target, &popped);
        Ok(())
    })
}

/// Pops some more members, then lists the rest. Every member must be one that was added, and must
/// come once.
fn check_pops(client: &mut Client, mut held: HashSet<u64>, left: usize) -> Result {
    const SAMPLE: usize = 1_000;
    let mut member = Vec::new();
    client.send([["SPOP", "set"]; SAMPLE])?;
    for _ in 0..SAMPLE {
        read_bulk(client.replies(), &mut member)?;
        check("SPOP returns a member", true, held.remove(&fingerprint(&member)))?;
    }
    check("members after SPOP", left - SAMPLE, take_listed(client, ["SMEMBERS", "set"], &mut held)?)
}
