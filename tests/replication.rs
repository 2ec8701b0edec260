//! Tests of replication and failover, mostly between nodes in memory whose connections can break at
//! any byte.

mod support;

use std::cell::Cell;
use std::rc::Rc;

use rand::prelude::*;
use setd::internal::executor::{ClientId, Peer};
use support::memory::{Node, START};
use support::server::{Server, restart};
use support::{Ask, pipeline, random_write, wait_for, wait_for_info};

/// One end of a connection: its node, its client there, and what it has received and not consumed.
struct End(usize, ClientId, Vec<u8>);

/// The port that node 0 announces. A node's port is its index, but an announced port of 0 means
/// none, so each node adds this offset.
const FIRST_ANNOUNCED: usize = 100;

struct Network {
    nodes: Vec<Node>,
    connections: Vec<[End; 2]>,
    _directory: tempfile::TempDir,
}

impl Network {
    fn new(size: usize, flags: &str) -> Self {
        let (time, directory) = (Rc::new(Cell::new(START)), tempfile::tempdir().unwrap());
        let flags = format!("--dir {} {flags}", directory.path().display());
        Self {
            nodes: (0..size)
                .map(|seed| {
                    Node::on_clock(
                        &format!(
                            "{flags} --replica-announce-ip node --replica-announce-port {}",
                            FIRST_ANNOUNCED + seed
                        ),
                        &time,
                        seed as u64,
                    )
                })
                .collect(),
            connections: Vec::new(),
            _directory: directory,
        }
    }

    /// Ticks each node, and moves at most `limit` bytes each way on each connection.
    fn step(&mut self, limit: usize) {
        for from in 0..self.nodes.len() {
            self.nodes[from].settle();
            if let Some(address) = self.nodes[from].executor.dial() {
                let (to, id) = (
                    usize::from(address.port) % FIRST_ANNOUNCED,
                    self.nodes[from].executor.dialed(&address, Ok(Peer::default())).unwrap(),
                );
                self.connections.push([
                    End(from, id, Vec::new()),
                    End(to, self.nodes[to].connect(), Vec::new()),
                ]);
            }
        }
        for index in (0..self.connections.len()).rev() {
            let ends = &mut self.connections[index];
            for (from, to) in [(0, 1), (1, 0)] {
                let bytes = self.nodes[ends[from].0].take_output(ends[from].1, limit);
                let End(node, client, input) = &mut ends[to];
                input.extend(bytes);
                self.nodes[*node].feed(*client, input);
            }
            if ends
                .iter()
                .any(|End(node, client, _)| self.nodes[*node].executor.interest(*client, 0).close)
            {
                self.sever(index);
            }
        }
    }

    /// Makes `replica` a replica of node 0, and waits until it has caught up.
    fn attach(&mut self, replica: usize) {
        self.nodes[replica].expect("REPLICAOF primary 0");
        self.converge(0);
    }

    /// Runs until a failover has made node 0 a replica, which has not sent any request yet.
    fn await_switch(&mut self) {
        wait_for("the switch", || {
            self.step(usize::MAX);
            self.nodes[0].pass(10);
            self.nodes[0].info("role") == "slave"
        });
    }

    fn sever(&mut self, index: usize) {
        for End(node, client, _) in self.connections.swap_remove(index) {
            self.nodes[node].executor.disconnect(client);
        }
    }

    /// Runs until every replica has caught up with `primary`.
    fn converge(&mut self, primary: usize) {
        wait_for("the replicas", || {
            // A replica whose link keeps breaking waits up to a minute before it reconnects.
            let is_waiting =
                self.nodes.iter_mut().any(|node| node.ask("ROLE").contains(" connect "));
            self.nodes[0].pass(if is_waiting { 2000 } else { 100 });
            (0..8).for_each(|_| self.step(usize::MAX));
            let position =
                |node: &mut Node| (node.info("master_replid"), node.info("master_repl_offset"));
            let goal = position(&mut self.nodes[primary]);
            self.nodes.iter_mut().all(|node| {
                position(node) == goal && !node.ask("INFO").contains("master_link_status:down")
            })
        });
    }

