//! Tests of when RDB snapshots are written, what they hold, and how they are protected.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;

use crate::files::*;
use crate::support::server::{BINARY, Server, directory, restart};
use crate::support::{Ask, pipeline, wait_for};

const RULES: &str = "--save 3600 1";

#[test]
fn a_rule_needs_both_its_time_and_its_changes() {
    let directory = directory();
    let mut node = open(&directory, "--save 10 3 100 1").unwrap();
    for (members, seconds, saves) in
        [("1 2 3", 9, "0"), ("1", 1, "1"), ("4 5", 99, "1"), ("4", 1, "2"), ("4", 1000, "2")]
    {
        node.expect(&format!("SADD k {members}"));
        node.pass(seconds * 1000);
        finish_jobs(&mut node);
        assert_eq!(node.info("rdb_saves"), saves, "after {members} and {seconds} s");
    }
    node.expect(&format!("LASTSAVE => {}", node.time.get() / 1000 - 1000));
    drop(node);
    open(&directory, "").unwrap().expect("SMEMBERS k => [1 2 3 4 5]");
}

#[test]
fn a_shutdown_saves_where_rules_are_set_or_it_is_told_to() {
    for (flags, stop, kept) in [
        (RULES, Ok("SHUTDOWN"), 1),
        (RULES, Err(Signal::TERM), 1),
        (RULES, Err(Signal::INT), 1),
        (RULES, Ok("SHUTDOWN NOSAVE"), 0),
        ("", Ok("SHUTDOWN"), 0),
        ("", Err(Signal::TERM), 0),
        ("", Ok("SHUTDOWN SAVE"), 1),
    ] {
        let mut server = Server::start(flags);
        server.connect().expect("SADD k 1");
        match stop {
            Ok(command) => assert_eq!(server.connect().ask(command), "closed"),
            Err(signal) => server.signal(signal),
        }
        assert!(server.exit_status().success(), "{}", server.log());
        restart(server, "").connect().expect(&format!("SCARD k => {kept}"));
    }
}

#[test]
fn a_shutdown_never_saves_half_a_transaction() {
    let directory = directory();
    let mut node = open(&directory, "--save 3600 1 --busy-reply-threshold 1").unwrap();
    node.expect("MULTI\nSADD k half\nEVAL \"while true do end\" 0\nSADD k rest\nEXEC");
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), None);
    assert!(!directory.path().join("setd.rdb").exists());
}

#[test]
fn a_background_save_holds_one_moment_of_a_huge_set() {
    for prefix in ["", "member:"] {
        let members = |batch: usize| {
            (batch * 1000..(batch + 1) * 1000).map(|n| format!(" {prefix}{n}")).collect::<String>()
        };
        let directory = directory();
        let mut node = open(&directory, "").unwrap();
        (0..200).for_each(|batch| node.expect(&format!("SADD huge {}", members(batch))));
        node.expect(
            "BGSAVE => Background saving started\nBGSAVE => -ERR Background save already...",
        );
        for batch in 0..100 {
            node.expect(&format!(
                "SREM huge {}\nSADD huge {}",
                members(batch),
                members(200 + batch)
            ));
        }
        finish_jobs(&mut node);
        assert_eq!(node.info("rdb_changes_since_last_save"), "200000");
        drop(node);

        let mut node = open(&directory, "").unwrap();
        (0..200).for_each(|batch| node.expect(&format!("SREM huge {} => 1000", members(batch))));
        node.expect("DBSIZE => 0");
    }
}

#[test]
fn a_failed_save_stops_writes_until_one_succeeds() {
    let directory = directory();
    let mut node = open(&directory, RULES).unwrap();
    // Unlike permissions, a directory in the file's place also stops root.
    let obstacle = directory.path().join("setd.rdb");
    fs::create_dir(&obstacle).unwrap();
    node.expect("SADD k 1\nBGSAVE");
    finish_jobs(&mut node);
    assert_eq!(node.info("rdb_last_bgsave_status"), "err");
    assert!(!directory.path().join("setd.rdb.tmp").exists());
    node.expect(
        "SADD k 2 => -MISCONF...
        SMEMBERS k => [1]
        CONFIG SET stop-writes-on-bgsave-error no
        SADD k 3 => 1
        CONFIG SET stop-writes-on-bgsave-error yes
        DEL k => -MISCONF...",
    );
    fs::remove_dir(&obstacle).unwrap();
    node.pass(1000);
    finish_jobs(&mut node);
    node.expect("SADD k 4 => 1");
    drop(node);
    open(&directory, "").unwrap().expect("SMEMBERS k => [1 3]");
}

#[test]
fn a_background_save_succeeds_though_the_server_was_started_with_sigchld_ignored() {
    let mut command = Command::new(BINARY);
    // SAFETY: `signal` may be called between a fork and an exec.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGCHLD, libc::SIG_IGN);
            Ok(())
        });
    }
    let server = Server::spawn(command, &directory(), RULES).ready();
    let mut client = server.connect();
    client.expect("SADD k 1\nBGSAVE");
    wait_for("the save", || is_idle(&mut client));
    assert_mentions(&client.ask("INFO persistence"), &["rdb_last_bgsave_status:ok"]);
}

