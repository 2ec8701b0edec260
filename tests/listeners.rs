//! Tests of host names in `bind`, and of addresses that are still in use when the server starts.

mod support;

use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use support::Ask;
use support::server::{BINARY, Server, directory, free_port};

/// How long a test occupies an address: long enough for the server to find it in use, and well
/// within the time that the server waits.
const HOLD: Duration = Duration::from_millis(300);
/// A name that is too long for a label in DNS, so the resolver refuses it without asking any
/// server.
const UNRESOLVABLE: &str =
    "no-such-host-no-such-host-no-such-host-no-such-host-no-such-host-0.invalid";

#[test]
fn an_optional_name_without_an_address_is_skipped() {
    let server = Server::start(&format!("--bind 127.0.0.1 -{UNRESOLVABLE}"));
    server.connect().expect(&format!("CONFIG GET bind => [bind 127.0.0.1 -{UNRESOLVABLE}]"));
}

#[test]
fn a_name_without_an_address_stops_the_start() {
    let log = Server::refusal(&directory(), &format!("--bind 127.0.0.1 {UNRESOLVABLE}"));
    assert!(log.contains(&format!("cannot listen on {UNRESOLVABLE}:")), "{log}");
}

#[test]
fn a_node_id_still_follows_from_the_addresses_as_the_first_release_wrote_them() {
    let server = Server::start("--cluster-enabled yes --bind localhost -::1");
    let machine = rustix::system::uname();
    let directory = server.directory.path().canonicalize().unwrap();
    let place =
        format!("{:?} [127.0.0.1, ::1] {} 0 {directory:?}", machine.nodename(), server.port);
    assert_eq!(
        server.connect().ask("CLUSTER MYID"),
        sha1_smol::Sha1::from(place).digest().to_string()
    );
}

#[test]
fn a_start_waits_for_a_port_that_is_about_to_be_released() {
    let port = free_port();
    let holder = TcpListener::bind(("127.0.0.1", port)).unwrap();
    let mut server = Server::spawn(Command::new(BINARY), &directory(), &format!("--port {port}"));
    server.port = port;
    std::thread::sleep(HOLD);
    drop(holder);
    server.ready().connect().expect("PING => PONG");
}

#[test]
fn a_start_waits_for_a_unix_socket_but_never_takes_one_that_stays_in_use() {
    let directory = directory();
    let path = directory.path().join("setd.sock");
    let holder = Socket::new(Domain::UNIX, Type::STREAM, None).unwrap();
    holder.bind(&SockAddr::unix(&path).unwrap()).unwrap();
    // Nothing is accepted, so the server's attempts fill this backlog at once.
    holder.listen(1).unwrap();
    let log = Server::refusal(&directory, "--unixsocket setd.sock");
    assert!(log.contains("setd.sock: Address already in use"), "{log}");

    let server = Server::spawn(Command::new(BINARY), &directory, "--unixsocket setd.sock");
    std::thread::sleep(HOLD);
    drop(holder);
    let _server = server.ready();
    let stream = UnixStream::connect(&path).unwrap();
    support::server::Wire(std::io::BufReader::new(stream)).expect("PING => PONG");
}
