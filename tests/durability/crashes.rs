//! Tests that acknowledged writes survive `kill -9` under load, also during saves and AOF rewrites.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::prelude::*;
use rustix::process::Signal;

use crate::files::*;
use crate::support::server::{Server, Wire, restart};
use crate::support::{Ask, pipeline, read_reply, request, sorted, wait_for};

/// Sends `commands` and returns the last reply, or `None` once the server is gone.
fn last_reply(wire: &mut Wire, commands: &[String]) -> Option<String> {
    wire.0.get_mut().write_all(&pipeline(commands)).ok()?;
    commands.iter().try_fold(String::new(), |_, _| read_reply(&mut wire.0))
}

/// Adds members to two sets at once until the server dies, and returns those it acknowledged.
fn write_pairs(mut wire: Wire, prefix: &str, count: &AtomicUsize) -> Vec<String> {
    let acknowledged = (0..100_000).map_while(|number| {
        let member = format!("{prefix}:{number}");
        let [left, right] = ["left", "right"].map(|key| format!("SADD {key} {member}"));
        let script = "redis.call('SADD', 'left', ARGV[1]) redis.call('SADD', 'right', ARGV[1]) return {1, 1}";
        let reply = match number % 2 {
            0 => last_reply(&mut wire, &["MULTI".into(), left, right, "EXEC".into()]),
            _ => last_reply(&mut wire, &[format!("EVAL \"{script}\" 0 {member}")]),
        };
        assert_eq!(reply?, "[1 1]");
        count.fetch_add(1, Relaxed);
        Some(member)
    });
    acknowledged.collect()
}

#[test]
fn no_acknowledged_write_is_lost_and_no_unit_is_split() {
    kill_under_load(ALWAYS);
}

#[test]
fn the_same_holds_with_io_threads() {
    kill_under_load(&format!("{ALWAYS} --io-threads 3"));
}

fn kill_under_load(flags: &str) {
    let rng = &mut StdRng::seed_from_u64(1);
    let mut server = Server::start(flags);
    // This large set makes saves and rewrites last long enough for a kill to hit them.
    let ballast: String = (0..30_000).map(|number| format!(" member:{number}")).collect();
    server.connect().expect(&format!("SADD ballast {ballast}\nSAVE"));
    let mut acknowledged = Vec::new();
    for round in 0..24 {
        let (count, mut control) = (&AtomicUsize::new(0), server.connect());
        std::thread::scope(|scope| {
            let writers = [0, 1, 2].map(|writer| {
                let wire = server.connect();
                scope.spawn(move || write_pairs(wire, &format!("{round}:{writer}"), count))
            });
            for job in ["PING", ["BGREWRITEAOF", "BGSAVE", "BGREWRITEAOF", "PING"][round % 4]] {
                control.expect(job);
                let goal = count.load(Relaxed) + rng.random_range(0..40);
                wait_for("writes", || count.load(Relaxed) >= goal);
            }
            server.signal(Signal::KILL);
            acknowledged.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
        });
        server = restart(server, flags);
        let mut client = server.connect();
        let kept = sorted(&client.ask("SMEMBERS left"));
        assert_eq!(kept, sorted(&client.ask("SMEMBERS right")));
        let lost = acknowledged.iter().find(|member| kept.binary_search(member).is_err());
        assert_eq!(lost, None, "round {round}");
        client.expect("SCARD ballast => 30000");
    }
    restart(server, "").connect().expect("SDIFF left right => []\nSCARD ballast => 30000");
}

#[test]
fn only_a_power_cut_loses_writes_under_the_other_policies() {
    for policy in ["everysec", "no"] {
        let server = Server::start(&format!("{WITH_AOF} --appendfsync {policy}"));
        server.connect().expect("SADD k 1 => 1");
        restart(server, WITH_AOF).connect().expect("SMEMBERS k => [1]");
    }
}

#[test]
fn wait_does_not_count_a_replica_that_has_only_been_sent_a_snapshot() {
    let primary = Server::start("");
    let mut client = primary.connect();
    client.expect("SADD k 1");
    let mut replica = primary.connect();
    replica.send(request("PSYNC ? -1"));
    wait_for("the transfer", || client.ask("INFO replication").contains("state=online"));
    client.expect("WAIT 1 1 => 0");
    replica.send(request("REPLCONF ACK 0"));
    client.expect("WAIT 1 0 => 1");
}