    #[track_caller]
    fn assert_equal(&mut self, primary: usize) {
        self.converge(primary);
        let expected = self.nodes[primary].contents();
        self.nodes.iter_mut().for_each(|node| assert_eq!(node.contents(), expected));
    }
}

#[test]
fn a_chain_of_replicas_ends_equal_wherever_its_links_break() {
    let (mut full, mut partial) = (0, 0);
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = Network::new(3, ["--repl-backlog-size 2kb", ""][seed as usize % 2]);
        network.nodes[1].expect("REPLICAOF primary 0");
        network.nodes[2].expect("REPLICAOF primary 1");
        for step in 1..=1500 {
            network.nodes[0].ask(&random_write(rng));
            network.nodes[0].pass(rng.random_range(0..30));
            network.step(*[1, 7, 60, 3000].choose(rng).unwrap() + rng.random_range(0..5));
            if rng.random_bool(0.02) && !network.connections.is_empty() {
                network.sever(rng.random_range(0..network.connections.len()));
            }
            if step % 300 == 0 {
                network.assert_equal(0);
            }
        }
        let mut count = |field| network.nodes[0].info_number(field);
        (full, partial) = (full + count("sync_full"), partial + count("sync_partial_ok"));
    }
    assert!(full > 12 && partial > 12, "{full} full and {partial} partial synchronisations");
}

#[test]
fn after_a_promotion_the_others_resume_without_a_snapshot() {
    let mut network = Network::new(3, "");
    (1..3).for_each(|replica| network.nodes[replica].expect("REPLICAOF primary 0"));
    network.converge(0);
    network.nodes[0].expect("SELECT 1\nSADD k before");
    network.converge(0);
    network.nodes[1].expect("REPLICAOF NO ONE\nSADD k after");
    [0, 2].into_iter().for_each(|other| network.nodes[other].expect("REPLICAOF primary 1"));
    network.assert_equal(1);
    assert_eq!(
        ["sync_full", "sync_partial_ok"].map(|field| network.nodes[1].info(field)),
        ["0", "2"]
    );

    // A primary that took writes of its own meanwhile has to start over, and loses them.
    network.nodes[2].expect("REPLICAOF NO ONE");
    network.nodes[1].expect("SADD k lost");
    [0, 1].into_iter().for_each(|other| network.nodes[other].expect("REPLICAOF primary 2"));
    network.assert_equal(2);
    network.nodes[1].expect("SMEMBERS k => [after]");
}

#[test]
fn a_replica_is_read_only_and_hides_what_only_the_primary_deletes() {
    let mut network = Network::new(2, "");
    network.nodes[0].expect("SADD key 1\nPEXPIRE key 100000\nSADD set 1\nSADDEX set PX 100000 MEMBERS 1 2\nSADDEX all PX 100000 MEMBERS 1 3");
    network.attach(1);
    network.nodes[1].pass(100_000);
    network.nodes[1].settle();
    network.nodes[1].expect(
        "SADD set 9 => -READONLY...
        EVAL \"return redis.call('DEL', 'set')\" 0 => -READONLY...
        KEYS * => [set]
        DBSIZE => 1
        SUNION key set all => [1]
        SCARD set => 1
        SISMEMBER set 2 => 0",
    );
    assert!(network.nodes[1].info("db0").starts_with("keys=3,"));
    network.converge(0);
    assert!(network.nodes[1].info("db0").starts_with("keys=1,"));
}

