//! Tests how `SQUERYSTORE` is recorded in the AOF. The interoperability tests replay such records
//! on real servers.

use std::cell::Cell;
use std::rc::Rc;

use setd::internal::{Limits, ReadOutcome, RequestReader, encode_request};
use tempfile::TempDir;

use crate::add;
use crate::support::memory::{Node, START};
use crate::support::{Ask, sorted};

type Command = Vec<Vec<u8>>;

/// Returns a member that is long enough for a few thousand to make a large result.
fn member(number: usize) -> String {
    format!("{}:{number}", "member".repeat(60))
}

struct NodeWithAof {
    node: Node,
    directory: TempDir,
}

impl NodeWithAof {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut node = open(&directory);
        for (step, key) in [(2, "a"), (3, "b"), (5, "c"), (7, "d")] {
            add(&mut node, key, (0..15_000).step_by(step).map(member));
        }
        node.expect(&format!("SADD few {} x", member(6)));
        Self { node, directory }
    }

    fn log(&self) -> std::path::PathBuf {
        self.directory.path().join("setd-appendonly/setd.aof.1.incr.aof")
    }

    fn commands(&self) -> Vec<Command> {
        let bytes = std::fs::read(self.log()).unwrap();
        let mut rest = &bytes[..];
        let mut commands = Vec::new();
        let mut words = Vec::new();
        while let Ok(ReadOutcome::Array { len }) =
            RequestReader::default().read(rest, &Limits::TRUSTED, &mut words)
        {
            commands.push(words.drain(..).map(<[u8]>::to_vec).collect());
            rest = &rest[len..];
        }
        commands
    }

    /// Runs `request`, and returns the names of the commands that the AOF records for it.
    fn record(&mut self, request: &str) -> String {
        let before = self.commands().len();
        self.node.expect(request);
        let names: Vec<_> = self.commands()[before..].iter().map(|it| it[0].clone()).collect();
        String::from_utf8(names.join(&b' ')).unwrap()
    }

    /// Asserts that the AOF replays to the same data, both as it is and as Redis would run it.
    fn assert_replays(mut self) {
        let time = self.node.time.get();
        let contents = |node: &mut Node| {
            node.time.set(time);
            let keys = sorted(&node.ask("KEYS *"));
            let members = |key| sorted(&node.ask(&format!("SMEMBERS {key}")));
            (keys.clone(), keys.into_iter().map(members).collect::<Vec<_>>())
        };
        let expected = contents(&mut self.node);
        let mut plain = Vec::new();
        for command in self.commands() {
            if !command.last().unwrap().starts_with(b"setd:3 ") {
                encode_request(&mut plain, &command);
            }
        }
        let log = self.log();
        drop(self.node);
        assert!(contents(&mut open(&self.directory)) == expected);
        std::fs::write(log, plain).unwrap();
        assert!(contents(&mut open(&self.directory)) == expected);
    }
}

fn open(directory: &TempDir) -> Node {
    let flags = format!("--appendonly yes --appendfsync no --dir {}", directory.path().display());
    let mut node = Node::on_clock(&flags, &Rc::new(Cell::new(START)), 1);
    node.executor.load().unwrap();
    node
}

#[test]
fn the_record_is_one_store_a_small_result_or_steps() {
    let mut logged = NodeWithAof::new();
    for (request, record) in [
        ("r1 '$2 & ($1 & $3)' 3 a b c", "SINTERSTORE"),
        ("r2 '$2 - ($1 | $3)' 3 a b c", "SDIFFSTORE"),
        ("r3 '$1 & ($2 | $3)' 3 few b c", "RESTORE"),
        (
            "r4 '(($1 | $2) & $3) - $4' 4 a b c d",
            "MULTI ECHO SUNIONSTORE SINTERSTORE SDIFFSTORE DEL EXEC",
        ),
        ("r3 '$1 ^ $2' 2 a a", "DEL"),
        ("r3 '$1 ^ $2' 2 a a", ""),
    ] {
        assert_eq!(logged.record(&format!("SQUERYSTORE {request}")), record);
    }
    logged.assert_replays();
}

#[test]
fn steps_give_the_result_of_every_operator() {
    let mut logged = NodeWithAof::new();
    logged.node.expect("SADD setd:scratch:1 kept");
    for (number, expression) in [
        "$1 ^ $2",
        "$1 ^ $2 ^ $3 ^ $5",
        "atleast(2, $1, $2, $3)",
        "atleast(2, $1, $2, $3, $4, $1 & $2)",
        "atleast(3, $1, $1, $2 | $3, $4)",
        "atleast(4, $1, $1, $2, $2, $3, $3, $4)",
        "atleast(5, $1, $1, $1, $2, $2, $3, $3, $4, $1 | $4)",
        "atleast(6, $1, $1, $1, $2, $2, $2, $3, $4, $1 | $4, $2 | $3)",
        "($1 ^ $1) | ($2 - ($3 & $4)) | $5",
    ]
    .into_iter()
    .enumerate()
    {
        let sources = "5 a b c d setd:scratch:2";
        let record = logged.record(&format!("SQUERYSTORE r{number} '{expression}' {sources}"));
        assert!(record.starts_with("MULTI ECHO"), "{expression}: {record}");
    }
    logged.node.expect(
        "SQUERYSTORE setd:scratch:2 '$1 ^ $2' 2 a b
        MULTI
        SQUERYSTORE a '($1 ^ $2) - ($1 & $3)' 3 a b c
        SADD a behind
        SQUERYSTORE \"b\\xff \\\"\" '$1 ^ $2' 2 a b
        RENAME \"b\\xff \\\"\" renamed
        EXEC",
    );
    logged.assert_replays();
}

#[test]
fn expired_members_are_corrected_or_the_result_is_restored() {
    let mut logged = NodeWithAof::new();
    for (key, numbers) in [("a", 0..200), ("c", 0..14_000)] {
        let members: Vec<_> = numbers.map(member).collect();
        logged.node.expect(&format!(
            "SPEXPIRE {key} 10 MEMBERS {} {}",
            members.len(),
            members.join(" ")
        ));
    }
    logged.node.pass(10);
    let record = logged.record("SQUERYSTORE r1 '$1 ^ $2' 2 a b");
    assert!(record.starts_with("MULTI ECHO") && record.ends_with("DEL SADD SREM EXEC"), "{record}");
    assert_eq!(logged.record("SQUERYSTORE r2 '$1 ^ $2' 2 c d"), "RESTORE");
    logged.assert_replays();
}
