//! Tests of *jobs*, which are long commands that run on worker threads. Most tests hold the
//! workers' tasks back and decide when each runs.

mod caller;
mod concurrency;
mod replicas;
mod sockets;
mod streamed_replies;
#[path = "../support/mod.rs"]
mod support;

use support::Ask;
use support::memory::Node;
use support::patterns::WORD;

/// Flags under which every command that can be a job is one, and every listing of a large set is
/// streamed.
const EAGER: &str = "--worker-threshold 0";

/// Adds one member to `key` for each of the `numbers`, with `prefix` in front.
fn fill(server: &mut impl Ask, key: &str, prefix: &str, numbers: std::ops::Range<usize>) {
    add_all(server, key, numbers.map(|number| format!("{prefix}{number}")).collect());
}

/// Like [`fill`], but with members that have no digits and so are stored as text.
fn fill_with_words(server: &mut impl Ask, key: &str, prefix: &str, numbers: std::ops::Range<u64>) {
    add_all(server, key, numbers.map(|number| format!("{prefix}{}", WORD(number))).collect());
}

fn add_all(server: &mut impl Ask, key: &str, members: Vec<String>) {
    for some in members.chunks(5000) {
        server.expect(&format!("SADD {key} {}", some.join(" ")));
    }
}

/// Returns a node that holds its tasks back, with large sets `a` and `b` of 200 members that share
/// 100.
fn with_two_sets(flags: &str) -> Node {
    let mut node = Node::new(&format!("{EAGER} --worker-threads 2 {flags}"));
    fill(&mut node, "a", "m", 0..200);
    fill(&mut node, "b", "m", 100..300);
    node.hold_tasks();
    node
}
