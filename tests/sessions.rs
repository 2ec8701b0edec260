//! Tests of transactions, notifications, tracking and introspection, on a clock that the tests
//! move.

mod support;

use support::memory::Node;
use support::{Ask, pipeline};

/// Runs `setup`, watches the key `k`, has another client run `change`, and returns whether EXEC
/// still runs `milliseconds` later.
fn exec_runs(setup: &str, change: &str, milliseconds: i64) -> bool {
    let mut node = Node::new("");
    let watcher = node.connect();
    node.expect(setup);
    node.ask_as(watcher, "WATCH k");
    node.expect(change);
    node.pass(milliseconds);
    node.ask_as(watcher, "MULTI");
    node.ask_as(watcher, "EXEC") == "[]"
}

#[test]
fn only_a_real_change_trips_a_watch() {
    for harmless in [
        "SADD k 1",
        "SREM k 9",
        "SPOP k 0",
        "PERSIST k",
        "SMOVE k k 1",
        "SPERSIST k MEMBERS 1 1",
        "SWAPDB 1 2",
    ] {
        assert!(exec_runs("SADD k 1 2", harmless, 0), "{harmless}");
    }
    for change in [
        "SADD k 3",
        "EXPIRE k 9",
        "SEXPIRE k 9 MEMBERS 1 1",
        "FLUSHALL",
        "SWAPDB 0 1",
        "RENAME k j",
    ] {
        assert!(!exec_runs("SADD k 1 2", change, 0), "{change}");
    }
    assert!(exec_runs("SADD other 1", "FLUSHALL", 0));
    assert!(!exec_runs("SELECT 1\nSADD k 1", "SWAPDB 0 1", 0));
    for expiry in ["PEXPIRE k 10", "SPEXPIRE k 10 MEMBERS 1 1"] {
        assert!(exec_runs(&format!("SADD k 1 2\n{expiry}"), "", 9));
        assert!(!exec_runs(&format!("SADD k 1 2\n{expiry}"), "", 11));
    }
}

#[test]
fn a_key_that_had_expired_trips_no_watch_when_it_is_swapped_in() {
    for expiry in ["PEXPIRE k 10", "SPEXPIRE k 10 MEMBERS 1 1"] {
        let mut node = Node::new("");
        node.expect(&format!("SELECT 1\nSADD k 1\n{expiry}\nSELECT 0\nWATCH k"));
        node.pass(11);
        node.expect("SWAPDB 0 1\nMULTI\nEXEC => []");
    }
}

const DECLARED_WRITE: &str = "EVAL \"#!lua\\nreturn redis.call('SADD', 'w', 1)\" 0";
const UNDECLARED_WRITE: &str = "EVAL \"return redis.call('SADD', 'w', 1)\" 0";

/// Returns the reply of EXEC when another client runs `change` after `commands` were queued.
fn exec_after(commands: &[&str], change: &str) -> String {
    let mut node = Node::new("");
    let (other, digest) = (node.connect(), node.ask("SCRIPT LOAD \"#!lua\\nreturn 1\""));
    node.expect("SADD v 1\nMULTI");
    for command in commands {
        node.expect(&format!("{} => QUEUED", command.replace("DIGEST", &digest)));
    }
    for command in change.lines() {
        assert_eq!(node.ask_as(other, command), "OK");
    }
    let reply = node.ask("EXEC");
    if reply.starts_with("-EXECABORT") {
        node.expect("CONFIG SET replica-serve-stale-data yes\nKEYS * => [v]");
    }
    reply.replace("Transaction discarded because of: ", "")
}

#[test]
fn whatever_would_refuse_a_queued_command_refuses_the_transaction() {
    let stale = "CONFIG SET replica-serve-stale-data no\nREPLICAOF primary 1";
    let cases: [(&[&str], _, _); 6] = [
        (&["SREM v 1", DECLARED_WRITE], "CONFIG SET maxmemory 1", "OOM"),
        (&["SREM v 1", "EVALSHA DIGEST 0"], "CONFIG SET maxmemory 1", "OOM"),
        (&["SCARD v", DECLARED_WRITE], "CONFIG SET min-replicas-to-write 1", "NOREPLICAS"),
        (&["SCARD v", DECLARED_WRITE], "REPLICAOF primary 1", "READONLY"),
        (&["ECHO a", "SCARD v"], stale, "MASTERDOWN"),
        (&["ECHO a", "OBJECT ENCODING v"], stale, "MASTERDOWN"),
    ];
    for (commands, change, code) in cases {
        let reply = exec_after(commands, change);
        assert!(reply.starts_with(&format!("-EXECABORT {code} ")), "{commands:?}: {reply}");
    }
}

