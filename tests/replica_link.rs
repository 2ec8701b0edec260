//! Tests of a replica in memory, against a primary that the test plays byte by byte.

mod support;

use setd::internal::executor::{ClientId, Peer};
use support::memory::Node;
use support::{Ask, pipeline, wait_for};
use tempfile::TempDir;

const GREETING: &str = "+PONG\r\n+OK\r\n+OK\r\n";
const REDIS_ID: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
const OTHER_REDIS_ID: &str = "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb";
const SETD_ID: &str = "5e7d0001cccccccccccccccccccccccccccccccc";
const A_STRING: &[u8] = b"\x00\x04text\x01v";
const BY_SETD: &[u8] = b"\xfa\x08setd-ver\x050.1.0";

/// Returns the answer to PSYNC and an RDB snapshot, which holds `records` and the set `k` with the
/// member 7.
fn full_sync(id: &str, records: &[u8]) -> Vec<u8> {
    let snapshot = [b"REDIS0011", records, b"\x02\x01k\x01\x017\xff", &[0; 8]].concat();
    [format!("+FULLRESYNC {id} 0\r\n${}\r\n", snapshot.len()).into_bytes(), snapshot].concat()
}

fn resumption(id: &str) -> Vec<u8> {
    format!("+CONTINUE {id}\r\n").into_bytes()
}

struct Replica {
    node: Node,
    link: Option<ClientId>,
    /// The last PSYNC request that the replica sent.
    psync: String,
    directory: TempDir,
}

impl Ask for Replica {
    fn ask(&mut self, command: &str) -> String {
        self.node.ask(command)
    }
}

impl Replica {
    fn new(flags: &str) -> Self {
        Self::start_in(TempDir::new().unwrap(), flags)
    }

    fn start_in(directory: TempDir, flags: &str) -> Self {
        let dir = directory.path().display();
        let mut node = Node::new(&format!("--dir {dir} --replicaof primary 1 {flags}"));
        node.executor.load().unwrap();
        Self { node, link: None, psync: String::new(), directory }
    }

    fn synchronised(records: &[u8]) -> Self {
        let mut replica = Self::new("");
        replica.connect(&full_sync(REDIS_ID, records));
        replica
    }

    /// Ends the last connection, and answers the next one's PSYNC with `answer`. Returns how many
    /// whole seconds the replica waited.
    fn connect(&mut self, answer: &[u8]) -> i64 {
        self.connect_with(GREETING, answer)
    }

    fn connect_with(&mut self, greeting: &str, answer: &[u8]) -> i64 {
        if let Some(link) = self.link.take() {
            self.node.executor.disconnect(link);
        }
        let began = self.node.time.get();
        let address = (0..1000).find_map(|_| {
            self.node.pass(100);
            self.node.settle();
            self.node.executor.dial()
        });
        let link = self.node.executor.dialed(&address.unwrap(), Ok(Peer::default())).unwrap();
        self.link = Some(link);
        self.send(greeting.as_bytes());
        self.psync = self.node.drain(link).rsplit('[').next().unwrap().replace(']', "");
        self.send(answer);
        wait_for("the load", || {
            self.node.settle();
            self.info("async_loading") == "0"
        });
        (self.node.time.get() - began) / 1000
    }

    fn send(&mut self, bytes: &[u8]) {
        self.node.feed(self.link.unwrap(), &mut bytes.to_vec());
    }

    fn stream(&mut self, commands: &[&str]) {
        self.send(&pipeline(commands));
    }

    fn is_up(&mut self) -> bool {
        self.info("master_link_status") == "up"
    }

    fn priority(&mut self) -> usize {
        self.info_number("slave_priority")
    }
}

#[test]
fn the_old_data_stays_until_a_snapshot_is_whole() {
    let mut replica = Replica::synchronised(b"\x02\x03old\x01\x011");
    let whole = full_sync(OTHER_REDIS_ID, b"");
    let mut damaged = whole.clone();
    *damaged.last_mut().unwrap() ^= 1;
    for broken in [&whole[..whole.len() - 1], &damaged] {
        replica.connect(broken);
        replica.expect("EXISTS old => 1");
    }
    replica.connect(&whole);
    replica.expect("KEYS * => [k]");
}

#[test]
fn commands_of_other_types_are_skipped_and_the_sets_that_they_replace_go() {
    let harmless = [
        "LPUSH list k",
        "MSETEX 1 other k PXAT 4102444800000",
        "JSON.SET document $ k",
        "FUTUREADD other 1",
        "SETFUTURE other 1",
        "SOME.MODULE other 1",
    ];
    let replacing = ["SET k text", "MSETEX 2 other v k v KEEPTTL", "BITROAROP NOT k other"];
    for command in harmless.into_iter().chain(replacing) {
        let mut replica = Replica::synchronised(b"");
        assert_eq!(replica.priority(), 100);
        replica.stream(&[command, "SADD after 1"]);
        let kept = usize::from(harmless.contains(&command));
        replica.expect(&format!("EXISTS k => {kept}\nEXISTS after => 1"));
        assert_eq!(replica.info("replica_skipped_commands"), "1", "{command}");
        assert_eq!(replica.priority(), 0);

        replica.connect(&resumption(REDIS_ID));
        let next = pipeline([command, "SADD after 1"]).len() + 1;
        assert_eq!(replica.psync, format!("PSYNC {REDIS_ID} {next}"));
    }
}