#[test]
fn a_shutdown_that_cannot_save_does_not_report_success() {
    let mut server = Server::start(RULES);
    fs::create_dir(server.path("setd.rdb")).unwrap();
    let mut client = server.connect();
    client.expect("SADD k 1\nSHUTDOWN => -ERR Errors trying to SHUTDOWN...");
    server.signal(Signal::TERM);
    wait_for("both refusals", || server.log().matches("not stopping").count() == 2);
    client.expect("SMEMBERS k => [1]\nSHUTDOWN FORCE => closed");
    drop(client);
    assert_eq!(server.exit_status().code(), Some(1));
    assert_mentions(&server.log(), &["stopping with unsaved writes", "setd.rdb"]);
}

#[test]
fn a_second_server_on_the_same_files_is_refused() {
    for flags in [RULES, WITH_AOF] {
        let first = Server::start(flags);
        assert_mentions(&Server::refusal(&first.directory, flags), &["in use by another setd"]);
        // A server that keeps no files may start, but must not take the files later.
        let late = if flags == RULES { "SAVE" } else { "CONFIG SET appendonly yes" };
        let reply = Server::start_in(&first.directory, "").connect().ask(late);
        assert_mentions(&reply, &["-ERR", "in use by another setd"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_lock_file_that_may_only_be_read_still_serves() {
    use std::os::unix::fs::PermissionsExt;
    const CAP_DAC_OVERRIDE: libc::c_ulong = 1;

    let directory = directory();
    let lock = directory.path().join("setd.rdb.lock");
    fs::write(&lock, "").unwrap();
    fs::set_permissions(&lock, fs::Permissions::from_mode(0o444)).unwrap();
    let mut command = Command::new(BINARY);
    // SAFETY: the closure makes one system call, after which permissions also apply to root.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_CAPBSET_DROP, CAP_DAC_OVERRIDE);
            Ok(())
        });
    }
    let server = Server::spawn(command, &directory, RULES).ready();
    server.connect().expect("SADD k 1\nSAVE => OK");
    assert_mentions(&Server::refusal(&directory, RULES), &["in use by another setd"]);
}

#[test]
fn other_types_stop_the_start_and_import_leaves_them_behind() {
    for peer in ["redis7", "redis8", "valkey", "valkey9"] {
        let (directory, original) = (directory(), fixture(&format!("{peer}-all-types.rdb")));
        let (mixed, sets) = (directory.path().join("setd.rdb"), directory.path().join("sets.rdb"));
        fs::copy(&original, &mixed).unwrap();
        for flags in [RULES, WITH_AOF] {
            assert_mentions(
                &Server::refusal(&directory, flags),
                &["setd.rdb", "offset", "setd import"],
            );
        }
        assert_mentions(&tool("check", &[&mixed]).unwrap_err(), &["setd import"]);
        let report = tool("import", &[&mixed, &sets]).unwrap();
        assert_mentions(&report, &["copied 7 sets with 23 members", "2 string", "1 stream"]);
        assert_mentions(&tool("import", &[&mixed, &mixed]).unwrap_err(), &["exists"]);
        assert_eq!(fs::read(&mixed).unwrap(), fs::read(&original).unwrap());

        assert_mentions(&tool("check", &[&sets]).unwrap(), &["is OK: 7 sets with 23 members"]);
        open(&directory, "--dbfilename sets.rdb").unwrap().expect(
            "SMEMBERS narrow => [-3 1 2]
            PEXPIRETIME 42 => 4102444800000
            SELECT 9
            SMEMBERS elsewhere => [y]",
        );
    }
}

#[test]
fn import_says_when_a_file_goes_on_after_its_snapshot() {
    let directory = directory();
    let (source, snapshot) = (directory.path().join("piped.rdb"), fixture("redis7-sets.rdb"));
    fs::write(&source, [fs::read(snapshot).unwrap(), vec![b'f'; 40]].concat()).unwrap();
    let report = tool("import", &[&source, &directory.path().join("setd.rdb")]).unwrap();
    assert_mentions(&report, &["40 bytes after its snapshot", "copied 7 sets"]);
}

#[test]
fn an_aof_is_not_taken_for_the_snapshot_that_begins_it() {
    let (directory, snapshot) = (directory(), fs::read(fixture("redis7-sets.rdb")).unwrap());
    fs::write(directory.path().join("setd.rdb"), [snapshot, pipeline(["DEL narrow"])].concat())
        .unwrap();
    assert_mentions(
        &Server::refusal(&directory, ""),
        &["it is an append-only file", "setd import"],
    );
}

#[test]
fn an_unknown_type_is_reported_with_its_writer_and_a_way_round() {
    for (start, writer) in [
        (&b"REDIS0099\xfa\x09redis-ver\x0611.2.0"[..], "Redis 11.2.0"),
        (b"VALKEY099\xfa\x0avalkey-ver\x0612.0\r\n", "Valkey 12.0\\r\\n"),
    ] {
        let directory = directory();
        let source = directory.path().join("setd.rdb");
        fs::write(&source, [start, b"\x63\x01k"].concat()).unwrap();
        let imported = tool("import", &[&source, &directory.path().join("sets.rdb")]);
        for error in [imported.unwrap_err(), Server::refusal(&directory, "")] {
            assert_mentions(&error, &["unknown record type 99", writer, "SSCAN"]);
        }
    }
}

#[test]
fn the_snapshot_of_an_earlier_release_opens_whole() {
    let directory = directory();
    fs::copy(fixture("setd-deadlines.rdb"), directory.path().join("setd.rdb")).unwrap();
    let expected = [
        "0 ids -1: 1 2 [-1 4102444800000]",
        "0 plain 4102444800000: x [-1]",
        "0 visitors -1: 300 ann bo [-1 4102444800000 -1]",
    ];
    assert_eq!(Server::start_in(&directory, "").connect().contents(), expected);
}