#[test]
fn of_several_causes_a_client_and_a_script_each_hear_the_one_that_redis_names() {
    let script = r##"EVAL "return redis.pcall('SADD', 'k', 1)" 0"##;
    Node::new("--maxmemory 1 --min-replicas-to-write 1")
        .expect(&format!("SADD k 1 => -OOM...\n{script} => -NOREPLICAS..."));
    let script =
        r##"EVAL "#!lua flags=no-writes,allow-stale\nreturn redis.pcall('SADD', 'k', 1)" 0"##;
    Node::new("--replicaof primary 1 --replica-serve-stale-data no")
        .expect(&format!("SADD k 1 => -READONLY...\n{script} => -MASTERDOWN..."));
}

#[test]
fn an_admitted_transaction_is_not_refused_midway() {
    let cases: [(&[&str], _, _); 6] = [
        (&["SREM v 1", UNDECLARED_WRITE], "CONFIG SET maxmemory 1", "[1 1]"),
        (&[UNDECLARED_WRITE, "SREM v 1"], "CONFIG SET maxmemory 1", "[1 1]"),
        (&["SREM v 1", "CONFIG SET min-replicas-to-write 1", DECLARED_WRITE], "", "[1 OK 1]"),
        (&["SREM v 1", "CONFIG SET min-replicas-to-write 1", UNDECLARED_WRITE], "", "[1 OK 1]"),
        (&["SREM v 1", "REPLICAOF primary 1", "SADD v 2", UNDECLARED_WRITE], "", "[1 OK 1 1]"),
        (
            &["REPLICAOF primary 1", "EVAL_RO \"return redis.call('SCARD', 'v')\" 0"],
            "CONFIG SET replica-serve-stale-data no",
            "[OK 1]",
        ),
    ];
    for (commands, change, expected) in cases {
        assert_eq!(exec_after(commands, change), expected, "{commands:?}");
    }
    // A script that is the only writer is refused at its first write, as outside a transaction.
    assert!(exec_after(&[UNDECLARED_WRITE], "CONFIG SET maxmemory 1").starts_with("[-OOM"));
    Node::new("").expect("MULTI\nREPLICAOF primary 1\nSADD k 1\nEXEC\nSADD k 2 => -READONLY...");
}

#[test]
fn a_client_that_talks_through_a_busy_script_is_not_idle() {
    let mut node = Node::new("--timeout 3 --busy-reply-threshold 1");
    let (talker, silent) = (node.connect(), node.connect());
    node.ask("EVAL \"while true do end\" 0");
    for _ in 0..100 {
        node.pass(1000);
        assert!(node.ask_as(talker, "PING").starts_with("-BUSY"));
    }
    node.ask_as(talker, "SCRIPT KILL");
    node.executor.tick();
    assert!(node.drain(node.client).contains("killed"));
    node.settle();
    let closed = [node.client, talker, silent].map(|client| node.executor.is_cut_off(client));
    assert_eq!(closed, [false, false, true]);
}

#[test]
fn a_lowered_limit_on_tracked_keys_holds_at_once() {
    let mut node = Node::new("");
    let reader = node.connect();
    node.feed(reader, &mut pipeline(["HELLO 3", "CLIENT TRACKING ON"]));
    node.feed(reader, &mut pipeline((0..5000).map(|key| format!("SCARD {key}"))));
    node.drain(reader);
    node.expect("CONFIG SET tracking-table-max-keys 4900");
    assert_eq!(node.info("tracking_total_keys"), "4900");
    node.expect("CONFIG SET tracking-table-max-keys 10");
    node.settle();
    assert_eq!(node.drain(reader).matches("invalidate").count(), 4990);
}

#[test]
fn an_error_while_queueing_aborts_and_one_while_running_does_not() {
    Node::new("").expect(
        "MULTI
        SADD k 1 => QUEUED
        SADD k => -ERR wrong number of arguments for 'sadd' command
        EXEC => -EXECABORT Transaction discarded because of previous errors.
        MULTI
        RENAME k j
        SADD k 1
        EXEC => [-ERR no such key 1]",
    );
}

