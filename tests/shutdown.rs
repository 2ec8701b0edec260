//! Tests of what a shutdown waits for: replicas, and a script that is halfway through its writes.

mod support;

use rustix::process::Signal;
use setd::internal::executor::{ClientId, Exit};
use support::memory::Node;
use support::server::{Server, restart};
use support::{Ask, pipeline, request, wait_for, wait_for_info};

const NOT_STOPPED: &str = "-ERR Errors trying to SHUTDOWN. Check logs.";

/// Returns a primary, and the connection of a replica that has not acknowledged the last write.
fn primary_with_a_lagging_replica(flags: &str) -> (Node, ClientId) {
    let mut node = Node::new(flags);
    let replica = node.connect();
    node.feed(replica, &mut request("PSYNC ? -1"));
    wait_for("the snapshot", || {
        node.settle();
        node.take_output(replica, usize::MAX);
        node.info("slave0").contains("online")
    });
    acknowledge_all(&mut node, replica);
    node.expect("SADD k 1");
    (node, replica)
}

fn acknowledge_all(node: &mut Node, replica: ClientId) {
    let offset = node.info("master_repl_offset");
    node.feed(replica, &mut request(&format!("REPLCONF ACK {offset}")));
    node.settle();
}

fn exit_after(node: &mut Node, milliseconds: i64) -> Option<Exit> {
    node.pass(milliseconds);
    node.settle();
    node.executor.exit()
}

#[test]
fn the_wait_ends_with_the_last_acknowledgement_or_the_timeout() {
    let (mut node, replica) = primary_with_a_lagging_replica("");
    node.executor.request_shutdown();
    assert_eq!(exit_after(&mut node, 3000), None);
    assert_eq!(node.info("shutdown_in_milliseconds"), "7000");
    assert!(node.drain(replica).ends_with("[REPLCONF GETACK *]"));
    acknowledge_all(&mut node, replica);
    assert_eq!(node.executor.exit(), Some(Exit::Clean));

    let (mut node, _) = primary_with_a_lagging_replica("--shutdown-timeout 4");
    node.expect("SHUTDOWN");
    assert_eq!(exit_after(&mut node, 3999), None);
    assert_eq!(exit_after(&mut node, 1), Some(Exit::Clean));
}

#[test]
fn there_is_no_wait_unless_a_replica_is_behind_and_waiting_is_wanted() {
    let ways: [fn(&mut Node, ClientId); 6] = [
        |node, _| node.expect("SHUTDOWN NOW"),
        |node, _| node.expect("CONFIG SET shutdown-timeout 0\nSHUTDOWN"),
        |node, replica| {
            acknowledge_all(node, replica);
            node.expect("SHUTDOWN");
        },
        |node, _| {
            node.executor.request_shutdown();
            node.expect("SHUTDOWN NOW");
        },
        |node, replica| {
            node.executor.request_shutdown();
            node.executor.disconnect(replica);
        },
        |node, _| (0..2).for_each(|_| node.executor.interrupt()),
    ];
    for (number, stop) in ways.into_iter().enumerate() {
        let (mut node, replica) = primary_with_a_lagging_replica("");
        stop(&mut node, replica);
        assert_eq!(exit_after(&mut node, 0), Some(Exit::Clean), "way {number}");
    }
}

#[test]
fn a_backup_is_not_waited_for() {
    let mut node = Node::new("");
    let backup = node.connect();
    node.feed(backup, &mut pipeline(["REPLCONF rdb-only 1", "SYNC"]));
    node.settle();
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), Some(Exit::Clean));
}

#[test]
fn nothing_changes_during_the_wait_and_an_abort_lets_the_writes_go_on() {
    let (mut node, _) = primary_with_a_lagging_replica("--maxmemory-policy allkeys-random");
    let (stopper, queuer) = (node.connect(), node.connect());
    node.expect("SADD dying 1\nPEXPIRE dying 10");
    node.feed(queuer, &mut pipeline(["MULTI", "SADD k queued"]));
    assert_eq!(node.ask_as(stopper, "SHUTDOWN"), "");
    let offset = node.info("master_repl_offset");

    let mut waiting = [
        (node.connect(), pipeline(["ECHO before", "SADD k 2", "ECHO after"]), "1 after"),
        (node.connect(), b"SADD k inline\r\n".to_vec(), "1"),
        (node.connect(), request("EVAL \"return redis.call('SADD', 'k', 3)\" 0"), "1"),
        (queuer, request("EXEC"), "[1]"),
    ];
    let replies = waiting.each_mut().map(|(client, input, _)| {
        node.feed(*client, input);
        node.drain(*client)
    });
    assert_eq!(replies, ["before", "", "", "OK QUEUED"]);
    node.expect("CONFIG SET maxmemory 1");
    assert_eq!(exit_after(&mut node, 20), None);
    node.expect("EXISTS dying => 0\nEVAL_RO \"return redis.call('SCARD', 'k')\" 0 => 1");
    assert_eq!(node.info("master_repl_offset"), offset);

    node.expect(
        "CONFIG SET maxmemory 0\nSHUTDOWN ABORT => OK\nSHUTDOWN ABORT => -ERR No shutdown...",
    );
    assert_eq!(node.drain(stopper), NOT_STOPPED);
    for (client, mut input, expected) in waiting {
        node.feed(client, &mut input);
        assert_eq!(node.drain(client), expected);
    }
    assert_eq!(exit_after(&mut node, 20_000), None);
    assert_eq!(node.info("expired_keys"), "1");
}

