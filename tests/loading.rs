//! Tests of what a server answers while it loads its files.

mod support;

use std::fs::File;
use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::fs::{CWD, FileType, Mode, mknodat};
use rustix::process::Signal;
use setd::internal::executor::Exit;
use support::memory::Node;
use support::server::{BINARY, Server, directory};
use support::{Ask, pipeline, request, wait_for};

/// Writes an RDB snapshot with the set `k` into the directory, and returns the flags that load it.
fn with_snapshot(directory: &tempfile::TempDir) -> String {
    let flags = format!("--dir {}", directory.path().display());
    Node::new(&flags).expect("SADD k 1 2\nSAVE");
    flags
}

#[test]
fn commands_on_data_wait_and_those_on_the_connection_do_not() {
    let directory = directory();
    let mut node =
        Node::new(&format!("{} --requirepass secret --timeout 5", with_snapshot(&directory)));
    let loader = node.executor.begin_loading();
    node.expect(
        "INFO => -NOAUTH...
        AUTH wrong => -WRONGPASS...
        AUTH secret => OK
        HELLO 2 => [server redis...
        CLIENT SETNAME probe => OK
        SELECT 0 => OK",
    );
    assert_eq!(["loading", "loading_loaded_perc"].map(|field| node.info(field)), ["1", "0.00"]);
    let mut waiting = Vec::new();
    for (command, reply) in [
        ("SCARD k", "2"),
        ("SADD k 3", "1"),
        ("DBSIZE", "1"),
        ("SAVE", "OK"),
        ("MULTI", "OK"),
        ("EVAL 'return 7' 0", "7"),
        ("CONFIG SET maxmemory 0", "OK"),
    ] {
        let client = node.connect();
        let mut input = pipeline(["AUTH secret", command]);
        node.feed(client, &mut input);
        node.pass(10_000);
        node.executor.tick();
        node.feed(client, &mut input);
        assert_eq!(node.drain(client), "OK", "{command}");
        waiting.push((client, input, reply));
    }
    let stock = loader.run().unwrap();
    let len = directory.path().join("setd.rdb").metadata().unwrap().len();
    assert_eq!(node.info("loading_total_bytes"), len.to_string());
    assert_eq!(node.info("loading_loaded_perc"), "100.00");
    node.executor.end_loading(stock);
    // The waiting clients must not count as idle, however long they have waited.
    node.executor.tick();
    for (client, mut input, reply) in waiting {
        node.feed(client, &mut input);
        assert_eq!(node.drain(client), reply);
    }
    assert!(node.info("loading") == "0" && !node.ask("INFO").contains("loading_total_bytes"));
}

#[test]
fn a_ping_waits_half_a_second_for_the_load() {
    let mut node = Node::new("");
    let loader = node.executor.begin_loading();
    let answers_after = |node: &mut Node, input: &mut Vec<u8>, milliseconds| {
        node.feed(node.client, input);
        node.pass(milliseconds);
        node.executor.tick();
        node.feed(node.client, input);
        node.drain(node.client)
    };
    let mut input = pipeline(["PING", "PING"]);
    assert_eq!(answers_after(&mut node, &mut input, 499), "");
    let loading = "-LOADING Redis is loading the dataset in memory";
    assert_eq!(answers_after(&mut node, &mut input, 1), [loading; 2].join(" "));
    let mut input = request("PING");
    assert_eq!(answers_after(&mut node, &mut input, 499), "");
    node.executor.end_loading(loader.run().unwrap());
    assert_eq!(answers_after(&mut node, &mut input, 0), "PONG");
}

#[test]
fn a_loading_server_neither_saves_nor_replicates() {
    for stop in ["SHUTDOWN", "SHUTDOWN SAVE"] {
        let directory = directory();
        let flags = with_snapshot(&directory);
        let mut node = Node::new(&format!("{flags} --save 1 0 --replicaof primary 1"));
        node.executor.begin_loading();
        node.pass(10_000);
        node.executor.tick();
        assert_eq!((node.executor.dial(), node.info("slave_priority")), (None, "0".into()));
        node.ask(stop);
        assert_eq!(node.executor.exit(), Some(Exit::Clean));
        let mut node = Node::new(&flags);
        node.executor.load().unwrap();
        node.expect("SCARD k => 2");
    }
}

/// Starts a server whose RDB file is a pipe, so that it keeps loading until the test writes to the
/// returned file.
fn stuck_loading(flags: &str) -> (Server, File) {
    let directory = directory();
    let path = directory.path().join("setd.rdb");
    mknodat(CWD, &path, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0).unwrap();
    let server = Server::spawn(Command::new(BINARY), &directory, flags);
    (server, File::options().write(true).open(path).unwrap())
}

fn is_healthy(server: &Server, flags: &str) -> bool {
    let mut command = Command::new(BINARY);
    command.arg("health").args(flags.split_whitespace());
    command.args(["--pid", &server.process.id().to_string()]).current_dir(server.directory.path());
    command.output().unwrap().status.success()
}

#[test]
fn health_tells_alive_from_ready() {
    let source = directory();
    with_snapshot(&source);
    let snapshot = &std::fs::read(source.path().join("setd.rdb")).unwrap();
    let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let pem = source.path().join("identity.pem");
    std::fs::write(&pem, identity.cert.pem() + &identity.signing_key.serialize_pem()).unwrap();
    let only_tls = format!(
        "--port 0 --tls-port {} --tls-cert-file {1} --tls-key-file {1} --tls-auth-clients no",
        support::server::free_port(),
        pem.display()
    );
    std::thread::scope(|scope| {
        for flags in ["", "--requirepass secret", &only_tls] {
            scope.spawn(move || {
                let (server, mut pipe) = stuck_loading(flags);
                assert!(is_healthy(&server, "--alive"), "{flags}");
                let began = Instant::now();
                assert!(!is_healthy(&server, ""), "{flags}");
                assert!(began.elapsed() > Duration::from_secs(4), "{flags}");
                pipe.write_all(snapshot).unwrap();
                drop(pipe);
                assert!(is_healthy(&server, "") && is_healthy(&server, "--alive"), "{flags}");
            });
        }
    });
}

#[test]
fn a_signal_or_a_command_stops_a_loading_server() {
    for by_signal in [true, false] {
        let (mut server, _pipe) = stuck_loading("--save '1 1'");
        let mut client = server.connect();
        client.expect("PING => -LOADING...");
        if by_signal {
            server.signal(Signal::TERM);
        } else {
            client.expect("SHUTDOWN => closed");
        }
        assert!(server.exit_status().success(), "{}", server.log());
        assert!(!server.path("setd.rdb").is_file() && !server.log().contains("ready"));
    }
}

#[test]
fn a_load_that_fails_ends_the_server_and_its_connections() {
    let (mut server, mut pipe) = stuck_loading("");
    let mut client = server.connect();
    client.send(request("SADD k 1"));
    wait_for("the client", || server.connect().info("blocked_clients") == "1");
    pipe.write_all(b"no snapshot at all").unwrap();
    drop(pipe);
    assert_eq!((client.reply(), server.exit_status().code()), (None, Some(1)));
}