#[test]
fn the_clock_stands_still_in_a_script_however_long_it_runs() {
    let mut node = Node::new("--busy-reply-threshold 1");
    node.expect("SADD k 1\nPEXPIRE k 10");
    assert_eq!(node.ask("EVAL \"for i=1,3e7 do end return redis.call('PTTL','k')\" 0"), "");
    node.pass(1000);
    node.settle();
    assert_eq!(node.drain(node.client), "10");
    node.expect("EXISTS k => 0");
}

#[test]
fn a_script_fills_an_intset() {
    Node::new("").expect(
        "EVAL \"for i=1, 512 do redis.call('SADD', KEYS[1], i) end\" 1 integers => nil
        SCARD integers => 512
        OBJECT ENCODING integers => intset",
    );
}

#[test]
fn member_expiry_is_announced() {
    let mut node = Node::new("--notify-keyspace-events KA");
    let listener = node.connect();
    node.ask_as(listener, "SUBSCRIBE __keyspace@0__:k");
    node.expect("SADDEX k PX 10 MEMBERS 3 a b c\nSPERSIST k MEMBERS 1 b\nSPEXPIRE k 20 MEMBERS 1 b\nSEXPIRE k 0 MEMBERS 1 c");
    for _ in 0..2 {
        node.pass(10);
        node.settle();
    }
    let events = node.drain(listener).replace("[message __keyspace@0__:k ", "").replace(']', "");
    assert_eq!(events, "sadd sexpire spersist sexpire srem sexpired sexpired del");
}

#[test]
fn caches_are_invalidated_by_expiry_swaps_and_a_full_table() {
    let mut node = Node::new("--tracking-table-max-keys 2");
    node.expect(
        "HELLO 3\nSADDEX k PX 10 MEMBERS 1 a\nSADD k b\nCLIENT TRACKING ON NOLOOP\nSCARD k => 2",
    );
    node.pass(10);
    node.settle();
    assert_eq!(node.drain(node.client), ">[invalidate [k]]");
    node.expect(
        "SCARD a\nSCARD b\nSCARD c => 0 >[invalidate [a]]\nSWAPDB 0 1 => OK >[invalidate nil]",
    );
}

#[test]
fn passwords_appear_in_no_feed() {
    let mut node = Node::new("--slowlog-log-slower-than 0");
    let monitor = node.connect();
    node.ask_as(monitor, "MONITOR");
    for command in [
        "CONFIG SET timeout 0 requirepass hunter2 masterauth hunter2",
        "AUTH hunter2",
        "AUTH default hunter2",
        "HELLO 2 SETNAME n AUTH default hunter2",
        "HELLO 2 AUTH hunter2",
        "SADD shown 1",
    ] {
        node.ask(command);
    }
    for feed in [node.drain(monitor), node.ask("SLOWLOG GET")] {
        assert!(
            feed.contains("shown") && feed.contains("(redacted)") && !feed.contains("hunter2"),
            "{feed}"
        );
    }
}

#[test]
fn statistics_are_true() {
    let mut node = Node::new("");
    node.expect("SADD k 1\nSADD k 2\nSADD => -ERR...\nSPOP k x => -ERR...\nSCARD k\nSCARD none\nEXPIRE k 100");
    node.pass(7000);
    assert!(
        node.info("cmdstat_sadd").starts_with("calls=2,")
            && node.info("cmdstat_sadd").contains("rejected_calls=1")
    );
    assert!(node.info("cmdstat_spop").ends_with("failed_calls=1"));
    let fields = ["errorstat_ERR", "keyspace_hits", "keyspace_misses", "db0", "uptime_in_seconds"];
    assert_eq!(
        fields.map(|field| node.info(field)),
        ["count=2", "1", "1", "keys=1,expires=1,avg_ttl=93000,subexpiry=0", "7"]
    );
    node.expect("OBJECT IDLETIME k => 7\nTOUCH k\nOBJECT IDLETIME k => 0\nCONFIG RESETSTAT");
    assert_eq!(node.info("total_error_replies"), "0");
}

