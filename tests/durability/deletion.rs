//! Tests that a running server recovers when its AOF is deleted, moved or truncated.

use std::fs;
use std::path::Path;

use rustix::process::Signal;

use crate::files::*;
use crate::support::server::{Server, restart};
use crate::support::{Ask, wait_for, wait_for_info};

/// Ways to damage the AOF. Each function gets the AOF's directory.
const ACCIDENTS: [fn(&Path); 10] = [
    |directory| fs::remove_dir_all(directory).unwrap(),
    |directory| fs::rename(directory, directory.with_file_name("elsewhere")).unwrap(),
    |directory| fs::remove_file(directory.join("setd.aof.manifest")).unwrap(),
    |directory| fs::remove_file(directory.join("setd.aof.1.base.rdb")).unwrap(),
    |directory| fs::remove_file(directory.join("setd.aof.1.incr.aof")).unwrap(),
    |directory| fs::write(directory.join("setd.aof.1.incr.aof"), "").unwrap(),
    |directory| fs::write(directory.join("setd.aof.1.base.rdb"), "").unwrap(),
    |directory| fs::write(directory.join("setd.aof.manifest"), "").unwrap(),
    |directory| {
        let path = directory.join("setd.aof.manifest");
        // The file system's clock is coarse, and must show that the file has been written again.
        std::thread::sleep(std::time::Duration::from_millis(20));
        fs::write(&path, fs::read_to_string(&path).unwrap().replace('1', "7")).unwrap();
    },
    |directory| {
        fs::remove_file(directory.join("setd.aof.lock")).unwrap();
        fs::remove_file(directory.join("setd.aof.1.incr.aof")).unwrap();
    },
];

/// Asserts that a crash loses nothing once `steps` have run after an accident, for each accident.
fn assert_survives(flags: &str, steps: impl Fn(&mut Server)) {
    for (number, accident) in ACCIDENTS.iter().enumerate() {
        let mut server = Server::start(flags);
        server.connect().expect("SADD s before");
        accident(&server.path("setd-appendonly"));
        server.connect().expect("SADD s after => 1");
        steps(&mut server);
        assert!(server.log().contains("was deleted"), "accident {number}: {}", server.log());
        assert_eq!(restart(server, flags).connect().ask("SCARD s"), "2", "accident {number}");
    }
}

#[test]
fn under_always_the_next_reply_waits_for_new_files() {
    assert_survives(ALWAYS, |_| {});
}

#[test]
fn waitaof_waits_for_new_files() {
    assert_survives(WITH_AOF, |server| {
        server.connect().expect("SADD s more\nSREM s more\nWAITAOF 1 0 0 => [1 0]");
    });
}

#[test]
fn a_shutdown_writes_new_files() {
    assert_survives(WITH_AOF, |server| {
        server.signal(Signal::TERM);
        assert!(server.exit_status().success());
    });
}

#[test]
fn a_rewrite_that_is_asked_for_succeeds() {
    assert_survives(WITH_AOF, |server| {
        let mut client = server.connect();
        let reply = client.ask("BGREWRITEAOF");
        assert!(reply.ends_with("started") || reply.ends_with("in progress"), "{reply}");
        wait_for_info(&mut client, "aof_rewrite_in_progress", "0");
        assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
    });
}

#[test]
fn an_idle_server_notices_by_itself_and_locks_the_new_directory() {
    let flags = "--appendonly yes --appendfsync no";
    let server = Server::start(flags);
    server.connect().expect("SADD s kept");
    ACCIDENTS[0](&server.path("setd-appendonly"));
    wait_for("the new files", || server.path("setd-appendonly/setd.aof.manifest").exists());
    assert!(Server::refusal(&server.directory, flags).contains("in use by another setd"));
    restart(server, flags).connect().expect("SMEMBERS s => [kept]");
}

#[test]
fn writes_are_refused_while_the_directory_cannot_be_made_again() {
    let server = Server::start(WITH_AOF);
    let mut client = server.connect();
    let directory = server.path("setd-appendonly");
    client.expect("SADD s kept");
    server.signal(Signal::STOP);
    fs::remove_dir_all(&directory).unwrap();
    fs::write(&directory, "a file in its way").unwrap();
    server.signal(Signal::CONT);
    wait_for("a refusal", || client.ask("SADD s kept").starts_with("-MISCONF"));
    fs::remove_file(&directory).unwrap();
    wait_for("writes to be taken", || client.ask("SADD s later") == "1");
    restart(server, WITH_AOF).connect().expect("SCARD s => 2");
}

#[test]
fn a_backup_that_is_put_in_place_of_the_directory_is_left_alone() {
    let mut other = Server::start(WITH_AOF);
    other.connect().expect("SADD s backup\nSHUTDOWN => closed");
    assert!(other.exit_status().success());
    let server = Server::start(WITH_AOF);
    let directory = server.path("setd-appendonly");
    server.signal(Signal::STOP);
    ACCIDENTS[1](&directory);
    fs::rename(other.path("setd-appendonly"), &directory).unwrap();
    server.signal(Signal::CONT);
    let mut client = server.connect();
    wait_for("a refusal", || client.ask("SADD s live").contains("another append-only file"));
    client.expect("SHUTDOWN => -ERR...\nSHUTDOWN NOSAVE => closed");
    restart(server, WITH_AOF).connect().expect("SMEMBERS s => [backup]");
}