#[test]
fn wait_and_min_replicas_count_acknowledgements() {
    let mut network = Network::new(2, "--min-replicas-to-write 1");
    network.nodes[0].expect("SADD k 1 => -NOREPLICAS...");
    network.attach(1);
    let client = network.nodes[0].client;
    for (replicas, milliseconds) in [(1, 0), (2, 500)] {
        network.nodes[0].expect(&format!("SADD k {replicas} => 1"));
        assert_eq!(network.nodes[0].ask(&format!("WAIT {replicas} 500")), "");
        (0..3).for_each(|_| network.step(usize::MAX));
        network.nodes[0].pass(milliseconds);
        network.nodes[0].settle();
        assert_eq!(network.nodes[0].drain(client), "1");
    }
    network.nodes[0].pass(11_000);
    network.nodes[0].expect("SADD k 3 => -NOREPLICAS...");
}

#[test]
fn a_slow_replica_is_cut_off() {
    let mut network = Network::new(2, "--client-output-buffer-limit replica 10kb 0 0");
    network.attach(1);
    (0..1000).for_each(|member| network.nodes[0].expect(&format!("SADD k {member}")));
    network.step(0);
    assert_eq!(network.nodes[0].info("connected_slaves"), "0");
    network.assert_equal(0);
}

#[test]
fn a_replica_replicates_over_a_socket_with_a_password_and_keeps_an_aof() {
    let primary = Server::start("--requirepass secret");
    let mut writer = primary.connect();
    writer.expect("AUTH secret\nSADD k before");
    let replica = Server::start(&format!(
        "--replicaof 127.0.0.1 {} --masterauth wrong --appendonly yes",
        primary.port
    ));
    wait_for("the refusal", || replica.log().contains("WRONGPASS"));
    let mut reader = replica.connect();
    reader.expect("CONFIG SET masterauth secret");
    wait_for_info(&mut reader, "master_link_status", "up");
    writer.expect("SADDEX k EX 1000 MEMBERS 1 after\nWAIT 1 0 => 1");
    wait_for_info(&mut reader, "aof_rewrites", "2");

    assert_eq!(restart(replica, "--appendonly yes").connect().contents(), writer.contents());
}

#[test]
fn snapshots_for_replicas_hold_at_most_two_moments_and_saves_give_way_for_a_minute() {
    let mut network = Network::new(1, "--repl-timeout 1000");
    let node = &mut network.nodes[0];
    node.expect("SADD k 1");
    // None of these replicas reads.
    let mut forks_after = |milliseconds, arrivals| {
        node.pass(milliseconds);
        for _ in 0..arrivals {
            let replica = node.connect();
            node.feed(replica, &mut pipeline(["PSYNC ? -1"]));
        }
        node.expect("CONFIG SET save \"1 1\"");
        (0..4).for_each(|_| node.settle());
        node.info_number("total_forks")
    };
    assert_eq!(forks_after(0, 2), 2);
    assert_eq!(forks_after(4999, 1), 2);
    assert_eq!(forks_after(1, 0), 3);
    assert_eq!(forks_after(54_999, 1), 3);
    assert_eq!(forks_after(1, 0), 4);
}

#[test]
fn a_replica_that_does_not_read_its_snapshot_blocks_neither_a_save_nor_another() {
    let primary = Server::start("");
    let mut writer = primary.connect();
    writer.expect(
        "EVAL \"for i = 1, 30 do redis.call('SADD', 'k', string.rep('m', 1e6) .. i) end\" 0",
    );
    let mut stalled = primary.connect();
    stalled.send(pipeline(["PSYNC ? -1"]));
    wait_for("its transfer", || writer.ask("INFO replication").contains("send_bulk"));
    writer.expect("BGSAVE");
    let replica = Server::start(&format!("--replicaof 127.0.0.1 {}", primary.port));
    writer.expect("SADD k last\nWAIT 1 0 => 1");
    replica.connect().expect("SCARD k => 31");
    assert_eq!(["rdb_saves", "connected_slaves"].map(|field| writer.info(field)), ["1", "2"]);

    writer.expect("CONFIG SET repl-timeout 2");
    wait_for("the timeout", || !writer.ask("INFO replication").contains("send_bulk"));
}

