//! Tests of a failing disk. A limit on file sizes simulates a full disk, and `sync_shim.c` makes
//! syncs fail.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::files::*;
use crate::support::server::{BINARY, Server, Wire, directory, restart};
use crate::support::{Ask, pipeline, wait_for, wait_for_info};

static SHIM: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sync_shim.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/durability/sync_shim.c");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-Wall", source, "-o"]).arg(&library);
    assert!(compiler.status().unwrap().success());
    library
});

fn start(flags: &str) -> (Server, Wire) {
    let mut command = Command::new(BINARY);
    command.env("LD_PRELOAD", &*SHIM);
    let server = Server::spawn(command, &directory(), flags).ready();
    let client = server.connect();
    (server, client)
}

/// Runs `work` while the shim injects the fault that `order` names.
fn during(server: &Server, order: &str, work: impl FnOnce()) {
    fs::write(server.path(order), "").unwrap();
    work();
    fs::remove_file(server.path(order)).unwrap();
}

fn syncs(server: &Server, kind: &str) -> u64 {
    fs::metadata(server.path(format!("calls-{kind}"))).map_or(0, |facts| facts.len())
}

fn limit_files(server: &Server, size: Option<u64>) {
    let own = getrlimit(Resource::Fsize);
    let limit = Rlimit { current: size.or(own.current), ..own };
    prlimit(Some(Pid::from_child(&server.process)), Resource::Fsize, limit).unwrap();
}

/// Limits file sizes so that only a part of the next write fits.
fn fill_disk(server: &Server) {
    limit_files(server, Some(fs::metadata(server.path(FIRST_INCREMENTAL)).unwrap().len() + 10));
}

/// Asserts that the server accepts writes again by itself, and that a crash then loses nothing.
fn assert_recovers(server: Server, mut client: Wire) {
    wait_for("writes to be taken", || client.ask("SADD recovered 1") == "1");
    let expected = client.contents();
    assert_eq!(restart(server, WITH_AOF).connect().contents(), expected);
}

