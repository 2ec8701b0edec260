//! Tests that requests have the same effects in a pipeline, where they may run as batches, as one
//! at a time: for their client, for other clients that observe them, in the AOF and on replicas.

mod support;

use rand::prelude::*;
use rand::rngs::SmallRng;
use setd::internal::executor::ClientId;
use support::memory::Node;
use support::{Ask, pipeline, request, wait_for};
use tempfile::TempDir;

/// Returns long runs of one command, on one key or on several, with one of the `interruptions` now
/// and then.
fn runs_of_requests(interruptions: &[&str]) -> Vec<String> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut requests = Vec::new();
    for _ in 0..120 {
        let command = ["SADD", "SADD", "sadd", "SISMEMBER", "SISMEMBER"].choose(&mut rng).unwrap();
        let mut key = "ids";
        let chance_of_other_key = *[0.0, 0.05, 0.8].choose(&mut rng).unwrap();
        for position in 0..rng.random_range(1..70) {
            if position == 0 || rng.random_bool(chance_of_other_key) {
                let last = if *command == "SISMEMBER" { "none" } else { "ended" };
                key = ["ids", "users", "dated", "ended", last].choose(&mut rng).unwrap();
            }
            let prefix = if key == "ids" { "" } else { "user:" };
            requests.push(format!("{command} {key} {prefix}{}", rng.random_range(0..700)));
        }
        requests.push(format!("{command} {key} {}", "1".repeat(rng.random_range(1..3) * 300)));
        requests.push(format!("{command} {key} 1 2"));
        requests.extend(interruptions.choose(&mut rng).map(ToString::to_string));
    }
    requests
}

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

/// A server with an AOF, and with a client that receives the replication stream.
struct Primary {
    node: Node,
    replica: ClientId,
    directory: TempDir,
}

impl Primary {
    fn new(appendfsync: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut node = Node::new(&format!(
            "--dir {} --appendonly yes --appendfsync {appendfsync} --appenddirname aof \
             --set-max-listpack-entries 16",
            directory.path().display()
        ));
        node.executor.load().unwrap();
        let replica = node.connect();
        node.feed(replica, &mut request("PSYNC ? -1"));
        wait_for("the replica", || {
            node.settle();
            node.take_output(replica, usize::MAX);
            node.info("slave0").contains("state=online")
        });
        node.take_output(replica, usize::MAX);
        Self { node, replica, directory }
    }

    /// Returns the commands in the incremental AOF file.
    fn aof(&mut self) -> Vec<u8> {
        self.node.executor.flush_aof();
        let files = std::fs::read_dir(self.directory.path().join("aof")).unwrap();
        let mut paths = files.map(|file| file.unwrap().path());
        let incremental = paths.find(|path| path.to_string_lossy().ends_with(".incr.aof"));
        std::fs::read(incremental.unwrap()).unwrap()
    }
}

/// Feeds each input in turn to a [`Primary`] whose sets have expired in part. Returns the bytes that
/// reach the client, a second client that has run `observer_setup`, the replica and the AOF.
fn journaled_outcome(
    appendfsync: &str,
    setup: &str,
    observer_setup: &str,
    inputs: Vec<Vec<u8>>,
) -> [Vec<u8>; 4] {
    let mut primary = Primary::new(appendfsync);
    let node = &mut primary.node;
    let observer = node.connect();
    // More members expire in `users` than one access deletes.
    let users: Vec<_> = (0..600).map(|number| format!("user:{number}")).collect();
    node.expect(&format!("SADD users stays\nSADDEX users PX 10 MEMBERS 600 {}", users.join(" ")));
    node.expect("SADD dated stays\nSADDEX dated PX 10 MEMBERS 3 user:1 user:2 user:3");
    node.expect("SADD ended user:1\nPEXPIRE ended 10");
    node.expect(setup);
    for command in observer_setup.lines() {
        node.ask_as(observer, command);
    }
    node.pass(20);

    for mut input in inputs {
        node.feed(node.client, &mut input);
        assert!(input.is_empty());
    }
    let [replies, observed, stream] =
        [node.client, observer, primary.replica].map(|id| node.take_output(id, usize::MAX));
    [replies, observed, stream, primary.aof()]
}

/// Asserts that `requests` have the same effects pipelined as singly. Returns what the client, the
/// observer, the replica and the AOF got.
#[track_caller]
fn assert_journaled_alike(setup: &str, observer_setup: &str, requests: &[String]) -> [String; 4] {
    let [outcome, _] = ["no", "always"].map(|appendfsync| {
        let run = |inputs| journaled_outcome(appendfsync, setup, observer_setup, inputs);
        let singly = run(requests.iter().map(|it| request(it)).collect());
        let together = run(vec![pipeline(requests)]);
        for (position, name) in ["replies", "onlooker", "replica", "AOF"].iter().enumerate() {
            assert!(singly[position] == together[position], "{name}, appendfsync {appendfsync}");
        }
        singly.map(|bytes| String::from_utf8(bytes).unwrap())
    });
    outcome
}