#[test]
fn replies_can_be_switched_off() {
    let mut node = Node::new("");
    let commands =
        ["CLIENT REPLY SKIP", "ECHO 1", "ECHO 2", "CLIENT REPLY OFF", "ECHO 3", "CLIENT REPLY ON"];
    node.feed(node.client, &mut pipeline(commands));
    assert_eq!(node.drain(node.client), "2 OK");
}

/// Returns a node whose set has far more expired members than one command deletes, and one member
/// that expires 10 ms later.
fn with_many_expired(flags: &str) -> Node {
    let (mut node, members) = (Node::new(flags), (0..3000).map(|n| format!("m{n}")));
    let members = members.collect::<Vec<_>>().join(" ");
    node.expect(&format!("SADDEX k PX 10 MEMBERS 3000 {members}\nSADDEX k PX 20 MEMBERS 1 late"));
    node.pass(10);
    node
}

#[test]
fn a_watch_is_tripped_only_by_members_that_expire_after_it() {
    for (milliseconds, reply) in [(9, "[]"), (10, "nil")] {
        for is_deleted in [false, true] {
            let mut node = with_many_expired("");
            node.expect("SADD k stays\nWATCH k");
            node.pass(milliseconds);
            if is_deleted {
                node.settle();
            }
            node.expect(&format!("MULTI\nEXEC => {reply}"));
        }
    }
}

#[test]
fn each_channel_for_members_has_its_format() {
    for (flag, expected) in [
        ('S', "[__subkeyspace@3__:k|x sadd|1:a,3:b,c]"),
        ('T', "[__subkeyevent@3__:sadd 3:k|x|1:a,3:b,c]"),
        ('I', "[__subkeyspaceitem@3__:k|x\na sadd] [__subkeyspaceitem@3__:k|x\nb,c sadd]"),
        ('V', "[__subkeyspaceevent@3__:sadd|k|x 1:a,3:b,c]"),
    ] {
        let mut node = Node::new(&format!("--notify-keyspace-events s{flag}"));
        let listener = node.connect();
        node.ask_as(listener, "PSUBSCRIBE *");
        node.expect("SELECT 3\nSADD k|x a b,c a\nSADD k|x a\nDEL k|x");
        assert_eq!(node.drain(listener).replace("pmessage * ", ""), expected);

        node.expect("SADD \"two\\nlines\" a");
        assert_eq!(node.drain(listener).is_empty(), flag == 'I');
        node.expect(&format!("CONFIG SET notify-keyspace-events g{flag}\nSADD k a"));
        assert_eq!(node.drain(listener), "");
    }
    Node::new("--notify-keyspace-events VITSKEA")
        .expect("CONFIG GET notify-keyspace-events => [notify-keyspace-events AKESTIV]");
}

#[test]
fn each_change_to_members_names_them() {
    let mut node = Node::new("--notify-keyspace-events VA");
    let listener = node.connect();
    node.ask_as(listener, "PSUBSCRIBE *");
    for (command, expected) in [
        ("SADD k 1 2 3", "sadd|k 1:1,1:2,1:3"),
        ("SADDEX k PX 10 MEMBERS 2 3 44", "sadd|k 2:44 sexpire|k 1:3,2:44"),
        ("SPERSIST k MEMBERS 3 1 3 9", "spersist|k 1:3"),
        ("SEXPIRE k 100 NX MEMBERS 2 2 44", "sexpire|k 1:2"),
        ("SMOVE k j 2", "srem|k 1:2 sadd|j 1:2"),
        ("SPOP j", "spop|j 1:2"),
        ("SREM k 1 9", "srem|k 1:1"),
        ("SEXPIRE k 0 MEMBERS 1 3", "srem|k 1:3"),
        ("SUNIONSTORE j k", ""),
        ("SPOP j 5", "spop|j 2:44"),
        ("", "sexpired|k 2:44"),
    ] {
        node.expect(command);
        if command.is_empty() {
            node.pass(10);
            node.settle();
        }
        let heard = node.drain(listener).replace("[pmessage * __subkeyspaceevent@0__:", "");
        assert_eq!(heard.replace(']', ""), expected, "{command}");
    }
}

