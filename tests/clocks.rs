//! Tests that a step of the wall clock affects expiry, but no timeout or other duration.

mod support;

use support::Ask;
use support::memory::Node;

const HOUR: i64 = 3_600_000;

/// Lets a second pass, so that the work that is done once a second runs.
fn after_a_second(node: &mut Node) {
    node.pass(1000);
    node.settle();
}

#[test]
fn an_idle_client_is_closed_after_its_timeout_and_not_before() {
    for step in [-HOUR, HOUR] {
        let mut node = Node::new("--timeout 300");
        let idle = node.connect();
        node.wall_step.set(step);
        after_a_second(&mut node);
        assert!(!node.executor.interest(idle, 0).close);
        assert!(node.ask("CLIENT LIST").lines().last().unwrap().contains(" age=1 idle=1 "));
        assert_eq!(node.info("uptime_in_seconds"), "1");
        node.pass(299_000);
        after_a_second(&mut node);
        assert!(node.executor.interest(idle, 0).close);
    }
}

#[test]
fn pauses_and_waits_keep_their_length() {
    for step in [-HOUR, HOUR] {
        let mut node = Node::new("");
        let waiter = node.connect();
        assert_eq!(node.ask_as(waiter, "WAIT 1 1500"), "");
        node.expect("CLIENT PAUSE 1500 WRITE");
        node.wall_step.set(step);
        after_a_second(&mut node);
        assert_eq!(node.info("paused_timeout_milliseconds"), "500");
        assert_eq!(node.drain(waiter), "");
        after_a_second(&mut node);
        assert_eq!(node.info("paused_actions"), "none");
        assert_eq!(node.drain(waiter), "0");
    }
}

#[test]
fn keys_keep_their_idle_time_and_save_rules_their_interval() {
    for step in [-HOUR, HOUR] {
        let directory = tempfile::tempdir().unwrap();
        let mut node = Node::new(&format!("--dir {} --save 600 1", directory.path().display()));
        node.expect("SADD k 1");
        node.wall_step.set(step);
        after_a_second(&mut node);
        node.expect("OBJECT IDLETIME k => 1");
        assert_eq!(node.info("total_forks"), "0");
        node.pass(599_000);
        node.settle();
        assert_eq!(node.info("total_forks"), "1");
    }
}

#[test]
fn a_step_back_invalidates_what_clients_have_cached_as_expired() {
    let mut node = Node::new("");
    // The pause keeps the member from being deleted, as a replica would.
    node.expect("SADD k stays\nSADDEX k PX 10 MEMBERS 1 back\nCLIENT PAUSE 60000 WRITE");
    node.pass(10);
    node.expect("HELLO 3\nCLIENT TRACKING ON\nSCARD k => 1");
    node.wall_step.set(-HOUR);
    node.settle();
    assert_eq!(node.drain(node.client), ">[invalidate nil]");
    node.expect("SCARD k => 2");
}
