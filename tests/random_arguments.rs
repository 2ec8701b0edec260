//! Fuzzes every command with random arguments.

mod support;

use rand::prelude::*;
use setd::internal::{Quoted, split_words};
use support::Ask;
use support::memory::Node;

#[test]
fn every_command_answers_random_arguments() {
    const WORDS: &str = "a a b 0 1 1 2 3 -1 100 '' * x 9223372036854775807 -9223372036854775808 4294967296 MEMBERS MEMBERS \
        LIMIT COUNT MATCH EX PXAT NX GT DB REPLACE ON OFF BCAST PREFIX REDIRECT TYPE ID BY GET # \"return 1\"";
    let words: Vec<_> = split_words(WORDS.as_bytes())
        .unwrap()
        .iter()
        .map(|word| Quoted(word).to_string())
        .collect();
    let (rng, mut node) = (&mut StdRng::seed_from_u64(2), Node::new(""));
    // These commands would stop or pause the server, write files, or open connections.
    let unsafe_here = [
        "shutdown",
        "save",
        "bgsave",
        "bgrewriteaof",
        "client|pause",
        "replicaof",
        "slaveof",
        "sync",
        "psync",
    ];
    let mut names = support::sorted(&node.ask("COMMAND LIST"));
    names.retain(|name| {
        !unsafe_here.contains(&name.as_str()) && name != "command" && name != "client"
    });
    for _ in 0..3000 {
        let client = node.connect();
        node.ask_as(client, "SADD a 1 2 x");
        for _ in 0..40 {
            let arguments: Vec<_> =
                (0..rng.random_range(0..7)).map(|_| words.choose(rng).unwrap().as_str()).collect();
            node.ask_as(
                client,
                &format!(
                    "{} {}",
                    names.choose(rng).unwrap().replace('|', " "),
                    arguments.join(" ")
                ),
            );
        }
        node.executor.disconnect(client);
        node.pass(rng.random_range(0..2000));
        node.settle();
    }
    let client = node.connect();
    assert_eq!(node.ask_as(client, "PING"), "PONG");
}