#[test]
fn other_names_of_commands_on_sets_are_applied() {
    let mut replica = Replica::synchronised(b"");
    let body = b"\x02\x01\x01m\x0a\x00";
    let checksum = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, body).to_le_bytes();
    let payload = [&body[..], &checksum].concat();
    replica.stream(&[
        "DELEX k",
        &format!("RESTORE-ASKING new 0 {}", setd::internal::Quoted(&payload)),
    ]);
    replica.expect("KEYS * => [new]\nSMEMBERS new => [m]");
    assert_eq!(replica.priority(), 100);
}

#[test]
fn an_unknown_command_that_could_change_a_set_leads_to_a_snapshot() {
    for command in [
        "FUTUREDEL other k",
        "SOME.MODULE k",
        "SFUTURE k 7",
        "SFUTURE new 7",
        "TRIMSLOTS RANGES 1 0 5",
        "CLUSTER FLUSHSLOT 5",
        "FUTUREWIPE",
        "EVAL \"return 1\" 0",
        "ECHO \"setd:2 SPERSIST\"",
    ] {
        let mut replica = Replica::synchronised(b"");
        replica.stream(&[command, "SADD k 9"]);
        let name = command.split(' ').next().unwrap();
        assert!(replica.info("master_link_last_error").contains(name), "{command}");
        replica.expect("SMEMBERS k => [7]");
        assert_eq!(replica.priority(), 0);
        replica.connect(b"");
        assert_eq!(replica.psync, "PSYNC ? -1");
    }
}

#[test]
fn snapshots_that_keep_ending_the_same_way_come_once_a_minute() {
    let sound = full_sync(REDIS_ID, b"");
    let unknown_type = full_sync(REDIS_ID, b"\x63");
    let cases: [(&[u8], &[&str], _); 4] = [
        (&sound, &["SFUTURE k"], [0, 0, 2, 8, 30, 60, 60]),
        (&unknown_type, &[], [0, 0, 2, 8, 30, 60, 60]),
        (&sound[..60], &[], [0, 0, 0, 2, 8, 30, 60]),
        (&sound, &[], [0, 0, 0, 2, 8, 30, 60]),
    ];
    for (answer, commands, expected) in cases {
        let mut replica = Replica::new("--repl-timeout 1000");
        let mut round = |answer: &[u8], commands: &[&str], seconds: usize| {
            let waited = replica.connect(answer);
            for _ in 0..seconds {
                replica.node.pass(1000);
                replica.node.settle();
            }
            replica.stream(commands);
            waited
        };
        assert_eq!([(); 7].map(|()| round(answer, commands, 0)), expected);
        // A link that has held for a minute starts afresh.
        round(&sound, &[], 62);
        assert_eq!([(); 2].map(|()| round(answer, commands, 0)), [0, 0]);
    }
}

#[test]
fn a_primary_that_restarts_often_is_replicated_without_delay() {
    let mut replica = Replica::new("");
    for restart in 0..10 {
        assert_eq!(replica.connect(&full_sync(&format!("{restart:040}"), b"")), 0);
        replica.node.pass(1000);
        replica.node.settle();
    }
}

#[test]
fn a_partial_copy_has_priority_0_until_a_primary_shows_it_to_be_whole() {
    let mut replica = Replica::synchronised(A_STRING);
    assert_eq!(replica.priority(), 0);
    replica.expect(
        "CONFIG SET replica-priority 5
        PSYNC any 1 FAILOVER => -ERR this replica holds only its primary's sets...",
    );
    assert_eq!(replica.priority(), 0);
    replica.connect(&resumption(OTHER_REDIS_ID));
    assert_eq!(replica.priority(), 0);

    let mut replica = Replica::start_in(replica.directory, "");
    assert_eq!(replica.priority(), 0);
    replica.connect(&full_sync(REDIS_ID, b""));
    assert_eq!(replica.priority(), 100);
    replica.expect("PSYNC any 1 FAILOVER => -ERR PSYNC FAILOVER replid must match my replid.");
    assert_eq!(Replica::start_in(replica.directory, "").priority(), 100);
}

#[test]
fn a_replica_that_has_asked_for_its_first_snapshot_is_not_offered_for_promotion() {
    for answer in [b"", &full_sync(REDIS_ID, b"")[..60], &full_sync(REDIS_ID, b"\x63")] {
        let mut replica = Replica::new("");
        replica.expect("REPLICAOF NO ONE\nSADD imported 1\nREPLICAOF primary 1");
        assert_eq!(replica.priority(), 100);
        replica.connect(answer);
        assert_eq!(replica.priority(), 0);
        assert_eq!(Replica::start_in(replica.directory, "").priority(), 0);
    }
}

