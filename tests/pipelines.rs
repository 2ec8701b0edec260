//! Tests that requests have the same effects in a pipeline, where they may run as batches, as one
//! at a time: for their client, and for other clients that observe them.
//!
//! A client over `maxmemory` waits while anything in the process is being freed in the background.
//! Servers with an AOF or a replica free things that way, so their tests are a program of their
//! own, `pipeline_journal.rs`.

mod support;

use support::memory::Node;
use support::pipelines::runs_of_requests;
use support::{Ask, pipeline, request};

/// Feeds each input in turn. Returns the replies, the output of a second client that has run
/// `observer_setup`, and the statistics and sets afterwards.
fn outcome(setup: &str, observer_setup: &str, inputs: Vec<Vec<u8>>) -> Vec<String> {
    let mut node = Node::new("--set-max-listpack-entries 16 --lfu-log-factor 0");
    let observer = node.connect();
    node.expect("SADD dated stays\nSADDEX dated PX 10 MEMBERS 3 user:1 user:2 user:3");
    node.expect("SADD ended user:1\nPEXPIRE ended 10");
    node.expect(setup);
    node.ask_as(observer, observer_setup);
    node.pass(20);

    let mut replies = Vec::new();
    for mut input in inputs {
        node.feed(node.client, &mut input);
        assert!(input.is_empty());
        replies.extend(node.take_output(node.client, usize::MAX));
    }
    let mut seen = vec![String::from_utf8(replies).unwrap(), node.drain(observer)];
    node.client = node.connect();
    for field in ["keyspace_hits", "keyspace_misses", "rdb_changes_since_last_save"] {
        seen.push(node.info(field));
    }
    for field in ["cmdstat_sadd", "cmdstat_sismember"] {
        let stats = node.info(field);
        seen.push(stats.split(',').filter(|part| !part.starts_with("usec")).collect());
    }
    for key in ["ids", "users", "dated", "ended"] {
        seen.push(node.ask(&format!("OBJECT FREQ {key}")));
        seen.push(node.ask(&format!("OBJECT ENCODING {key}")));
        seen.push(node.ask(&format!("SORT_RO {key} ALPHA")));
    }
    seen
}

#[track_caller]
fn assert_alike(setup: &str, observer_setup: &str, interruptions: &[&str]) {
    let requests = runs_of_requests(interruptions);
    let singly = outcome(setup, observer_setup, requests.iter().map(|it| request(it)).collect());
    let together = outcome(setup, observer_setup, vec![pipeline(&requests)]);
    for (position, (singly, together)) in singly.iter().zip(&together).enumerate() {
        assert!(singly == together, "{position}: {singly:.300}\nin a pipeline: {together:.300}");
    }
}

#[test]
fn replies_sets_and_counts_are_alike() {
    assert_alike("", "PING", &["DEL ids", "SELECT 1", "SELECT 0", "SELECT 0", "SCARD users"]);
    assert_alike("CONFIG SET maxmemory-policy allkeys-lfu", "PING", &["DEL ids", "DEL users"]);
}

#[test]
fn queued_silenced_and_refused_requests_are_alike() {
    assert_alike("", "PING", &["MULTI", "EXEC", "DISCARD"]);
    assert_alike("", "PING", &["CLIENT REPLY OFF", "CLIENT REPLY SKIP", "CLIENT REPLY ON"]);
    assert_alike("ACL SETUSER u on >p +@all %R~ids %W~users\nAUTH u p", "PING", &[]);
    assert_alike("", "PING", &["CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"]);
}

#[test]
fn observers_see_each_request() {
    assert_alike("", "MONITOR", &[]);
    assert_alike("CONFIG SET notify-keyspace-events KEAm", "PSUBSCRIBE *", &[]);
    assert_alike("HELLO 3\nCLIENT TRACKING ON", "PING", &[]);
    assert_alike("HELLO 3\nCLIENT TRACKING ON OPTOUT", "PING", &["CLIENT CACHING NO"]);
    let slowlog = "CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 100000";
    assert_alike(slowlog, "PING", &["SLOWLOG LEN"]);
}

#[test]
fn an_expiry_is_announced_with_the_read_that_found_it() {
    let setup = "CONFIG SET notify-keyspace-events Ex\nHELLO 3\nPSUBSCRIBE *";
    let requests =
        ["none", "none", "ended", "dated", "none"].map(|key| format!("SISMEMBER {key} m"));
    let singly = outcome(setup, "PING", requests.iter().map(|it| request(it)).collect());
    assert!(singly[0].contains("expired"));
    assert_eq!(outcome(setup, "PING", vec![pipeline(&requests)]), singly);
}

#[test]
fn small_sets_list_members_of_every_length() {
    let mut node = Node::new("--set-max-listpack-entries 128 --set-max-listpack-value 2000");
    let numbers = || (0..=19).map(|power| 10u64.pow(power)).chain([0, 9, 99, u64::MAX]);
    let mut sets: Vec<Vec<String>> = vec![
        (1..=120).map(|len| "x".repeat(len)).collect(),
        [99, 100, 249, 250, 999, 1000, 1999].map(|len| "x".repeat(len)).into(),
        numbers().map(|number| format!("u{number}")).collect(),
        numbers().map(|number| format!("u{number:031}!")).collect(),
        (0..20).map(|octet| format!("10.0.{}.{octet}", octet * 13)).collect(),
    ];
    for len in [5, 85, 95, 400] {
        sets.push(numbers().map(|number| format!("{}{number}.json", "p".repeat(len))).collect());
    }
    for members in sets {
        let members = members.join(" ");
        node.expect(&format!("DEL k\nSADD k {members}\nSMEMBERS k => [{members}]"));
    }
}

#[test]
fn a_first_member_alone_makes_the_same_key_as_when_it_is_named_twice() {
    let mut members = ["''", "m", "007", "-5", "\"\\xff\\xfe\"", "da39a3ee5e6b4b0d3255"]
        .map(String::from)
        .to_vec();
    members.extend([8, 9, 63, 64, 65, 300].map(|len| "x".repeat(len)));
    for flags in [
        "",
        "--set-max-listpack-entries 128",
        "--set-max-listpack-entries 1 --set-max-listpack-value 8",
        "--set-compress-strings no --set-max-intset-entries 0",
    ] {
        for member in &members {
            let [alone, twice] = [member.clone(), format!("{member} {member}")].map(|named| {
                let mut node = Node::new(&format!("{flags} --notify-keyspace-events KEAnST"));
                let observer = node.connect();
                node.ask_as(observer, "PSUBSCRIBE *");
                node.expect(&format!("SADD k {named} => 1\nSADD k {named} => 0"));
                let facts = ["OBJECT LAYOUT k", "MEMORY USAGE k", "SMEMBERS k", "INFO keysizes"];
                (facts.map(|question| node.ask(question)), node.drain(observer))
            });
            assert_eq!(alone, twice, "{flags}");
        }
    }
}
