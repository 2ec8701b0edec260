//! Workloads of member expiry under load. The peers run them on hash fields that expire, which
//! Valkey 8 lacks.

use std::net::{Ipv4Addr, TcpListener};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use super::LARGE;
use super::expiry::{HOUR_MS, now_ms};
use crate::bench::Bench;
use crate::client::{Client, Pipeline, TIMEOUT, read_array, read_bulk};
use crate::data::{Generator, Kind, Set};
use crate::failure::{Failure, Result, check};
use crate::load::{Figures, Load};
use crate::model;
use crate::row::{Contender, Row, Target, Unit, count};
use crate::server::{Purpose, Server};
use crate::timing::{median, quantile, repeat};

pub fn run(bench: &mut Bench) -> Result {
    flood(bench)?;
    mass_expiry(bench)?;
    one_to_a_key(bench)?;
    replica_reads(bench)
}

/// Runs `workload` on each server that can expire members or hash fields. Its `bool` is true for
/// members.
fn each_able(
    bench: &mut Bench,
    purpose: Purpose,
    workload: impl Fn(&mut Server, bool) -> Result,
) -> Result {
    bench.each(purpose, |server| match server.program.contender {
        Contender::Valkey => Ok(()),
        contender => workload(server, contender == Contender::Setd),
    })
}

fn addition<'a>(native: bool, key: &'a str, time: [&'a str; 2], member: &'a str) -> Vec<&'a str> {
    if native {
        vec!["SADDEX", key, time[0], time[1], "MEMBERS", "1", member]
    } else {
        vec!["HSETEX", key, time[0], time[1], "FIELDS", "1", member, "1"]
    }
}

/// Returns the number of keys in database 0, including expired keys that are not yet deleted.
fn keys_held(client: &mut Client) -> Result<f64> {
    let info = client.info("keyspace")?;
    let digits = info.split_once("keys=").and_then(|(_, rest)| rest.split(',').next());
    Ok(digits.and_then(|digits| digits.parse().ok()).unwrap_or(0.0))
}

fn flood(bench: &mut Bench) -> Result {
    let requests = bench.scaled(3 * LARGE);
    each_able(bench, Purpose::Speed, |server, native| {
        let words = addition(native, "k:__rand_int__", ["PX", "100"], "a");
        let load = Load::new(&words, 2_000_000_000, requests, 16);
        let (mut client, mut max_held) = (server.connect()?, 0.0_f64);
        let Figures { cpu, per_second, .. } = thread::scope(|scope| {
            let flood = scope.spawn(|| load.run(server));
            while !flood.is_finished() {
                max_held = max_held.max(keys_held(&mut client)?);
                sleep(Duration::from_millis(20));
            }
            flood.join().expect("the load does not panic")
        })?;
        let name = "Flood of keys whose member lives 0.1 s";
        server.record(Row::new(format!("{name}: CPU"), Unit::Seconds, Target::Ahead), cpu);
        let held = format!("{name}: most held, in time of writing");
        server.record(Row::new(held, Unit::Seconds, Target::AtMost(1.0)), max_held / per_second);
        Ok(())
    })
}

/// Fills the set with one member that stays and others that all expire in the same millisecond, and
/// counts them periodically until they are deleted. Returns the CPU time, and the counts' p99
/// latency.
fn expire_at_once(server: &Server, native: bool, set: &Set) -> Result<[f64; 2]> {
    let (mut client, mut pipeline) = (server.connect()?, Pipeline::default());
    let stat =
        if server.program.contender.is_valkey() { "expired_fields" } else { "expired_subkeys" };
    let enough = client.info_number(stat)? + set.ids.len() as f64;
    // Four microseconds per member leave time to load them all.
    let expiry_time = now_ms() + 500 + set.ids.len() as u64 / 250;
    let time = expiry_time.to_string();
    pipeline.push(&addition(native, &set.key, ["EX", "3600"], "stays"), 1);
    for ids in set.ids.chunks(10_000) {
        set.shape.spell(ids, |member| {
            let member = String::from_utf8_lossy(member);
            pipeline.push(&addition(native, &set.key, ["PXAT", &time], &member), 1);
        });
        client.run(&std::mem::take(&mut pipeline))?;
    }
    check("loading ended before the deadline", true, now_ms() < expiry_time)?;
    sleep(Duration::from_millis(expiry_time.saturating_sub(now_ms() + 5)));
    let (before, started, mut waits) =
        (server.process().cpu_seconds()?, Instant::now(), Vec::new());
    while client.info_number(stat)? < enough {
        if started.elapsed() > TIMEOUT {
            return Err(Failure::Setup("the members are not removed".into()));
        }
        let asked = Instant::now();
        client.call(&[if native { "SCARD" } else { "HLEN" }, &set.key])?;
        waits.push(asked.elapsed().as_secs_f64());
        sleep(Duration::from_millis(5));
    }
    let cpu = server.process().cpu_seconds()? - before;
    client.run(&Pipeline::of(&[if native { "SCARD" } else { "HLEN" }, &set.key], 1))?;
    Ok([cpu, quantile(waits, 0.99)])
}