#[test]
fn a_replica_of_setd_is_offered_during_its_snapshot_if_it_has_older_data() {
    for (write, priority) in [("SADD older 1", 100), ("", 0)] {
        let mut replica = Replica::new("");
        replica.expect(&format!("REPLICAOF NO ONE\n{write}\nREPLICAOF primary 1"));
        replica.connect(&full_sync(SETD_ID, BY_SETD)[..60]);
        assert_eq!(replica.priority(), priority);
    }
}

#[test]
fn a_whole_replica_is_offered_again_once_it_resumes_after_a_bad_snapshot() {
    let mut replica = Replica::synchronised(b"");
    replica.connect(&full_sync(OTHER_REDIS_ID, b"\x63"));
    assert_eq!(replica.priority(), 0);
    replica.connect(&resumption(REDIS_ID));
    assert_eq!(replica.priority(), 100);
}

#[test]
fn a_replicas_aof_holds_a_long_member_with_a_ttl_once() {
    let mut replica = Replica::new("--appendonly yes");
    replica.connect(&full_sync(SETD_ID, BY_SETD));
    let long = "m".repeat(2_000_000);
    let expiry_time = "ECHO \"setd:2 SPEXPIREAT 4102444800000\"";
    replica.stream(&["MULTI", &format!("SADD k {long}"), expiry_time, "EXEC"]);
    replica.node.settle();
    assert!(replica.info_number("aof_current_size") < 2_100_000);
    drop(replica.node);
    Replica::start_in(replica.directory, "--appendonly yes")
        .expect(&format!("SPEXPIRETIME k MEMBERS 2 7 {long} => [-1 4102444800000]"));
}

#[test]
fn the_replica_of_a_partial_copy_is_partial_until_that_is_promoted() {
    let mut replica = Replica::new("");
    replica.connect(&full_sync(SETD_ID, &[BY_SETD, b"\xfa\x11setd-partial-copy\x011"].concat()));
    assert_eq!(replica.priority(), 0);
    replica.connect(&resumption(SETD_ID));
    assert_eq!(replica.priority(), 0);
    replica.connect(&resumption(&SETD_ID.replace('c', "d")));
    assert_eq!(replica.priority(), 100);
}

#[test]
fn expiry_times_are_not_carried_into_a_stream_that_redis_has_taken_over() {
    let expiry_time = ["ECHO \"setd:1 SPEXPIREAT k 4102444800000 MEMBERS 1 7\""];
    for is_set_before in [true, false] {
        let mut replica = Replica::new("");
        replica.connect(&full_sync(SETD_ID, BY_SETD));
        replica.stream(if is_set_before { &expiry_time } else { &[] });
        replica.connect(&resumption(REDIS_ID));
        assert_eq!(replica.is_up(), !is_set_before);
        // Redis passes on what it ignored before its promotion.
        replica.stream(&expiry_time);
        assert!(!replica.is_up());
        replica.connect(&full_sync(REDIS_ID, b""));
        assert_eq!(replica.psync, "PSYNC ? -1");
        replica.expect("STTL k MEMBERS 1 7 => [-1]");
    }
}

#[test]
fn a_stream_of_setd_that_came_through_redis_is_resumed_only_there() {
    let mut replica = Replica::new("");
    replica.connect(&full_sync(SETD_ID, b""));
    assert_ne!(replica.info("master_replid"), SETD_ID);
    replica.connect(&resumption(SETD_ID));
    assert_eq!(replica.psync, format!("PSYNC {SETD_ID} 1"));
    replica.expect("REPLICAOF elsewhere 2");
    replica.connect(b"");
    assert_eq!(replica.psync, "PSYNC ? -1");
}

#[test]
fn a_primary_may_refuse_ping_and_options_but_not_the_stream() {
    let mut replica = Replica::new("");
    let greeting =
        "-NOPERM no ping\r\n-NOPERM no replconf\r\n-ERR Unrecognized REPLCONF option\r\n";
    replica.connect_with(greeting, b"-NOPERM no psync\r\n");
    assert!(replica.info("master_link_last_error").contains("PSYNC"));
    replica.connect_with(greeting, &full_sync(REDIS_ID, b""));
    assert!(replica.is_up());
}

#[test]
fn the_stream_is_not_held_to_the_limits_for_clients() {
    let mut replica = Replica::new("--client-query-buffer-limit 1mb --proto-max-bulk-len 1mb");
    replica.connect(&full_sync(REDIS_ID, b""));
    let mut input = Vec::new();
    for chunk in pipeline([format!("SADD k {}", "m".repeat(3 << 20))]).chunks(1 << 19) {
        input.extend(chunk);
        replica.node.feed(replica.link.unwrap(), &mut input);
    }
    replica.expect("SCARD k => 2");
}