#[test]
fn under_always_a_reply_waits_for_its_sync() {
    let (server, mut client) = start(ALWAYS);
    let before = syncs(&server, "data");
    during(&server, "hold-data", || {
        client.send(pipeline(["SADD k 1", "SADD k 2"]));
        wait_for("the sync", || syncs(&server, "data") > before);
        let socket = client.0.get_ref();
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.peek(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
        socket.set_nonblocking(false).unwrap();
    });
    (0..2).for_each(|_| assert_eq!(client.reply().unwrap(), "1"));
}

#[test]
fn under_always_concurrent_clients_share_a_sync() {
    let (server, mut first) = start(ALWAYS);
    let mut others: Vec<_> = (0..20).map(|_| server.connect()).collect();
    others.iter_mut().for_each(|client| client.expect("PING"));
    let before = syncs(&server, "data");
    during(&server, "hold-data", || {
        first.send(pipeline(["SADD k first"]));
        wait_for("the sync", || syncs(&server, "data") > before);
        for (member, client) in others.iter_mut().enumerate() {
            client.send(pipeline([format!("SADD k {member}")]));
        }
    });
    others.iter_mut().for_each(|client| assert_eq!(client.reply().unwrap(), "1"));
    let used = syncs(&server, "data") - before;
    assert!((2..=5).contains(&used), "{used} syncs for 21 clients");
}

#[test]
fn under_everysec_replies_do_not_wait_for_a_sync() {
    let (server, mut client) = start(WITH_AOF);
    let before = syncs(&server, "data");
    during(&server, "hold-data", || {
        client.expect("SADD k 1 => 1");
        wait_for("the sync", || syncs(&server, "data") > before);
        client.expect("SADD k 2 => 1");
    });
    wait_for("the next sync", || syncs(&server, "data") > before + 1);
}

#[test]
fn a_full_disk_refuses_writes_while_reads_go_on() {
    for (policy, first_reply) in [("always", "-MISCONF..."), ("everysec", "1"), ("no", "1")] {
        let (server, mut client) = start(&format!("{WITH_AOF} --appendfsync {policy}"));
        client.expect("SADD k 1");
        fill_disk(&server);
        client.expect(&format!(
            "SADD k 2 => {first_reply}
            SADD k 3 => -MISCONF Errors writing to the AOF file: cannot write...
            EVAL \"return redis.call('SADD', 'k', 3)\" 0 => -MISCONF...
            SMEMBERS k => [1 2]
            PUBLISH channel message => 0
            SHUTDOWN => -ERR Errors trying to SHUTDOWN..."
        ));
        assert_eq!(client.info("aof_last_write_status"), "err");
        assert_mentions(&tool("check", &[&server.path(MANIFEST)]).unwrap(), &["is OK"]);
        limit_files(&server, None);
        assert_recovers(server, client);
    }
}

#[test]
fn under_always_a_write_is_refused_whatever_follows_it_in_a_pipeline() {
    for next in ["PING", "BGREWRITEAOF", "SHUTDOWN", "SHUTDOWN FORCE"] {
        let (server, mut client) = start(ALWAYS);
        fill_disk(&server);
        client.send(pipeline(["ECHO before", "SADD k 1", next]));
        assert_eq!(client.reply().unwrap(), "before");
        assert_mentions(&client.reply().unwrap(), &["-MISCONF"]);
    }
}

#[test]
fn under_always_a_write_stands_once_its_aof_is_closed() {
    let (server, mut client) =
        start(&format!("{ALWAYS} --client-output-buffer-limit normal 1gb 0 0"));
    let mut observer = server.connect();
    // This reply fills the socket, so that the later ones are still in the server when the disk
    // fails.
    client.send(pipeline([format!("ECHO {}", "x".repeat(16 << 20))]));
    wait_for("the echo", || observer.info_number("client_recent_max_output_buffer") > 0);
    client.send(pipeline(["SADD k 1", "CONFIG SET appendonly no"]));
    wait_for_info(&mut observer, "aof_enabled", "0");
    observer.expect("CONFIG SET appendonly yes");
    limit_files(&server, Some(10));
    client.send(pipeline(["SADD k 2"]));
    wait_for_info(&mut observer, "aof_last_write_status", "err");
    client.reply().unwrap();
    for expected in ["1", "OK"] {
        assert_eq!(client.reply().unwrap(), expected);
    }
    assert_mentions(&client.reply().unwrap(), &["-MISCONF"]);
}

#[test]
fn under_always_a_script_is_refused_if_the_disk_fails_while_it_runs() {
    let (server, mut client) = start(&format!("{ALWAYS} --busy-reply-threshold 1"));
    fill_disk(&server);
    let script = "EVAL \"redis.call('SADD', 'k', 2) for i = 1, 2e7 do end return 1\" 0";
    client.send(pipeline(["SADD k 1", script]));
    (0..2).for_each(|_| assert_mentions(&client.reply().unwrap(), &["MISCONF"]));
}

#[test]
fn a_failed_sync_refuses_writes_until_a_rewrite() {
    for (policy, trigger) in [
        ("always", "SADD k 1 2 => -MISCONF..."),
        ("everysec", "SADD k 1 2 => 2"),
        ("no", "SADD k 1 2 => 2\nBGREWRITEAOF => -ERR cannot sync..."),
    ] {
        let (server, mut client) = start(&format!("{WITH_AOF} --appendfsync {policy}"));
        during(&server, "hold-child", || {
            during(&server, "fail-data", || {
                client.expect(trigger);
                wait_for_info(&mut client, "aof_last_write_status", "err");
            });
            // A later sync would succeed, and prove nothing about the pages that were dropped.
            wait_for_info(&mut client, "aof_rewrite_in_progress", "1");
            client.expect("SADD k 3 => -MISCONF...\nSMEMBERS k => [1 2]");
        });
        assert_recovers(server, client);
    }
}

#[test]
fn a_failed_rewrite_loses_nothing_and_leaves_nothing() {
    for order in ["fail-child", "fail-file", "fail-folder"] {
        let (server, mut client) = start(ALWAYS);
        client.expect("SADD k 1");
        fs::write(server.path("hold-child"), "").unwrap();
        client.expect("BGREWRITEAOF\nSADD k 2");
        during(&server, order, || {
            fs::remove_file(server.path("hold-child")).unwrap();
            wait_for_info(&mut client, "aof_last_bgrewrite_status", "err");
            (0..3).for_each(|_| _ = client.ask("BGREWRITEAOF"));
            wait_for("the attempts", || is_idle(&mut client));
        });
        let manifest = fs::read_to_string(server.path(MANIFEST)).unwrap();
        let mut names = read_files(&server.path(AOF_DIRECTORY)).into_keys();
        let stray = names.find(|name| !manifest.contains(name) && !name.ends_with(".manifest"));
        // If the directory was not synced, a crash may still bring back an earlier manifest.
        assert!(stray.is_none() || order == "fail-folder", "{stray:?} after {order}");
        client.expect("SADD k 3 => 1");
        restart(server, WITH_AOF).connect().expect("SMEMBERS k => [1 2 3]");
    }
}

#[test]
fn a_first_rewrite_that_fails_refuses_writes_and_leaves_a_directory_that_loads() {
    for (order, kept) in [("fail-child", 0), ("fail-file", 0), ("fail-folder", 1)] {
        let (server, mut client) = start("");
        during(&server, "hold-child", || {
            client.expect("SADD k 1\nCONFIG SET appendonly yes");
            wait_for("the base", || syncs(&server, "child") > 0);
            fs::write(server.path(order), "").unwrap();
        });
        wait_for_info(&mut client, "aof_last_write_status", "err");
        client.expect("SADD k 2 => -MISCONF...");
        restart(server, WITH_AOF).connect().expect(&format!("SCARD k => {kept}"));
    }
}

#[test]
fn a_failed_save_leaves_the_last_snapshot() {
    let (server, mut client) = start("");
    client.expect("SADD k 1\nSAVE\nSADD k 2");
    let saved = fs::read(server.path("setd.rdb")).unwrap();
    let mut both_fail = || {
        client.expect("SAVE => -ERR cannot write...\nBGSAVE");
        wait_for("the save", || is_idle(&mut client));
        assert_eq!(client.info("rdb_last_bgsave_status"), "err");
        assert_eq!(fs::read(server.path("setd.rdb")).unwrap(), saved);
    };
    during(&server, "fail-child", || during(&server, "fail-file", &mut both_fail));
    limit_files(&server, Some(20));
    both_fail();
    limit_files(&server, None);
    client.expect("BGSAVE");
    wait_for_info(&mut client, "rdb_last_bgsave_status", "ok");
    restart(server, "").connect().expect("SMEMBERS k => [1 2]");
}

#[test]
fn a_crash_while_a_child_writes_leaves_the_files_before_it() {
    for job in ["BGSAVE", "BGREWRITEAOF"] {
        let (server, mut client) = start(ALWAYS);
        fs::write(server.path("hold-child"), "").unwrap();
        client.expect(&format!("SADD k 1\nSAVE\nSADD k 2\n{job}\nSADD k 3"));
        wait_for("the child", || syncs(&server, "child") > 0);
        let server = restart(server, WITH_AOF);
        server.connect().expect("SMEMBERS k => [1 2 3]");
        restart(server, "").connect().expect("SMEMBERS k => [1]");
    }
}

#[test]
fn a_directory_that_cannot_be_synced_stops_nothing() {
    let (server, mut client) = start("--save 3600 1");
    during(&server, "no-folder-sync", || {
        for job in ["CONFIG SET appendonly yes", "SAVE", "BGSAVE", "BGREWRITEAOF"] {
            client.expect(job);
            wait_for(job, || is_idle(&mut client));
            assert!(!client.ask("INFO persistence").contains("status:err"), "{}", server.log());
            client.expect("SADD k 1");
        }
    });
    assert_recovers(server, client);
}

#[test]
fn a_replica_promoted_right_after_its_snapshot_keeps_its_writes() {
    for policy in ["always", "everysec", "no"] {
        let primary = Server::start("");
        let (replica, mut client) = start(&format!("{WITH_AOF} --appendfsync {policy}"));
        primary.connect().expect("SADD k 1");
        fs::write(replica.path("hold-child"), "").unwrap();
        client.expect(&format!("SADD old 1\nREPLICAOF 127.0.0.1 {}", primary.port));
        wait_for_info(&mut client, "master_link_status", "up");
        client.expect("REPLICAOF NO ONE\nSADD k 2 => 1");
        restart(replica, WITH_AOF).connect().expect("KEYS * => [k]\nSMEMBERS k => [1 2]");
    }
}

#[test]
fn a_promoted_replica_whose_aof_lacks_the_snapshot_takes_no_write() {
    let (primary, (replica, mut client)) = (Server::start(""), start(WITH_AOF));
    primary.connect().expect("SADD k 1");
    during(&replica, "hold-child", || {
        during(&replica, "fail-file", || {
            client.expect(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
            wait_for_info(&mut client, "master_link_status", "up");
        });
        client.expect("REPLICAOF NO ONE\nSMEMBERS k => [1]\nSADD k 2 => -MISCONF...");
    });
    assert_recovers(replica, client);
}

#[test]
fn a_primary_with_a_full_disk_still_sends_snapshots() {
    let (primary, mut writer) = start("");
    writer.expect("EVAL \"for i = 1, 300000 do redis.call('SADD', 'k', 'member' .. i) end\" 0");
    limit_files(&primary, Some(4096));
    writer.expect("SAVE => -ERR cannot write...");
    let replica = Server::start(&format!("--replicaof 127.0.0.1 {}", primary.port));
    let mut reader = replica.connect();
    wait_for_info(&mut reader, "master_link_status", "up");
    reader.expect("SCARD k => 300000");
}

#[test]
fn a_replica_whose_disk_is_full_takes_no_primarys_place() {
    let (primary, mut writer) = start("");
    let (replica, mut reader) =
        start(&format!("{WITH_AOF} --replicaof 127.0.0.1 {}", primary.port));
    wait_for_info(&mut reader, "master_link_status", "up");
    writer.expect(&format!("SADD s {}\nWAIT 1 0 => 1", "x".repeat(100_000)));
    // The limit applies to the server log too, which is far shorter.
    limit_files(&replica, Some(50_000));
    // One pipeline, so that the last write is paused before the primary turns into a replica. A
    // write that arrives during the attempted handover gets READONLY at once.
    writer.send(pipeline(["SADD s lost-on-disk", "FAILOVER", "SADD s paused"]));
    assert_eq!([(); 3].map(|()| writer.reply().unwrap()), ["1", "OK", "1"]);
    assert!(primary.log().contains("could take no writes as a primary: MISCONF"));
    assert_eq!(reader.info("slave_priority"), "0");

    wait_for_info(&mut reader, "master_link_status", "up");
    let (_sound, mut other) = start(&format!("--replicaof 127.0.0.1 {}", primary.port));
    writer.expect("SADD s last\nWAIT 2 0 => 2\nFAILOVER");
    wait_for_info(&mut other, "role", "master");
    other.expect("SADD s taken => 1\nSCARD s => 5");

    limit_files(&replica, None);
    wait_for_info(&mut reader, "slave_priority", "100");
}