#[test]
fn the_aof_and_replicas_get_the_same_bytes() {
    let requests = runs_of_requests(&["DEL ids", "SELECT 1", "SELECT 0", "SELECT 0"]);
    let [_, _, stream, aof] = assert_journaled_alike("", "", &requests);
    assert!(stream.matches("SADD").count() > 1000 && aof.matches("SADD").count() > 1000);
    let requests = runs_of_requests(&["CLIENT REPLY OFF", "CLIENT REPLY SKIP", "CLIENT REPLY ON"]);
    assert_journaled_alike("CONFIG SET maxmemory-policy allkeys-lfu", "", &requests);
}

#[test]
fn lazy_expiry_inside_a_batch_is_replayed_with_its_own_request() {
    for command in ["SADD", "SISMEMBER"] {
        let requests = ["a", "b", "dated", "dated", "b", "ended", "ended", "users", "users", "a"];
        let requests = (0..).zip(requests).map(|(n, key)| format!("{command} {key} user:{n}"));
        let [_, _, stream, _] = assert_journaled_alike("", "", &requests.collect::<Vec<_>>());
        assert!(stream.contains("SREM") && stream.contains("DEL"));
    }
}

#[test]
fn notifications_and_invalidations_keep_their_order() {
    let requests = runs_of_requests(&["DEL ids", "SCARD users"]);
    let setup = "CONFIG SET notify-keyspace-events KEAmnST\nHELLO 3\nPSUBSCRIBE *";
    let [replies, observed, ..] = assert_journaled_alike(setup, "PSUBSCRIBE *", &requests);
    assert!(replies.contains("keymiss") && observed.contains("subkeyspace"));

    let broadcast = "HELLO 3\nCLIENT TRACKING ON BCAST";
    let reader = "HELLO 3\nCLIENT TRACKING ON\nSCARD ids\nSCARD dated";
    for (setup, observer_setup) in [(broadcast, reader), (reader, broadcast)] {
        let [replies, observed, ..] = assert_journaled_alike(setup, observer_setup, &requests);
        assert!(replies.contains("invalidate") && observed.contains("invalidate"));
    }
}

#[test]
fn a_batch_trips_a_watch_only_if_it_adds_a_member() {
    for (member, reply) in [("old", "*0\r\n"), ("new", "*-1\r\n")] {
        let requests = format!("SADD a 1,SADD k old,SADD k {member},SADD a 2,MULTI,EXEC");
        let requests: Vec<_> = requests.split(',').map(String::from).collect();
        let [replies, ..] = assert_journaled_alike("SADD k old\nWATCH k", "", &requests);
        assert!(replies.ends_with(reply), "{replies}");
    }
}

#[test]
fn a_failed_sync_refuses_only_the_requests_of_a_batch_that_wrote() {
    let mut primary = Primary::new("always");
    let node = &mut primary.node;
    node.expect("SADD k old");
    // A file in the place of the AOF's directory keeps the server from writing a new AOF.
    let aof_directory = primary.directory.path().join("aof");
    std::fs::remove_dir_all(&aof_directory).unwrap();
    std::fs::write(&aof_directory, "").unwrap();
    let members = ["old", "old", "a", "old", "b", "c", "old"];
    node.feed(node.client, &mut pipeline(members.map(|member| format!("SADD k {member}"))));
    let replies = String::from_utf8(node.take_output(node.client, usize::MAX)).unwrap();
    let are_refused: Vec<_> = replies.lines().map(|it| it.starts_with("-MISCONF")).collect();
    assert_eq!(are_refused, members.map(|member| member != "old"), "{replies}");
}

/// Whether 32 pipelined requests run as one request and a batch. A turn ends when its client has
/// over 1 MiB of output, which is checked after single requests but not inside a batch. So the
/// output is first filled until it has room for just one reply.
fn is_batched(node: &mut Node, command: &str) -> bool {
    let filler = "x".repeat((1 << 20) - "$1048560\r\n\r\n:1\r\n".len());
    node.feed(node.client, &mut request(&format!("ECHO {filler}")));
    let input = pipeline((0..32).map(|member| format!("{command} k {member}")));
    let turn = node.executor.process(node.client, &input);
    node.take_output(node.client, usize::MAX);
    turn.consumed == input.len()
}

#[test]
fn batches_form_with_an_aof_a_replica_and_listeners() {
    for appendfsync in ["everysec", "always"] {
        let mut primary = Primary::new(appendfsync);
        let node = &mut primary.node;
        assert!(is_batched(node, "SADD") && is_batched(node, "SISMEMBER"));

        node.expect("DEL k\nCONFIG SET notify-keyspace-events KEA");
        let observer = node.connect();
        for command in ["HELLO 3", "CLIENT TRACKING ON BCAST", "WATCH k", "PSUBSCRIBE *"] {
            node.ask_as(observer, command);
        }
        assert!(is_batched(node, "SADD") && is_batched(node, "SISMEMBER"));

        let monitor = node.connect();
        node.ask_as(monitor, "MONITOR");
        assert!(!is_batched(node, "SADD") && !is_batched(node, "SISMEMBER"));
    }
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
