//! Tests of who can connect, and of what a client can do before it authenticates.

mod support;

use std::io::BufReader;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::rc::Rc;

use rustix::process::Signal;
use setd::internal::executor::Peer;
use support::memory::Node;
use support::server::{BINARY, Server, Wire, directory};
use support::{Ask, pipeline, sorted};

fn answers_at(server: &Server, host: &str) -> bool {
    TcpStream::connect((host, server.port))
        .is_ok_and(|stream| Wire(BufReader::new(stream)).ask("PING") == "PONG")
}

#[test]
fn only_the_addresses_of_bind_are_served() {
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    let served = |flags| {
        let server = Server::start(flags);
        ["127.0.0.1", "127.0.0.2", "::1"].map(|host| answers_at(&server, host))
    };
    assert_eq!(served(""), [true, false, has_ipv6]);
    assert_eq!(served("--bind 127.0.0.1 127.0.0.2"), [true, true, false]);
    assert_eq!(served("--bind 127.0.0.2 -::1"), [false, true, has_ipv6]);
}

#[test]
fn listening_beyond_loopback_without_a_password_is_warned_of() {
    let warns = |flags| Server::start(flags).log().contains("without a password");
    assert_eq!(["", "--bind *", "--bind * --requirepass secret"].map(warns), [false, true, false]);
}

#[test]
fn protected_mode_turns_other_machines_away_while_there_is_no_password() {
    let mut node = Node::new("");
    let remote = || Peer { is_remote: true, ..Peer::default() };
    let rejection = node.executor.connect(remote()).unwrap_err();
    assert!(rejection.to_string().starts_with("DENIED setd is running in protected mode"));
    assert_eq!(node.info("rejected_connections"), "1");

    node.expect("CONFIG SET requirepass secret");
    let client = node.executor.connect(remote()).unwrap();
    assert!(node.ask_as(client, "PING").starts_with("-NOAUTH"));

    node.expect("CONFIG SET requirepass '' protected-mode no");
    let client = node.executor.connect(remote()).unwrap();
    assert_eq!(node.ask_as(client, "PING"), "PONG");
}

#[test]
fn nobody_is_let_in_after_the_last_save() {
    let mut node = Node::new("");
    node.executor.request_shutdown();
    let rejection = node.executor.connect(Peer::default()).unwrap_err();
    assert_eq!(rejection.to_string(), "ERR the server is shutting down");
}

#[test]
fn a_unix_socket_has_its_mode_and_replaces_only_a_leftover() {
    let flags = "--unixsocket setd.sock --unixsocketperm 660";
    let crashed = Server::start(flags);
    let (directory, path) = (Rc::clone(&crashed.directory), crashed.path("setd.sock"));
    assert!(Server::refusal(&directory, flags).contains("cannot listen on setd.sock"));
    drop(crashed);

    let mut server = Server::start_in(&directory, flags);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    Wire(BufReader::new(UnixStream::connect(&path).unwrap())).expect("SADD k 1 => 1");
    server.signal(Signal::TERM);
    assert!(server.exit_status().success() && !path.exists());

    std::fs::write(&path, "precious").unwrap();
    assert!(Server::refusal(&directory, flags).contains("cannot listen on setd.sock"));
    assert_eq!(std::fs::read(&path).unwrap(), b"precious");
}

#[test]
fn only_four_commands_run_before_auth() {
    let mut node = Node::new("--requirepass secret");
    node.expect("AUTH secret");
    let mut names = sorted(&node.ask("COMMAND LIST"));
    assert!(names.len() > 100);
    names.retain(|name| {
        (0..8).any(|arguments| {
            let stranger = node.connect();
            let reply = node.ask_as(stranger, &(name.replace('|', " ") + &" 1".repeat(arguments)));
            !["NOAUTH Authentication required", "wrong number", "unknown subcommand"]
                .iter()
                .any(|refusal| reply.contains(refusal))
        })
    });
    assert_eq!(names, ["auth", "hello", "quit", "reset"]);
}

#[test]
fn only_the_whole_password_is_taken() {
    let mut node = Node::new("--requirepass secret");
    for wrong in ["''", "secre", "secrets", "secretsecret", "Secret", "other secret"] {
        node.expect(&format!("AUTH {wrong} => -WRONGPASS..."));
    }
    node.expect(
        "HELLO 3 => -NOAUTH...
        HELLO 3 AUTH default wrong => -WRONGPASS...
        PING => -NOAUTH...
        HELLO 3 AUTH default secret
        PING => PONG
        RESET
        PING => -NOAUTH...",
    );
}

#[test]
fn the_password_can_come_from_the_environment_or_a_file() {
    let directory = directory();
    std::fs::write(directory.path().join("password"), "secret\n").unwrap();
    for variable in [("SETD_PASSWORD", "secret"), ("SETD_PASSWORD_FILE", "password")] {
        let mut command = Command::new(BINARY);
        command.envs([variable]);
        let server = Server::spawn(command, &directory, "").ready();
        server.connect().expect("PING => -NOAUTH...\nAUTH secret => OK");
    }
}

#[test]
fn requests_are_small_until_auth() {
    let server = Server::start("--requirepass secret");
    for (announcement, cause) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut stranger = server.connect();
        stranger.send(announcement);
        let expected = format!("-ERR Protocol error: unauthenticated {cause} length");
        assert_eq!([stranger.reply(), stranger.reply()], [Some(expected), None]);
    }
    let mut client = server.connect();
    let large = format!("SADD k {} {}", "1 ".repeat(20), "m".repeat(20_000));
    client.send(pipeline(["AUTH secret", &large]));
    assert_eq!([client.reply().unwrap(), client.reply().unwrap()], ["OK", "2"]);
}

#[test]
fn little_is_held_for_an_unauthenticated_client_that_does_not_read() {
    let mut node = Node::new("--requirepass secret");
    let mut input = b"PING\r\n".repeat(10_000);
    node.feed(node.client, &mut input);
    assert!(node.executor.output(node.client).len() < 65 << 10);
    assert!(!node.executor.interest(node.client, input.len()).read);
}

#[test]
fn config_set_cannot_move_a_file() {
    let mut node = Node::new("");
    for name in "dir dbfilename appendfilename appenddirname logfile pidfile unixsocket".split(' ')
    {
        let before = node.ask(&format!("CONFIG GET {name}"));
        node.expect(&format!(
            "CONFIG SET {name} elsewhere => -ERR CONFIG SET failed (possibly related to argument '{name}') - can't set...
            CONFIG GET {name} => {before}"
        ));
    }
}

#[test]
fn nothing_in_an_http_request_runs() {
    let server = Server::start("");
    for head in ["POST / HTTP/1.1", "GET / HTTP/1.1\r\nhOsT: localhost", "MULTI\r\npost /"] {
        let mut browser = server.connect();
        browser.send(format!("{head}\r\n\r\nSADD k 1\r\nEXEC\r\n"));
        while browser.reply().is_some() {}
    }
    server.connect().expect("EXISTS k => 0");
    assert!(server.log().contains("it speaks HTTP"));
}