#[test]
fn a_save_that_fails_after_the_wait_ends_the_pause() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::create_dir(directory.path().join("setd.rdb")).unwrap();
    let (mut node, _) =
        primary_with_a_lagging_replica(&format!("--dir {}", directory.path().display()));
    node.expect("SHUTDOWN SAVE");
    assert_eq!(exit_after(&mut node, 10_000), None);
    assert_eq!(node.drain(node.client), NOT_STOPPED);
    node.expect("SADD k 2 => 1");
}

#[test]
fn a_replica_that_was_stalled_gets_every_write() {
    let mut primary = Server::start("--shutdown-timeout 600");
    let replica = Server::start(&format!("--replicaof 127.0.0.1 {}", primary.port));
    let (mut writer, mut reader) = (primary.connect(), replica.connect());
    wait_for_info(&mut reader, "master_link_status", "up");
    replica.signal(Signal::STOP);
    for member in 0..300 {
        writer.expect(&format!("SADD k {member}{}", "m".repeat(60_000)));
    }
    primary.signal(Signal::TERM);
    wait_for("the pause", || primary.log().contains("pausing writes"));
    replica.signal(Signal::CONT);
    assert!(primary.exit_status().success());
    reader.expect("SCARD k => 300");
}

/// Returns a server that is busy with the last of `commands`, and the client that sent them.
fn busy_server(commands: &[&str]) -> (Server, support::server::Wire) {
    let server = Server::start("--save 3600 1 --busy-reply-threshold 1");
    let mut client = server.connect();
    client.expect("SADD k before");
    client.send(pipeline(commands));
    wait_for("the script", || server.log().contains("past busy-reply-threshold"));
    (server, client)
}

#[test]
fn a_signal_waits_for_the_writes_of_a_script_and_then_saves() {
    let script =
        "EVAL \"redis.call('SADD', 'k', 1) for i = 1, 1e7 do end redis.call('SADD', 'k', 2)\" 0";
    let directory = tempfile::tempdir().unwrap();
    let flags =
        format!("--dir {} --save 3600 1 --busy-reply-threshold 1", directory.path().display());
    for (commands, members) in [
        (&[script][..], "[1 2]"),
        (&["MULTI", "SADD k 3", "EVAL \"for i = 1, 1e7 do end\" 0", "SADD k 4", "EXEC"], "[3 4]"),
    ] {
        let mut node = Node::new(&flags);
        node.feed(node.client, &mut pipeline(commands));
        node.executor.request_shutdown();
        assert_eq!(node.executor.exit(), None);
        assert_eq!(exit_after(&mut node, 0), Some(Exit::Clean));
        drop(node);
        let mut node = Node::new(&flags);
        node.executor.load().unwrap();
        node.expect(&format!("SMEMBERS k => {members}"));
    }
}

#[test]
fn a_signal_gives_up_a_script_that_has_not_written() {
    let endless = "EVAL \"while true do end\" 0";
    for commands in [&[endless][..], &["MULTI", endless, "SADD k after", "EXEC"]] {
        let (mut server, _client) = busy_server(commands);
        server.signal(Signal::TERM);
        assert!(server.exit_status().success());
        restart(server, "").connect().expect("SMEMBERS k => [before]");
    }
}

#[test]
fn after_nosave_the_client_of_a_busy_script_is_not_waited_for() {
    let mut node = Node::new("--busy-reply-threshold 1");
    let (author, stopper) = (node.client, node.connect());
    node.ask("EVAL \"redis.call('SADD', 'k', 1) while true do end\" 0");
    node.executor.request_shutdown();
    node.ask_as(stopper, "SHUTDOWN NOSAVE");
    for client in [author, stopper] {
        assert!(node.executor.interest(client, 0).close);
        node.executor.disconnect(client);
    }
    assert_eq!((node.executor.exit(), node.executor.client_count()), (Some(Exit::Clean), 0));
}

#[test]
fn the_options_of_a_signal_decide_what_is_waited_for() {
    let (mut node, _) = primary_with_a_lagging_replica("--shutdown-on-sigterm now");
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), Some(Exit::Clean));

    let (mut node, _) = primary_with_a_lagging_replica("--shutdown-on-sigterm now");
    node.executor.interrupt();
    assert_eq!(exit_after(&mut node, 0), None);

    let mut node = Node::new("--busy-reply-threshold 1 --shutdown-on-sigterm nosave");
    node.ask("EVAL \"redis.call('SADD', 'k', 1) while true do end\" 0");
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), Some(Exit::Clean));
}

#[test]
fn the_options_of_a_signal_outlast_the_wait_for_a_script() {
    let directory = tempfile::tempdir().unwrap();
    let flags = format!("--dir {} --busy-reply-threshold 1", directory.path().display());
    let mut node = Node::new(&format!("{flags} --shutdown-on-sigterm save"));
    let script = "EVAL \"redis.call('SADD', 'k', 1) for i = 1, 1e7 do end\" 0";
    node.feed(node.client, &mut request(script));
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), None);
    assert_eq!(exit_after(&mut node, 0), Some(Exit::Clean));
    assert!(directory.path().join("setd.rdb").exists());
}

#[test]
fn with_force_a_signal_stops_a_server_that_cannot_save() {
    let directory = tempfile::tempdir().unwrap();
    let flags = format!("--dir {} --shutdown-on-sigint save force", directory.path().display());
    let mut node = Node::new(&format!("{flags} --shutdown-on-sigterm save"));
    directory.close().unwrap();
    node.executor.request_shutdown();
    assert_eq!(node.executor.exit(), None);
    node.executor.interrupt();
    assert_eq!(node.executor.exit(), Some(Exit::Unsaved));
}