#[test]
fn results_made_while_many_members_are_expired_reach_replicas_without_them() {
    let members = |numbers: std::ops::Range<usize>| {
        let names: Vec<_> = numbers.map(|n| format!("{}{n}", ["", "m"][n % 2])).collect();
        format!("{} {}", names.len(), names.join(" "))
    };
    for (expired, flags) in
        [(100, ""), (1900, ""), (2000, ""), (2000, "--notify-keyspace-events Ss")]
    {
        let mut network = Network::new(2, flags);
        network.attach(1);
        let primary = &mut network.nodes[0];
        let listener = primary.connect();
        primary.ask_as(listener, "SUBSCRIBE anything");
        for command in [
            "SINTERSTORE result other big",
            "SUNIONSTORE result big other",
            "SDIFFSTORE result other big",
            "SDIFFSTORE big big other",
            "COPY big result",
            "SPOP big 5000",
        ] {
            network.nodes[0].expect(&format!(
                "FLUSHALL\nSADDEX big EX 1000 MEMBERS {}\nSPEXPIRE big 10 MEMBERS {}
                EXPIRE big 2000\nSADD other 0 m1 1998 extra",
                members(0..2000),
                members(0..expired)
            ));
            network.nodes[0].pass(10);
            network.nodes[0].expect(command);
            network.assert_equal(0);
            // An expired member that only the replica holds would be hidden, but never deleted.
            let later = network.nodes[0].time.get();
            network.nodes[0].time.set(START);
            assert_eq!(network.nodes[1].contents(), network.nodes[0].contents(), "{command}");
            network.nodes[0].time.set(later);
            network.nodes.iter().for_each(|node| node.executor.check_data());
        }
    }
}

#[test]
fn failovers_lose_no_write_wherever_their_links_break() {
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = Network::new(2, "");
        network.attach(1);
        let mut primary = 0;
        for round in 0..6 {
            for _ in 0..20 {
                network.nodes[primary].ask(&random_write(rng));
            }
            network.nodes[primary].expect(&format!("SELECT 5\nSADD rounds {round}\nFAILOVER"));
            wait_for("the end of the failover", || {
                network.nodes[0].pass(100);
                network.step(rng.random_range(1..300));
                if rng.random_ratio(1, 25) && !network.connections.is_empty() {
                    network.sever(0);
                }
                network.nodes[primary].info("master_failover_state") == "no-failover"
            });
            let roles: Vec<_> = network.nodes.iter_mut().map(|node| node.info("role")).collect();
            assert_ne!(roles[0], roles[1], "seed {seed}");
            primary = usize::from(roles[1] == "master");
            network.converge(primary);
            network.assert_equal(primary);
            for node in &mut network.nodes {
                node.expect(&format!("SELECT 5\nSISMEMBER rounds {round} => 1"));
            }
        }
    }
}

#[test]
fn a_failover_never_ends_in_replicating_other_data() {
    for loses_first_request in [false, true] {
        let mut network = Network::new(2, "");
        network.attach(1);
        network.nodes[0].expect("SADD s kept\nFAILOVER");
        network.await_switch();
        if loses_first_request {
            wait_for("the request", || {
                network.step(1);
                let mut ends = network.connections.iter().flatten();
                ends.any(|End(_, _, input)| input.ends_with(b"PSYNC"))
            });
            while !network.connections.is_empty() {
                network.sever(0);
            }
        }
        network.nodes[1].expect("REPLICAOF NO ONE\nFLUSHALL\nREPLICAOF other 1\nREPLICAOF NO ONE");
        wait_for("the end of the failover", || {
            network.nodes[0].pass(100);
            network.step(usize::MAX);
            network.nodes[0].info("master_failover_state") == "no-failover"
        });
        network.nodes[0].expect("SMEMBERS s => [kept]\nSADD s more => 1");
    }
}

