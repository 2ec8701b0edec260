//! Tests that active expiry slows down for the clients that receive messages about it, when many
//! keys expire at once.

mod support;

use setd::internal::executor::ClientId;
use support::memory::Node;
use support::{Ask, pipeline};

const KEYS: usize = 20_000;
/// Flags with an output limit that the messages exceed more than tenfold.
const FLAGS: &str = "--notify-keyspace-events Ex --client-output-buffer-limit pubsub 64kb 0 0";
const SUBSCRIBE: &[&str] = &["SUBSCRIBE __keyevent@0__:expired"];

/// Returns a node whose keys have all just expired, and a client that has sent `requests`.
fn after_mass_expiry(requests: &[&str]) -> (Node, ClientId) {
    let mut node = Node::new(FLAGS);
    for key in 0..KEYS {
        node.expect(&format!("SADD key:{key} 1\nPEXPIRE key:{key} 10"));
    }
    let receiver = node.connect();
    node.feed(receiver, &mut pipeline(requests));
    node.drain(receiver);
    node.pass(11);
    node.settle();
    (node, receiver)
}

fn expired(node: &mut Node) -> usize {
    node.info_number("expired_keys")
}

#[test]
fn a_slow_receiver_gets_every_message() {
    for requests in [SUBSCRIBE, &["HELLO 3", "CLIENT TRACKING ON BCAST"]] {
        let (mut node, receiver) = after_mass_expiry(requests);
        let mut received = Vec::new();
        while node.executor.has_output(receiver) {
            received.extend(node.take_output(receiver, 10_000));
            node.pass(500);
            node.settle();
        }
        assert_eq!(String::from_utf8(received).unwrap().matches("\nkey:").count(), KEYS);
    }
}

#[test]
fn writers_do_not_wait_for_a_slow_subscriber() {
    let (mut node, _) = after_mass_expiry(SUBSCRIBE);
    node.pass(100);
    node.settle();
    assert!(expired(&mut node) < KEYS);
    node.expect("SADDEX fresh EX 100 MEMBERS 1 a => 1");
    assert!(!node.is_held(node.client));
}

#[test]
fn caches_do_not_wait_for_a_slow_subscriber() {
    let (mut node, _) = after_mass_expiry(SUBSCRIBE);
    node.expect("SADD a 1\nSADD b 1\nSADDEX b PX 5 MEMBERS 1 2\nSADD c 1\nPEXPIRE c 5");
    node.expect("HELLO 3\nCLIENT TRACKING ON\nSUNION a b c");
    node.pass(10);
    node.settle();
    assert_eq!(node.drain(node.client), ">[invalidate [b]] >[invalidate [c]]");
    assert!(expired(&mut node) < KEYS);
}

#[test]
fn a_subscriber_that_has_stopped_is_cut_off() {
    let (mut node, receiver) = after_mass_expiry(SUBSCRIBE);
    node.pass(3000);
    // A client that sends requests does not thereby count as reading.
    node.feed(receiver, &mut pipeline(["PING"]));
    node.settle();
    assert_eq!(expired(&mut node), KEYS);
    assert!(node.executor.is_cut_off(receiver));
}

#[test]
fn a_subscriber_that_barely_reads_delays_expiry_by_five_minutes() {
    let (mut node, receiver) = after_mass_expiry(SUBSCRIBE);
    for _ in 0..300 {
        assert!(expired(&mut node) < KEYS);
        node.take_output(receiver, 1);
        node.pass(1000);
        node.settle();
    }
    assert_eq!(expired(&mut node), KEYS);
}

#[test]
fn expiry_waits_for_nobody_when_memory_is_needed() {
    let (mut node, _) = after_mass_expiry(SUBSCRIBE);
    assert!(expired(&mut node) < KEYS);
    node.expect("CONFIG SET maxmemory 1");
    support::wait_for("the expiry", || {
        node.executor.tick();
        expired(&mut node) == KEYS
    });
}
