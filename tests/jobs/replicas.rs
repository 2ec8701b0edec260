//! Tests that a replica applies the replication stream while it runs jobs (commands on worker
//! threads).

use setd::internal::executor::{ClientId, Peer};
use tempfile::TempDir;

use crate::EAGER;
use crate::caller::Caller;
use crate::support::memory::Node;
use crate::support::{Ask, wait_for};

/// A primary with the sets `a` and `b`, and its replica. Both hold their worker tasks back.
struct Pair {
    primary: Node,
    replica: Node,
    at_replica: ClientId,
    at_primary: ClientId,
    /// Bytes of the replication stream that have reached the replica and are not applied yet.
    stream: Vec<u8>,
    _directory: TempDir,
}

impl Pair {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let flags = format!("--dir {}", directory.path().display());
        let mut primary = crate::with_two_sets(&flags);
        let mut replica = Node::on_clock(&format!("{EAGER} {flags}"), &primary.time, 2);
        replica.expect("REPLICAOF primary 1");
        let address = replica.executor.dial().unwrap();
        let at_replica = replica.executor.dialed(&address, Ok(Peer::default())).unwrap();
        let at_primary = primary.connect();
        let mut pair = Self {
            primary,
            replica,
            at_replica,
            at_primary,
            stream: Vec::new(),
            _directory: directory,
        };
        wait_for("the link", || {
            pair.primary.settle();
            pair.replica.settle();
            pair.replicate();
            pair.replica.info("master_link_status") == "up"
        });
        pair.replica.hold_tasks();
        pair
    }

    /// Moves bytes both ways. As over a socket, the replica gets none unless it is reading.
    fn replicate(&mut self) {
        let Self { primary, replica, at_replica, at_primary, stream, .. } = self;
        primary.feed(*at_primary, &mut replica.take_output(*at_replica, usize::MAX));
        if replica.executor.interest(*at_replica, stream.len()).read {
            stream.extend(primary.take_output(*at_primary, usize::MAX));
        }
        replica.feed(*at_replica, stream);
    }

    fn lag(&mut self) -> usize {
        self.primary.info_number("master_repl_offset")
            - self.replica.info_number("slave_repl_offset")
    }
}

#[test]
fn a_replica_serves_its_readers_while_it_applies_a_store() {
    replicate_store("SUNIONSTORE d a b", 280);
    replicate_store("SDIFFSTORE d b a", 120);
}

fn replicate_store(command: &str, len: usize) {
    let mut pair = Pair::new();
    // Expired members stay in a shared set, so the replication stream has to correct the result.
    let expired: Vec<_> = (80..120).map(|number| format!("m{number}")).collect();
    pair.primary.expect(&format!("SPEXPIRE a 1 MEMBERS 40 {}", expired.join(" ")));
    let mut store = Caller::start(&mut pair.primary, &format!("{command}; SADD a later"));
    pair.primary.pass(1);
    assert_eq!(store.finish(&mut pair.primary), format!("{len} 1"));

    pair.replicate();
    pair.replica.expect("SCARD a => 160\nSISMEMBER b m100 => 1\nEXISTS d => 0");
    assert_eq!(pair.replica.held_tasks(), 1);
    assert!(pair.lag() > 0);
    pair.replica.run_tasks();
    pair.replicate();
    pair.replica.expect(&format!("SCARD d => {len}\nSCARD a => 161"));
}

#[test]
fn a_paused_replication_stream_blocks_no_reader() {
    let mut pair = Pair::new();
    let mut first = Caller::start(&mut pair.replica, "SINTERCARD 2 a b");
    pair.primary.expect("SADD a m250");
    pair.replicate();
    assert!(pair.lag() > 0);
    pair.replica.expect("CLIENT PAUSE 10000 WRITE");
    assert_eq!(first.finish(&mut pair.replica), "100");
    pair.replica.run_tasks();
    pair.replicate();

    let mut second = Caller::start(&mut pair.replica, "SINTERCARD 2 a b");
    assert_eq!(second.replies(&mut pair.replica), "");
    assert_eq!(second.finish(&mut pair.replica), "100");
    pair.replica.expect("CLIENT UNPAUSE");
    pair.replicate();
    pair.replica.expect("SINTERCARD 2 a b => 101");
}

#[test]
fn the_replication_stream_and_a_busy_reader_take_turns() {
    let mut pair = Pair::new();
    let mut reader = Caller::start(&mut pair.replica, "SINTERCARD 2 a b");
    let filler = "x".repeat(10_000);
    for round in 0..10 {
        assert_eq!(pair.replica.held_tasks(), 1, "round {round}");
        // Much more arrives during each job than the replica applies in one turn.
        for number in 0..40 {
            pair.primary.expect(&format!("SADD a {round}:{number}\nSADD other {number}{filler}"));
            pair.primary.expect("DEL other");
            pair.replicate();
        }
        assert_eq!(reader.finish(&mut pair.replica), "100");
        reader.send(&mut pair.replica, "SINTERCARD 2 a b");
        // The reader may run after each turn of the replication stream.
        for _ in 0..20 {
            if pair.replica.executor.interest(pair.at_replica, pair.stream.len()).run {
                let turn = pair.replica.executor.process(pair.at_replica, &pair.stream);
                pair.stream.drain(..turn.consumed);
            }
            assert_eq!(reader.replies(&mut pair.replica), "");
        }
        assert_eq!(pair.lag(), 0, "round {round}");
    }
}
