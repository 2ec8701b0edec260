//! Tests of whether a server is a primary or a replica after a restart, and of the warnings in its
//! server log beforehand.

mod support;

use std::fs;

use support::server::{Server, directory, restart};
use support::{Ask, request, wait_for, wait_for_info};

const CLUSTER: &str = "--cluster-enabled yes --appendonly yes";
const WARNING: &str = "will not survive a restart";

/// A server that is always started by the same command line.
struct Service {
    server: Server,
    flags: String,
}

impl Service {
    fn start(flags: &str) -> Self {
        let server = Server::start(flags);
        Self { flags: format!("{flags} --port {}", server.port), server }
    }

    fn crash_and_restart(self) -> Self {
        let port = self.server.port;
        let mut server = restart(self.server, &self.flags);
        server.port = port;
        Self { server, ..self }
    }

    #[track_caller]
    fn expect(&self, script: &str) {
        self.server.connect().expect(script);
    }

    #[track_caller]
    fn wait_to_replicate(&self, primary: &Self) {
        let mut client = self.server.connect();
        wait_for("the link", || client.ask("INFO").contains("master_link_status:up"));
        assert_eq!(client.info("master_port"), primary.server.port.to_string());
    }
}

fn pair(flags: &str) -> (Service, Service) {
    let first = Service::start(flags);
    let second = Service::start(&format!("{flags} --replicaof 127.0.0.1 {}", first.server.port));
    second.wait_to_replicate(&first);
    first.expect("SADD s before\nWAIT 1 0 => 1");
    (first, second)
}

#[test]
fn nodes_in_cluster_mode_keep_the_roles_that_a_failover_gave_them() {
    let (mut first, mut second) = pair(CLUSTER);
    first.expect("FAILOVER");
    first.wait_to_replicate(&second);
    second.expect("SADD s after => 1");

    let file = second.server.path(format!("setd.rdb.{}.role", second.server.port));
    fs::remove_file(&file).unwrap();
    wait_for("the role file to be written again", || file.exists());
    second = second.crash_and_restart();
    second.expect("SADD s later => 1");
    first = first.crash_and_restart();
    first.wait_to_replicate(&second);
    first.expect("SADD s x => -MOVED...\nREADONLY\nSCARD s => 3");
    assert!(first.server.log().contains("overrides the configuration"));

    first.expect("REPLICAOF NO ONE");
    first = first.crash_and_restart();
    first.expect("SADD s promoted => 1");
    assert!(!first.server.log().contains(WARNING));
}

#[test]
fn a_node_that_dies_during_its_failover_asks_the_target_how_that_ended() {
    for has_taken_over in [false, true] {
        let (mut first, mut second) = pair(CLUSTER);
        // The target answers no handshake, so the failover stays half done.
        second.expect("CLIENT PAUSE 100000 ALL");
        first.expect("FAILOVER");
        wait_for_info(&mut first.server.connect(), "role", "slave");
        first.server.process.kill().unwrap();
        second = second.crash_and_restart();
        if has_taken_over {
            second.expect("REPLICAOF NO ONE\nSADD s after");
        }
        first = first.crash_and_restart();
        if has_taken_over {
            first.wait_to_replicate(&second);
            first.expect("READONLY\nSCARD s => 2");
        } else {
            first.expect("SADD s after => 1");
            second.wait_to_replicate(&first);
        }
    }
}

#[test]
fn a_client_is_redirected_only_once_the_target_has_taken_over() {
    let (first, second) = pair(CLUSTER);
    let mut in_transaction = first.server.connect();
    in_transaction.expect("MULTI\nSADD s queued");
    second.expect("CLIENT PAUSE 1000 ALL");
    first.expect("FAILOVER");
    let mut client = first.server.connect();
    wait_for_info(&mut client, "role", "slave");
    in_transaction.send(request("EXEC"));
    let moved = format!("-MOVED 3828 127.0.0.1:{}", second.server.port);
    assert_eq!(client.ask("SCARD s"), moved);
    assert_eq!(client.info("master_failover_state"), "no-failover");
    assert_eq!(in_transaction.reply().unwrap(), moved);
    second.expect("SADD s after => 1");
}

#[test]
fn the_first_version_of_the_role_file_is_read_and_a_damaged_one_stops_the_start() {
    let directory = directory();
    let port = support::server::free_port();
    let path = directory.path().join(format!("setd.rdb.{port}.role"));
    let flags = format!("--cluster-enabled yes --port {port}");
    fs::write(&path, "setd-role 1 replica").unwrap();
    assert!(Server::refusal(&directory, &flags).contains("it names no role; delete it"));

    fs::write(&path, include_str!("fixtures/setd.rdb.6380.role")).unwrap();
    let mut server = Server::start_in(&directory, &format!("{flags} --replicaof 127.0.0.1 {port}"));
    server.port = port;
    assert_eq!(server.connect().info("role"), "master");
}

#[test]
fn other_servers_warn_of_a_role_that_a_restart_would_undo() {
    let (first, second) = pair("");
    first.expect("FAILOVER");
    for service in [&first, &second] {
        wait_for("the warning", || service.server.log().contains(WARNING));
        assert!(service.server.log().contains("--replicaof"));
    }

    let directory = directory();
    fs::write(directory.path().join("setd.conf"), "").unwrap();
    let mut command = std::process::Command::new(support::server::BINARY);
    command.arg("setd.conf");
    let server = Server::spawn(command, &directory, "").ready();
    let mut client = server.connect();
    client.expect(&format!(
        "MULTI\nREPLICAOF 127.0.0.1 {}\nCONFIG REWRITE\nEXEC",
        second.server.port
    ));
    wait_for_info(&mut client, "master_link_status", "up");
    assert!(!server.log().contains(WARNING));
    client.expect("REPLICAOF NO ONE");
    wait_for("the warning", || server.log().contains("lose writes; run CONFIG REWRITE"));
}
