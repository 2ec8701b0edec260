//! Small requests under redis-benchmark, priced in the server's CPU time.
//!
//! redis-benchmark stops at an error but looks at no other reply. So the data that it leaves is
//! checked, and so are the replies to a sample of the same requests.

use std::collections::HashSet;
use std::process::Command;

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Client, Pipeline, read_array, read_bulk};
use crate::data::{Generator, Set, Shape};
use crate::failure::{Failure, Result, check};
use crate::model::{self, fingerprint};
use crate::row::{Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::timing::median;

const DEPTH: usize = 64;
const ROUNDS: usize = 3;
const PIPELINED: Target = Target::Reach(2.0, 4.0);

/// The texts on either side of redis-benchmark's twelve random digits.
type Pattern = (&'static str, &'static str);
const STRINGS: Pattern = ("mem:", "");
const KEYS: Pattern = ("key:", "");

fn argument((before, after): Pattern) -> String {
    format!("{before}__rand_int__{after}")
}

fn shape((before, after): Pattern) -> Shape {
    Shape::Padded(before, after)
}

/// One run of redis-benchmark.
pub struct Load<'a> {
    pub words: &'a [&'a str],
    pub range: usize,
    pub requests: usize,
    pub depth: usize,
}

impl<'a> Load<'a> {
    /// Whole pipelines only, so that exactly `requests` are sent.
    fn pipelined(words: &'a [&'a str], range: usize, requests: usize) -> Self {
        Self { words, range, requests: requests / DEPTH * DEPTH, depth: DEPTH }
    }

    fn rounds(&self, server: &Server) -> Result<Vec<[f64; 3]>> {
        (0..ROUNDS).map(|_| self.run(server)).collect()
    }

    /// CPU seconds a request, requests a second, and the p99 in seconds.
    pub fn run(&self, server: &Server) -> Result<[f64; 3]> {
        let mut command = Command::new("timeout");
        command.args(["--foreground", "300", "redis-benchmark", "-h", "127.0.0.1", "-c", "50"]);
        let port = server.port.into();
        for (flag, n) in
            [("-p", port), ("-r", self.range), ("-n", self.requests), ("-P", self.depth)]
        {
            command.args([flag, &n.to_string()]);
        }
        server.settle()?;
        let before = server.process().cpu_seconds()?;
        let output = command.arg("--csv").args(self.words).output()?;
        server.settle()?;
        let cpu = server.process().cpu_seconds()? - before;

        let text = String::from_utf8_lossy(&output.stdout);
        let line = text.lines().last().unwrap_or_default();
        let numbers: Vec<f64> = line.split('"').filter_map(|cell| cell.parse().ok()).collect();
        match numbers[..] {
            [rate, _mean, _least, _p50, _p95, p99, _most] if output.status.success() => {
                Ok([cpu / self.requests as f64, rate, p99 / 1e3])
            }
            _ => {
                let complaint = String::from_utf8_lossy(&output.stderr);
                Err(Failure::Setup(format!("redis-benchmark, {}: {complaint}", output.status)))
            }
        }
    }
}

fn record(server: &mut Server, name: &str, target: Target, rounds: &[[f64; 3]]) {
    let rows = [
        Row::new(format!("{name}: CPU"), Unit::Seconds, target),
        Row::new(format!("{name}: throughput"), Unit::PerSecond, Target::Detail),
        Row::new(format!("{name}: p99"), Unit::Seconds, Target::Detail),
    ];
    for (index, row) in rows.into_iter().enumerate() {
        server.record(row, median(rounds.iter().map(|round| round[index])));
    }
}

fn fingerprints(shape: Shape, ids: &[u64]) -> HashSet<u64> {
    let mut all = HashSet::with_capacity(ids.len());
    shape.spell(ids, |member| _ = all.insert(fingerprint(member)));
    all
}

/// Takes what `listing` returns out of `allowed`, and returns how many that were.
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
    let range = bench.scaled(LARGE);
    let ids: Vec<_> = (0..range as u64).collect();
    let (member, key) = (argument(STRINGS), argument(KEYS));
    let over_keys = format!("SADD over {} keys", count(range));
    let cases = [
        ("SADD to one set of strings", ["SADD", "set", &member], STRINGS, ["SMEMBERS", "set"]),
        (&over_keys, ["SADD", &key, "member"], KEYS, ["KEYS", "*"]),
    ];
    for (name, words, pattern, listing) in cases {
        let possible = fingerprints(shape(pattern), &ids);
        let load = Load::pipelined(&words, range, range);
        bench.each(Purpose::Speed, |server| {
            let (mut client, mut rounds) = (server.connect()?, Vec::new());
            for _ in 0..ROUNDS {
                client.expect(&["FLUSHALL"], "+OK")?;
                rounds.push(load.run(server)?);
            }
            // The number of different draws has a deviation of about a third of the range's root.
            let expected = range as f64 * -(-(load.requests as f64) / range as f64).exp_m1();
            let found = take_listed(&mut client, listing, &mut possible.clone())?;
            if (found as f64 - expected).abs() > 3.0 * (range as f64).sqrt() {
                return Err(Failure::wrong("different names added", expected.round(), found));
            }
            record(server, &format!("{name}, pipeline {DEPTH}"), PIPELINED, &rounds);
            Ok(())
        })?;
    }
    Ok(())
}

pub fn strings(bench: &mut Bench) -> Result {
    probe_and_pop(bench, "strings", STRINGS, PIPELINED)
}

pub fn integers(bench: &mut Bench) -> Result {
    // The leading 1 turns the padded digits into a canonical integer.
    probe_and_pop(bench, "dense integers", ("1", ""), Target::Ahead)?;
    probe_and_pop(bench, "sparse integers", ("1", "000000"), Target::Ahead)
}

/// The set holds nine tenths of the range, and the rounds of SPOP take two thirds of the set.
fn probe_and_pop(bench: &mut Bench, members: &str, pattern: Pattern, target: Target) -> Result {
    let (range, shape, mut generator) = (bench.scaled(LARGE), shape(pattern), Generator::seeded());
    let size = range / 10 * 9;
    let set = [Set { key: "set".into(), shape, ids: generator.distinct(0..range as u64, size) }];
    let (sorted, held) = (model::sorted(&set[0].ids), fingerprints(shape, &set[0].ids));
    let mut sample = Pipeline::default();
    for id in generator.distinct(0..range as u64, range / 20) {
        sample.push_members(&["SISMEMBER", "set"], shape, &[id], model::holds(&sorted, id).into());
    }

    let member = argument(pattern);
    let words = ["SISMEMBER", "set", &member];
    let name = format!("SISMEMBER on {members}, pipeline {DEPTH}");
    let mut probes = vec![(name, target, Load::pipelined(&words, range, bench.capped(400_000)))];
    if pattern == STRINGS {
        let load = Load { words: &words, range, requests: bench.capped(50_000), depth: 1 };
        probes.push(("SISMEMBER on strings, no pipeline".into(), Target::Reach(1.0, 1.15), load));
    }
    let pops = Load::pipelined(&["SPOP", "set"], range, size / 3 * 2 / ROUNDS);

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

/// Pops some more, then lists the rest: every member must be one that was added, and come once.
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
