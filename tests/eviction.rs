//! Tests of the eviction policies of `maxmemory`. Memory is counted for the whole process, so this
//! program has only one test.

mod support;

use support::memory::Node;
use support::patterns::WORD;
use support::{Ask, request, sorted};

const KEYS: usize = 400;
const MEMBER_LEN: usize = 10_000;
const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

fn has_ttl(key: usize) -> bool {
    key < KEYS / 2
}

fn is_in_use(key: usize) -> bool {
    key.is_multiple_of(2)
}

/// Returns a node whose limit has just been set about fifty keys below its use, and the keys that
/// it evicted.
fn after_eviction(policy: &str) -> (Node, Vec<usize>) {
    let mut node = Node::new(&format!(
        "--maxmemory-policy {policy} --maxmemory-samples 64 --lfu-log-factor 0"
    ));
    for key in 0..KEYS {
        node.expect(&format!("SADD {key} {}", "m".repeat(MEMBER_LEN)));
        if has_ttl(key) {
            node.expect(&format!("EXPIRE {key} {}", 1000 + key));
        }
    }
    node.pass(10_000);
    (0..KEYS).filter(|&key| is_in_use(key)).for_each(|key| node.expect(&format!("SCARD {key}")));
    let limit = node.info_number("used_memory") - 50 * MEMBER_LEN;
    node.expect(&format!("CONFIG SET maxmemory {limit}"));
    node.settle();
    let left = sorted(&node.ask("KEYS *"));
    let lost: Vec<_> = (0..KEYS).filter(|key| !left.contains(&key.to_string())).collect();
    assert_eq!(node.info("evicted_keys"), lost.len().to_string());
    (node, lost)
}

fn growth_is_refused_while_reads_and_deletes_go_on() {
    let (mut node, lost) = after_eviction("noeviction");
    assert_eq!(lost, [0; 0]);
    for growth in [
        "SADD 0 more",
        "SADDEX 0 EX 10 MEMBERS 1 more",
        "SUNIONSTORE copy 0",
        "SINTERSTORE copy 0",
        "SDIFFSTORE copy 0",
        "COPY 0 copy",
        "RESTORE copy 0 payload",
    ] {
        node.expect(&format!("{growth} => {OOM}"));
    }
    node.expect(&format!(
        "EVAL \"return redis.call('SADD', 0, 'more')\" 0 => {OOM}...
        MULTI
        SADD 0 more => {OOM}
        EXEC => -EXECABORT...
        SCARD 0 => 1
        SREM 0 absent => 0
        SPOP 0 => m..."
    ));
    (1..KEYS).for_each(|key| node.expect(&format!("DEL {key} => 1")));
    node.expect("SADD 0 more => 1");
}

fn lower_limit(node: &mut Node, below_use: usize) {
    node.executor.tick();
    let limit = node.info_number("used_memory") - below_use;
    node.expect(&format!("CONFIG SET maxmemory {limit}"));
}

fn what_has_expired_goes_first() {
    let members: Vec<_> = (0..20).map(|member| format!("{:x<100}", WORD(member))).collect();
    let members = members.join(" ");
    for policy in ["noeviction", "allkeys-lru", "volatile-ttl"] {
        for doomed in [
            format!("SADD k# {members}\nPEXPIRE k# 10"),
            format!("SADDEX k# PX 10 MEMBERS 20 {members}"),
            format!("SADDEX live0 PX 10 MEMBERS 20 {}", members.replace(' ', "#x# ")),
        ] {
            let mut node = Node::new(&format!("--maxmemory-policy {policy}"));
            for key in 0..2000 {
                node.expect(&format!("SADD live{key} a\nEXPIRE live{key} 1000"));
                node.expect(&doomed.replace('#', &key.to_string()));
            }
            node.pass(11);
            lower_limit(&mut node, 3_000_000);
            node.expect("SADD new a => 1");
            assert_eq!(node.info("evicted_keys"), "0", "{policy}");
        }
    }
}

fn what_has_expired_in_a_shared_set_costs_no_key() {
    for policy in ["noeviction", "allkeys-lru"] {
        let mut node = Node::new(&format!("--maxmemory-policy {policy}"));
        let members: Vec<_> = (0..20_000).map(|member| format!("{:x<100}", WORD(member))).collect();
        node.expect(&format!("SADD k stays\nSADDEX k PX 10 MEMBERS 20000 {}", members.join(" ")));
        drop(members);
        node.settle();
        let limit = node.info_number("used_memory") + 100_000;
        node.expect(&format!("CONFIG SET maxmemory {limit}"));
        let reader = node.connect();
        node.feed(reader, &mut request("SMEMBERS k"));
        node.pass(10);
        node.expect(&format!("SADD new {}\nSADD newer a => 1", "m".repeat(500_000)));
        assert_eq!(["evicted_keys", "expired_subkeys"].map(|field| node.info(field)), ["0", "0"]);
    }
}

