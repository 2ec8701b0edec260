//! Tests that batches of pipelined requests write the change journal as single requests do: the
//! AOF, replicas, notifications, tracking and WATCH get the same from both.

mod support;

use setd::internal::executor::ClientId;
use support::memory::Node;
use support::pipelines::runs_of_requests;
use support::{Ask, pipeline, request, wait_for};
use tempfile::TempDir;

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