#[test]
fn the_timeout_ends_a_failover_whose_target_falls_silent() {
    let mut network = Network::new(2, "");
    network.attach(1);
    network.nodes[0].expect("FAILOVER TIMEOUT 5000");
    network.await_switch();
    network.nodes[0].pass(5000);
    network.nodes[0].settle();
    network.nodes[0].expect("SADD s 1 => 1");
}

#[test]
fn a_failover_that_is_given_up_lets_the_paused_writes_through() {
    let mut network = Network::new(2, "");
    network.attach(1);
    let primary = &mut network.nodes[0];
    let writer = primary.connect();
    for (options, ending) in [("", "FAILOVER ABORT"), ("TIMEOUT 500", "PING")] {
        primary.expect(&format!("SADD s unsent{ending:.1}\nFAILOVER {options}"));
        let mut input = pipeline(["SADD s paused", "SREM s paused"]);
        primary.feed(writer, &mut input);
        primary.settle();
        primary.expect(
            "SISMEMBER s paused => 0
            FAILOVER => -ERR FAILOVER already in progress.
            REPLICAOF other 1 => -ERR REPLICAOF not allowed while failing over.",
        );
        assert_eq!(primary.info("master_failover_state"), "waiting-for-sync");
        primary.expect(ending);
        primary.pass(500);
        primary.settle();
        primary.feed(writer, &mut input);
        assert_eq!(primary.drain(writer), "1 1");
    }

    // With FORCE the target takes over without what it has not received.
    primary.expect("FAILOVER TO node 101 TIMEOUT 500 FORCE");
    primary.pass(500);
    primary.settle();
    assert_eq!(primary.info("master_failover_state"), "failover-in-progress");
    network.converge(1);
    network.nodes[0].expect("EXISTS s => 0\nSADD s 1 => -READONLY...");
}

#[test]
fn a_restart_resumes_only_from_the_very_files_that_it_left() {
    let mut primary = Server::start("--save 900 1");
    let replica = Server::start(&format!("--replicaof 127.0.0.1 {}", primary.port));
    let flags = format!("--save 900 1 --port {}", primary.port);
    wait_for_info(&mut replica.connect(), "master_link_status", "up");
    primary.connect().expect("SADD s 1\nSAVE");
    std::fs::copy(primary.path("setd.rdb"), primary.path("backup")).unwrap();

    for (damage, members, snapshots) in
        [("none", "2", "0"), ("backup", "1", "1"), ("cut", "2", "1")]
    {
        primary.connect().expect("SADD s 2\nWAIT 1 0 => 1\nSHUTDOWN => closed");
        assert!(primary.exit_status().success());
        match damage {
            "backup" => std::fs::rename(primary.path("backup"), primary.path("setd.rdb")).unwrap(),
            "cut" => std::fs::write(primary.path("setd.rdb.position"), "setd-position 1 ").unwrap(),
            _ => {}
        }
        let port = primary.port;
        primary = restart(primary, &flags);
        primary.port = port;
        let mut client = primary.connect();
        client.expect("SADD restarts x\nDEL restarts\nWAIT 1 0 => 1");
        assert_eq!(client.info("sync_full"), snapshots, "{damage}");
        assert_eq!(replica.connect().ask("SCARD s"), members, "{damage}");
        assert!(!primary.path("setd.rdb.position").exists());
    }
}

#[test]
fn a_step_of_the_wall_clock_drops_no_link() {
    for step in [-3_600_000, 3_600_000] {
        let mut network = Network::new(2, "--min-replicas-to-write 1");
        network.attach(1);
        network.nodes.iter().for_each(|node| node.wall_step.set(step));
        network.nodes[0].expect("SADD s 1 => 1");
        network.nodes[0].pass(1000);
        // The links are checked for timeouts before either end has heard from the other again.
        network.nodes.iter_mut().for_each(Node::settle);
        network.assert_equal(0);
        assert_eq!(network.nodes[0].info("sync_partial_ok"), "0");
        assert_eq!(network.nodes[0].info("sync_full"), "1");
    }
}
