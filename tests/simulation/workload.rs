//! The requests that the simulation's clients send.

use rand::prelude::*;

use crate::support::memory::Node;
use crate::support::patterns::{USER, UUID};
use crate::support::{Ask, request};

/// Which writes a seed favours. Some faults show only while little else happens to a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mix {
    /// Many writes, of every kind.
    Churn,
    /// Fewer writes, most of which add a member that expires soon.
    Expiry,
}

impl Mix {
    /// Returns the share of reads among the requests to a primary.
    pub fn share_of_reads(self) -> f64 {
        if self == Self::Churn { 0.3 } else { 0.7 }
    }
}

fn key(rng: &mut StdRng) -> String {
    format!("k{}", rng.random_range(0..4))
}

fn operation(rng: &mut StdRng) -> &'static str {
    ["SINTER", "SUNION", "SUNION", "SDIFF"].choose(rng).unwrap()
}

/// Returns random members with their count in front. Many members make a set large enough to be
/// shared with a job instead of copied.
fn members(rng: &mut StdRng) -> String {
    let count = *[1, 1, 2, 30, 250].choose(rng).unwrap();
    let member = |_| {
        let names = [|n: u64| n.to_string(), |n| format!("m{n}"), USER, UUID];
        names.choose(rng).unwrap()(rng.random_range(0..150))
    };
    format!("{count} {}", (0..count).map(member).collect::<Vec<_>>().join(" "))
}

pub fn random_read(rng: &mut StdRng) -> String {
    let (a, b) = (key(rng), key(rng));
    match rng.random_range(0..13) {
        0 | 1 => format!("SMEMBERS {a}"),
        2 => format!("{} {a} {b}", operation(rng)),
        3 => format!("{}CARD 2 {a} {b} LIMIT {}", operation(rng), [0, 0, 20].choose(rng).unwrap()),
        4 => format!("SORT_RO {a} ALPHA LIMIT 3 40"),
        5 => format!("SRANDMEMBER {a} 1000"),
        6 => format!("SSCAN {a} 0 COUNT 100000 MATCH *1*"),
        7 => "DBSIZE".to_owned(),
        8 => format!("SQUERY '$1 ^ $2' 2 {a} {b} {}", ["", "DESC LIMIT 30"].choose(rng).unwrap()),
        9 => format!("SQUERYCARD '($1 | $2) - $3' 3 {a} {b} k0"),
        10 => format!("SQUERYFACETS '$1 - $2' 4 {a} {b} k0 k1"),
        _ => format!("SCARD {a}"),
    }
}

/// Returns a random write whose effect is deterministic, so that the model does the same.
fn random_write(rng: &mut StdRng, payload: &str) -> String {
    let (a, b, c) = (key(rng), key(rng), key(rng));
    let counted = members(rng);
    let (_, members) = counted.split_once(' ').unwrap();
    let time = rng.random_range(1..3000);
    let db = rng.random_range(0..2);
    match rng.random_range(0..40) {
        0..7 => format!("{}STORE {a} {b} {c}", operation(rng)),
        7..9 => format!("SQUERYSTORE {a} '($1 ^ $2) | ($1 & $3)' 3 {b} {c} k0"),
        9..11 => format!("COPY {a} {b} DB {db} {}", ["", "REPLACE"].choose(rng).unwrap()),
        11 => format!("RESTORE {a} {} {payload} REPLACE", time * db),
        12 => format!("SREM {a} {members}"),
        13 => format!("SMOVE {a} {b} m{}", time % 200),
        14 => format!("PEXPIRE {a} {time}"),
        15 => format!("RENAME {a} {b}"),
        16 => format!("MOVE {a} {db}"),
        17 => format!("DEL {a}"),
        18 => ["FLUSHDB", "SWAPDB 0 1", "SWAPDB 0 1"].choose(rng).unwrap().to_string(),
        19 => format!("PEXPIRE {a} 100000"),
        20 => format!("SPEXPIRE {a} {time} MEMBERS {counted}"),
        21 => format!("SPERSIST {a} MEMBERS {counted}"),
        22 => format!("EVAL \"return redis.call('SADD', KEYS[1], {time})\" 1 {a}"),
        23 => format!("EVAL \"return redis.call('SADD', '{a}', {time})\" 0"),
        24 => format!("CONFIG SET worker-threads {}", [0, 1, 2, 2, 3, 3].choose(rng).unwrap()),
        25..31 => format!("SADDEX {a} PX {time} MEMBERS {counted}"),
        _ => format!("SADD {a} {members}"),
    }
}

/// Returns one write, or the requests of a watched transaction.
pub fn random_writes(rng: &mut StdRng, mix: Mix, payload: &str) -> Vec<String> {
    if mix == Mix::Expiry && rng.random_bool(0.7) {
        let (key, milliseconds) = (key(rng), rng.random_range(1..200));
        return vec![format!("SADDEX {key} PX {milliseconds} MEMBERS 1 brief{milliseconds}")];
    } else if rng.random_range(0..7) > 0 {
        return vec![random_write(rng, payload)];
    }
    vec![
        format!("WATCH {}", key(rng)),
        "MULTI".to_owned(),
        random_write(rng, payload),
        format!("SCARD {}", key(rng)),
        random_write(rng, payload),
        "EXEC".to_owned(),
    ]
}

/// Returns the keys that a read names.
pub fn keys_of(read: &str) -> impl Iterator<Item = &str> {
    read.split(' ').filter(|word| word.starts_with('k'))
}

/// Normalizes a reply for comparison. Only SORT and EXEC promise an order.
pub fn comparable(request: &str, reply: &str) -> String {
    let mut words: Vec<_> = reply.split([' ', '[', ']']).collect();
    if !request.starts_with("SORT") && request != "EXEC" {
        words.sort_unstable();
    }
    words.join(" ")
}

/// Returns the DUMP payload of a large set, quoted.
pub fn large_payload() -> String {
    let mut node = Node::new("");
    let members: Vec<_> = (0..150).map(|number| format!("m{number}")).collect();
    node.expect(&format!("SADD k {}", members.join(" ")));
    node.feed(node.client, &mut request("DUMP k"));
    let reply = node.take_output(node.client, usize::MAX);
    let start = reply.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let quoted: String =
        reply[start..reply.len() - 2].iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("\"{quoted}\"")
}
