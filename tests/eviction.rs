//! The policies of `maxmemory`. Memory is counted for the whole process, so this program has one
//! test.

mod support;

use support::memory::Node;
use support::{Ask, sorted};

const KEYS: usize = 400;
const MEMBER_LEN: usize = 10_000;
const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

fn has_deadline(key: usize) -> bool {
    key < KEYS / 2
}

fn is_in_use(key: usize) -> bool {
    key.is_multiple_of(2)
}

/// A node whose limit has just been set some fifty keys below its use, and the keys that it lost.
fn squeezed(policy: &str) -> (Node, Vec<usize>) {
    let mut node = Node::new(&format!("--maxmemory-policy {policy} --maxmemory-samples 64"));
    for key in 0..KEYS {
        node.expect(&format!("SADD {key} {}", "m".repeat(MEMBER_LEN)));
        if has_deadline(key) {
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
    let (mut node, lost) = squeezed("noeviction");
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

#[test]
fn each_policy_evicts_its_own_keys_and_no_more_than_needed() {
    growth_is_refused_while_reads_and_deletes_go_on();
    for (policy, takes_lasting, takes_used) in [
        ("allkeys-lru", true, false),
        ("allkeys-random", true, true),
        ("volatile-lru", false, false),
        ("volatile-random", false, true),
        ("volatile-ttl", false, true),
    ] {
        let (mut node, lost) = squeezed(policy);
        assert!((40..60).contains(&lost.len()), "{policy}: {lost:?}");
        assert_eq!(lost.iter().any(|&key| !has_deadline(key)), takes_lasting, "{policy}");
        assert_eq!(lost.iter().any(|&key| is_in_use(key)), takes_used, "{policy}");
        assert_eq!(lost.iter().copied().eq(0..lost.len()), policy == "volatile-ttl", "{policy}");
        node.expect("SADD new 1 => 1\nDEL new\nCONFIG SET maxmemory 1");
        node.settle();
        let spared = if takes_lasting { 0 } else { KEYS / 2 };
        node.expect(&format!("SADD new 1 => {OOM}\nDBSIZE => {spared}"));
    }
}
