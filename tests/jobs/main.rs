//! Long commands, on workers whose tasks end when the test says so.

mod caller;
mod replicas;
mod scenes;
mod sockets;
mod streams;
#[path = "../support/mod.rs"]
mod support;

use support::Ask;
use support::memory::Node;
use support::patterns::WORD;

/// Every command that can be a job is one, and every list of a large set is streamed.
const EAGER: &str = "--worker-threshold 0";

/// Adds `prefix` with each of the numbers.
fn fill(server: &mut impl Ask, key: &str, prefix: &str, numbers: std::ops::Range<usize>) {
    add_all(server, key, numbers.map(|number| format!("{prefix}{number}")).collect());
}

/// The same with members that stay text.
fn fill_with_words(server: &mut impl Ask, key: &str, prefix: &str, numbers: std::ops::Range<u64>) {
    add_all(server, key, numbers.map(|number| format!("{prefix}{}", WORD(number))).collect());
}

fn add_all(server: &mut impl Ask, key: &str, members: Vec<String>) {
    for some in members.chunks(5000) {
        server.expect(&format!("SADD {key} {}", some.join(" ")));
    }
}

/// A node with held tasks, and large sets `a` and `b` of 200 members that share 100.
fn with_two_sets(flags: &str) -> Node {
    let mut node = Node::new(&format!("{EAGER} --worker-threads 2 {flags}"));
    fill(&mut node, "a", "m", 0..200);
    fill(&mut node, "b", "m", 100..300);
    node.hold_tasks();
    node
}