fn only_a_writer_waits_for_a_flush() {
    // The thread that frees in the background could finish first, but hardly five times in a row.
    let has_waited = (0..5).any(|_| {
        let mut node = Node::new("");
        let writer = node.connect();
        node.expect(
            "EVAL \"for n = 1, 200000 do redis.call('SADD', n, string.rep('m', 200)) end\" 0",
        );
        lower_limit(&mut node, 30_000_000);
        node.expect("FLUSHALL ASYNC");
        let mut input = [request("SADD k a"), request("SCARD k")].concat();
        node.feed(writer, &mut input);
        let has_waited = node.is_held(writer);
        node.expect(&format!("SCARD k => {}", u8::from(!has_waited)));
        while !input.is_empty() {
            node.executor.tick();
            node.feed(writer, &mut input);
        }
        assert_eq!(node.drain(writer), "1 1");
        has_waited
    });
    assert!(has_waited);
}

fn a_writer_that_is_put_off_keeps_its_own_messages() {
    let mut node = Node::new("--notify-keyspace-events Ex");
    let writer = node.connect();
    node.expect(
        "EVAL \"for n = 1, 50000 do redis.call('SADD', n, 'a') redis.call('PEXPIRE', n, 1) end\" 0",
    );
    node.ask_as(writer, "HELLO 3");
    node.ask_as(writer, "PSUBSCRIBE *");
    node.pass(2);
    lower_limit(&mut node, 1_000_000);
    node.feed(writer, &mut request("SADD k a"));
    assert!(node.is_held(writer));
    node.expect("PING => PONG");
    assert!(node.drain(writer).starts_with(">[pmessage * __keyevent@0__:expired"));
}

fn eviction_does_not_chase_its_messages() {
    for listening in ["CLIENT TRACKING ON", "CLIENT TRACKING ON BCAST", "PSUBSCRIBE *"] {
        let mut node = Node::new("--maxmemory-policy allkeys-lru --notify-keyspace-events KEe");
        let keys: Vec<_> = (0..300).map(|key| format!("{key:01000}")).collect();
        keys.iter().for_each(|key| node.expect(&format!("SADD {key} a")));
        let listeners: Vec<_> = (0..10).map(|_| node.connect()).collect();
        for &listener in &listeners {
            node.ask_as(listener, "HELLO 3");
            node.ask_as(listener, listening);
            node.ask_as(listener, &format!("EXISTS {}", keys.join(" ")));
        }
        drop(keys);
        lower_limit(&mut node, 40_000);
        for _ in 0..3 {
            node.settle();
            node.expect("SADD new a");
        }
        for listener in listeners {
            assert_ne!(node.drain(listener), "");
        }
        node.settle();
        let evicted = node.info_number("evicted_keys");
        assert!((10..50).contains(&evicted), "{listening}: {evicted}");
    }
}

#[test]
fn each_policy_evicts_its_own_keys_and_no_more_than_needed() {
    growth_is_refused_while_reads_and_deletes_go_on();
    eviction_does_not_chase_its_messages();
    what_has_expired_goes_first();
    what_has_expired_in_a_shared_set_costs_no_key();
    a_writer_that_is_put_off_keeps_its_own_messages();
    for (policy, evicts_persistent, takes_used) in [
        ("allkeys-lru", true, false),
        ("allkeys-lfu", true, false),
        ("allkeys-random", true, true),
        ("volatile-lru", false, false),
        ("volatile-lfu", false, false),
        ("volatile-random", false, true),
        ("volatile-ttl", false, true),
    ] {
        let (mut node, lost) = after_eviction(policy);
        assert!((40..60).contains(&lost.len()), "{policy}: {lost:?}");
        assert_eq!(lost.iter().any(|&key| !has_ttl(key)), evicts_persistent, "{policy}");
        assert_eq!(lost.iter().any(|&key| is_in_use(key)), takes_used, "{policy}");
        assert_eq!(lost.iter().copied().eq(0..lost.len()), policy == "volatile-ttl", "{policy}");
        node.expect("SADD new 1 => 1\nDEL new\nCONFIG SET maxmemory 1");
        node.settle();
        let spared = if evicts_persistent { 0 } else { KEYS / 2 };
        node.expect(&format!("SADD new 1 => {OOM}\nDBSIZE => {spared}"));
    }
    only_a_writer_waits_for_a_flush();
}
