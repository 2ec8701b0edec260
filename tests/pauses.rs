//! Tests of CLIENT PAUSE and WAITAOF.

mod support;

use setd::internal::executor::ClientId;
use support::memory::Node;
use support::server::Server;
use support::{Ask, pipeline, wait_for_info};

/// A client with requests that have not all run.
struct Waiter(ClientId, Vec<u8>);

impl Waiter {
    fn new(node: &mut Node, commands: &[&str]) -> Self {
        Self(node.connect(), pipeline(commands))
    }

    /// Returns the replies that have come since the last call.
    fn replies(&mut self, node: &mut Node) -> String {
        node.settle();
        node.feed(self.0, &mut self.1);
        node.drain(self.0)
    }
}

#[test]
fn a_pause_of_writes_keeps_the_data_still() {
    let mut node = Node::new("--maxmemory-policy allkeys-lru");
    node.expect("SADD s 1\nSADD brief 1\nPEXPIRE brief 10\nCLIENT PAUSE 1000 WRITE");
    let mut waiters = [
        (&["SCARD s", "SADD s 2", "PING"][..], "1", "1 PONG"),
        (&["MULTI", "SADD t 1", "EXEC"], "OK QUEUED", "[1]"),
        (&["MULTI", "SPUBLISH c m", "EXEC"], "OK QUEUED", "[0]"),
        (&["EVAL_RO 'return 1' 0", "EVAL 'return 2' 0"], "1", "2"),
        (&["SADD", "PUBLISH c m"], "-ERR wrong number of arguments for 'sadd' command", "0"),
    ]
    .map(|(commands, before, after)| (Waiter::new(&mut node, commands), before, after));
    for (waiter, before, _) in &mut waiters {
        assert_eq!(waiter.replies(&mut node), *before);
    }
    node.pass(999);
    node.expect("CLIENT PAUSE 1 WRITE\nCONFIG SET maxmemory 1\nEXISTS brief => 0");
    node.settle();
    assert_eq!([node.info("expired_keys"), node.info("evicted_keys")], ["0", "0"]);
    assert_eq!([node.info("blocked_clients"), node.info("paused_actions")], ["5", "write"]);

    node.expect("CONFIG SET maxmemory 0");
    node.pass(1);
    for (waiter, _, after) in &mut waiters {
        assert_eq!(waiter.replies(&mut node), *after);
    }
    assert_eq!(node.info("expired_keys"), "1");
}

#[test]
fn a_pause_of_everything_ends_only_with_its_time() {
    let mut node = Node::new("");
    node.expect("CLIENT PAUSE 5000 WRITE\nCLIENT UNPAUSE\nSADD s 1 => 1\nCLIENT PAUSE 500");
    let mut waiter = Waiter::new(&mut node, &["CLIENT UNPAUSE", "SCARD s"]);
    assert_eq!(waiter.replies(&mut node), "");
    node.pass(499);
    assert_eq!(node.executor.tick().as_millis(), 1);
    node.pass(1);
    assert_eq!(waiter.replies(&mut node), "OK 1");
}

#[test]
fn a_transaction_that_pauses_runs_to_its_end() {
    let mut node = Node::new("");
    node.expect("SADD s old\nPEXPIRE s 10");
    node.pass(20);
    node.expect("MULTI\nCLIENT PAUSE 100 WRITE\nSADD s new\nEXEC => [OK 1]\nSMEMBERS s => [new]");
    assert_eq!(Waiter::new(&mut node, &["SADD s 1"]).replies(&mut node), "");
    node.executor.check_data();
}

#[test]
fn the_paused_write_of_a_client_that_has_gone_never_runs() {
    let server = Server::start("");
    let mut admin = server.connect();
    admin.expect("CLIENT PAUSE 100000 WRITE");
    let mut impatient = server.connect();
    impatient.send("SADD s 1\r\n");
    wait_for_info(&mut admin, "blocked_clients", "1");
    drop(impatient);
    wait_for_info(&mut admin, "connected_clients", "1");
    admin.expect("CLIENT UNPAUSE\nPING\nEXISTS s => 0");
}

#[test]
fn a_paused_replica_links_up_and_applies_nothing() {
    let [primary, replica] = [(); 2].map(|()| Server::start(""));
    let mut reader = replica.connect();
    reader.expect(&format!("CLIENT PAUSE 100000 WRITE\nREPLICAOF 127.0.0.1 {}", primary.port));
    wait_for_info(&mut reader, "master_link_status", "up");
    let mut writer = primary.connect();
    writer.expect("SADD s 1\nWAIT 1 200 => 0");
    reader.expect("EXISTS s => 0\nCLIENT UNPAUSE");
    writer.expect("WAIT 1 0 => 1");
}

#[test]
fn waitaof_has_the_aof_synced_under_any_policy() {
    for policy in ["always", "everysec", "no"] {
        let server = Server::start(&format!("--appendonly yes --appendfsync {policy}"));
        let mut client = server.connect();
        client.expect("WAITAOF 1 0 0 => [1 0]\nSADD s 1\nWAITAOF 1 0 0 => [1 0]");
        client.expect("MULTI\nSADD s 2\nEXEC\nWAITAOF 1 1 50 => [1 0]");
        if policy == "no" {
            client.expect("SADD s 3\nWAITAOF 0 0 0 => [0 0]");
        }
        client.send("WAITAOF 1 1 0\r\n");
        let mut admin = server.connect();
        wait_for_info(&mut admin, "blocked_clients", "1");
        admin.expect("CONFIG SET appendonly no");
        assert!(client.reply().unwrap().contains("appendonly is disabled"));
    }
}