fn mass_expiry(bench: &mut Bench) -> Result {
    let set = Generator::seeded().set("set", Kind::Strings, bench.scaled(LARGE));
    let name = format!("{} members due at once, beside one that stays", count(set.ids.len()));
    each_able(bench, Purpose::Speed, |server, native| {
        let [cpu, wait] = expire_at_once(server, native, &set)?;
        let row = Row::new(format!("{name}: CPU"), Unit::Seconds, Target::Ahead);
        server.record(row.over(set.ids.len()), cpu);
        server
            .record(Row::new(format!("{name}: p99 of SCARD"), Unit::Seconds, Target::Shown), wait);
        Ok(())
    })
}

fn one_to_a_key(bench: &mut Bench) -> Result {
    let keys = bench.scaled(100_000);
    each_able(bench, Purpose::Memory, |server, native| {
        let mut pipeline = Pipeline::default();
        let bytes = server.growth(|client| {
            for key in 0..keys {
                pipeline
                    .push(&addition(native, &format!("key:{key}"), ["EX", "3600"], "member"), 1);
                client.run_if_full(&mut pipeline)?;
            }
            client.run(&pipeline).map(drop)
        })?;
        let name = format!("Memory: {} keys with one expiring member, each", count(keys));
        server.record(Row::new(name, Unit::Bytes, Target::AtMost(100.0)), bytes / keys as f64);
        Ok(())
    })
}

/// Returns the seconds that a command takes, whose reply is an array if `is_array` and else a
/// string.
fn time_read(client: &mut Client, words: &[&str], is_array: bool) -> Result<f64> {
    let batch = |client: &mut Client| {
        let started = Instant::now();
        client.send([words])?;
        if is_array {
            read_array(client.replies(), |_| {})?;
        } else {
            read_bulk(client.replies(), &mut Vec::new())?;
        }
        Ok(started.elapsed().as_secs_f64())
    };
    repeat(|| Ok(median((0..20).map(|_| batch(client)).collect::<Result<Vec<_>>>()?)))
}

/// Measures reads on a replica that holds an expired member. No peer has algebra on members that
/// expire.
fn replica_reads(bench: &mut Bench) -> Result {
    let mut generator = Generator::seeded();
    let big = generator.set("big", Kind::Strings, bench.scaled(LARGE));
    let small = generator.set_of("small", big.shape, big.ids[..10].to_vec());
    let sets = [big, small];
    bench.each(Purpose::Speed, |server| {
        if server.program.contender != Contender::Setd {
            return Ok(());
        }
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let expiry_time = now_ms() + 2_000;
        client
            .run(&Pipeline::of(&addition(true, "big", ["PX", &HOUR_MS.to_string()], "late"), 1))?;
        client.run(&Pipeline::of(
            &addition(true, "big", ["PXAT", &expiry_time.to_string()], "due"),
            1,
        ))?;
        // This primary sends nothing, so the replica never deletes the expired member.
        let primary = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = primary.local_addr()?.port().to_string();
        client.expect(&["REPLICAOF", "127.0.0.1", &port], "+OK")?;

        let reads = [(&["SRANDMEMBER", "big"][..], false), (&["SINTER", "small", "big"], true)];
        let mut time_all =
            || reads.map(|(words, is_array)| time_read(&mut client, words, is_array));
        let before = time_all();
        check("the reads ended before the deadline", true, now_ms() < expiry_time)?;
        sleep(Duration::from_millis(expiry_time.saturating_sub(now_ms()) + 10));
        for (((words, _), before), after) in reads.into_iter().zip(before).zip(time_all()) {
            let name = format!("{} on a replica, with a member due over without", words[0]);
            server.record(Row::new(name, Unit::Factor, Target::AtMost(2.0)), after? / before?);
        }
        Ok(())
    })
}