#[test]
fn every_member_of_a_set_that_expires_whole_is_named_once() {
    for (command, is_told_first, keys) in
        [("SCARD k => 0", false, 0), ("SADD k new => 1", true, 1), ("DEL k => 0", true, 0)]
    {
        let mut node = with_many_expired("--notify-keyspace-events Is");
        let listener = node.connect();
        node.ask_as(listener, "PSUBSCRIBE *");
        node.pass(10);
        node.feed(node.client, &mut pipeline([command.split(" => ").next().unwrap()]));
        assert_eq!(node.is_held(node.client), is_told_first);
        assert_eq!(node.drain(listener), "");
        node.drain(node.client);
        node.expect(command);
        let mut heard = node.drain(listener);
        assert_eq!(heard.contains("sexpired"), is_told_first);
        node.settle();
        heard += &node.drain(listener);
        for member in 0..3000 {
            assert_eq!(heard.matches(&format!("k\nm{member} sexpired]")).count(), 1);
        }
        node.expect(&format!("DBSIZE => {keys}"));
    }
}

#[test]
fn the_prefixes_of_one_client_do_not_overlap() {
    Node::new("").expect(
        "CLIENT TRACKING ON BCAST PREFIX ab PREFIX x PREFIX a => -ERR Prefix 'ab' overlaps with another provided prefix 'a'...
        CLIENT TRACKING ON BCAST PREFIX a PREFIX cd PREFIX x
        CLIENT TRACKING ON BCAST PREFIX c => -ERR Prefix 'c' overlaps with an existing prefix 'cd'...
        CLIENT TRACKING ON BCAST PREFIX cd => -ERR Prefix 'cd' overlaps with an existing prefix 'cd'...
        CLIENT TRACKING ON BCAST PREFIX cde => -ERR Prefix 'cde' overlaps with an existing prefix 'cd'...
        CLIENT TRACKING ON BCAST PREFIX ce
        CLIENT TRACKING ON BCAST
        CLIENT TRACKING ON BCAST PREFIX b => -ERR Prefix 'b' overlaps with an existing prefix ''...",
    );
}

#[test]
fn a_transaction_cannot_subscribe_in_a_shard() {
    let mut node = Node::new("");
    node.expect("MULTI\nSSUBSCRIBE news");
    assert!(node.ask("EXEC").contains("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    node.expect("SPUBLISH news hello => 0");
}

#[test]
fn clients_are_listed_in_the_order_of_the_ids_given() {
    let mut node = Node::new("");
    let first = node.connect().number;
    let second = node.connect().number;
    let list = node.ask(&format!("CLIENT LIST ID {second} {first}"));
    let position = |number: u64| list.find(&format!("id={number} ")).unwrap();
    assert!(position(second) < position(first), "{list}");
}

#[test]
fn a_client_is_flagged_once_the_target_of_its_invalidations_has_gone() {
    let mut node = Node::new("");
    let target = node.connect();
    node.expect(&format!("CLIENT TRACKING ON REDIRECT {}", target.number));
    assert!(node.ask("CLIENT INFO").contains(" flags=t "));
    node.executor.disconnect(target);
    assert!(node.ask("CLIENT INFO").contains(" flags=tR "));
}

#[test]
fn a_cursor_has_at_most_one_sign() {
    Node::new("").expect("SCAN +0\nSCAN -0\nSCAN -+1 => -ERR invalid cursor");
}

#[test]
fn client_caching_ends_with_a_request_that_is_refused() {
    let mut node = Node::new("");
    node.expect(
        "HELLO 3\nCLIENT TRACKING ON OPTOUT\nCLIENT CACHING NO\nNOSUCH => -ERR...\nSCARD k",
    );
    let writer = node.connect();
    assert_eq!(node.ask_as(writer, "SADD k 1"), "1");
    assert_eq!(node.drain(node.client), ">[invalidate [k]]");
}

#[test]
fn a_flood_takes_short_turns_only_beside_a_client_that_waits_for_each_reply() {
    let mut node = Node::new("");
    let flooder = node.connect();
    let flood = support::pipeline(vec!["SISMEMBER set member"; 3000]);
    // A turn also ends with its time, so the longest of several shows its bound in bytes.
    let longest_turn = |node: &mut Node| {
        let turns = (0..20).map(|_| node.executor.process(flooder, &flood).consumed);
        turns.max().unwrap()
    };
    assert!(longest_turn(&mut node) >= 64 << 10);
    node.expect("PING");
    assert!(longest_turn(&mut node) < 10 << 10);
    node.pass(200);
    assert!(longest_turn(&mut node) >= 64 << 10);
}
