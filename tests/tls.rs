//! Tests of TLS for clients and for replicas, with certificates that each test generates.

mod support;

use std::io::{BufReader, Write};
use std::net::TcpStream;
use std::process::Command;
use std::rc::Rc;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};
use support::server::{BINARY, Server, Wire, directory, free_port};
use support::{Ask, TIMEOUT, wait_for};
use tempfile::TempDir;

type TlsWire = Wire<StreamOwned<ClientConnection, TcpStream>>;

/// Returns a directory with two certificate authorities, `ours` and `theirs`. Each has
/// `NAME-ca/ca.crt`, and has signed `NAME.crt` with the key `NAME.key` for 127.0.0.1.
fn certificates() -> Rc<TempDir> {
    let directory = directory();
    let write =
        |name: String, pem: String| std::fs::write(directory.path().join(name), pem).unwrap();
    for name in ["ours", "theirs"] {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let subject = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        std::fs::create_dir(directory.path().join(format!("{name}-ca"))).unwrap();
        write(format!("{name}-ca/ca.crt"), issuer.pem());
        write(format!("{name}.crt"), subject.signed_by(&key, &issuer).unwrap().pem());
        write(format!("{name}.key"), key.serialize_pem());
    }
    directory
}

const IDENTITY: &str = "--tls-cert-file ours.crt --tls-key-file ours.key";
const TRUST: &str = "--tls-ca-cert-file ours-ca/ca.crt";

struct TlsServer {
    plain: Server,
    port: u16,
}

impl TlsServer {
    fn start(flags: &str) -> Self {
        let port = free_port();
        let flags = format!("--tls-port {port} {IDENTITY} {flags}");
        Self { plain: Server::start_in(&certificates(), &flags), port }
    }

    fn open(&self) -> TcpStream {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream
    }

    /// Connects with the client certificate that `identity` names. Returns `None` if the server
    /// refuses.
    fn connect(
        &self,
        identity: Option<&str>,
        version: &'static SupportedProtocolVersion,
    ) -> Option<TlsWire> {
        let certificate =
            |name: &str| CertificateDer::from_pem_file(self.plain.path(name)).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(certificate("ours-ca/ca.crt")).unwrap();
        #[expect(deprecated, reason = "the provider that the server is built with")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[version])
            .unwrap()
            .with_root_certificates(roots);
        let config = match identity {
            None => builder.with_no_client_auth(),
            Some(name) => {
                let key = PrivateKeyDer::from_pem_file(self.plain.path(format!("{name}.key")));
                builder
                    .with_client_auth_cert(vec![certificate(&format!("{name}.crt"))], key.unwrap())
                    .unwrap()
            }
        };
        let session = ClientConnection::new(config.into(), "127.0.0.1".try_into().unwrap());
        let mut stream = BufReader::new(StreamOwned::new(session.unwrap(), self.open()));
        // In TLS 1.3 a client hears only at its first read that its certificate was refused.
        stream.get_mut().write_all(b"PING\r\n").ok()?;
        std::io::BufRead::fill_buf(&mut stream).ok()?;
        let mut wire = Wire(stream);
        (wire.reply()? == "PONG").then_some(wire)
    }
}

#[test]
fn client_certificates_are_checked_as_configured() {
    for (flags, expected) in [
        (TRUST, [false, true, false]),
        ("--tls-ca-cert-dir ours-ca --tls-auth-clients optional", [true, true, false]),
        ("--tls-auth-clients no", [true, true, true]),
    ] {
        let server = TlsServer::start(flags);
        for version in [&TLS12, &TLS13] {
            let admitted = [None, Some("ours"), Some("theirs")]
                .map(|identity| server.connect(identity, version).is_some());
            assert_eq!(admitted, expected, "{flags} with {version:?}");
        }
    }
}

#[test]
fn only_the_chosen_versions_are_spoken_and_never_plain_text() {
    let server = TlsServer::start("--tls-auth-clients no --tls-protocols TLSv1.3");
    let _silent = server.open();
    assert!(server.connect(None, &TLS12).is_none());
    let mut plain = Wire(BufReader::new(server.open()));
    assert_eq!(plain.ask("SADD k 1"), "closed");
    server.connect(None, &TLS13).unwrap().expect("EXISTS k => 0");
}

#[test]
fn a_handshake_that_never_begins_is_given_up() {
    let server = TlsServer::start(TRUST);
    assert_eq!(Wire(BufReader::new(server.open())).reply(), None);
    server.plain.connect().expect("PING => PONG");
}

#[test]
fn large_requests_and_replies_arrive_whole() {
    let (server, member) = (TlsServer::start(TRUST), "m".repeat(8 << 20));
    let mut client = server.connect(Some("ours"), &TLS13).unwrap();
    client.expect(&format!("SADD k {member} => 1"));
    client.send("SPOP k\r\nQUIT\r\n");
    assert!(client.reply() == Some(member));
    assert_eq!([client.reply(), client.reply()], [Some("OK".to_owned()), None]);
}

#[test]
fn a_slow_subscriber_is_cut_off_though_tls_holds_some_of_its_output() {
    let server =
        TlsServer::start("--tls-auth-clients no --client-output-buffer-limit pubsub 1mb 0 0");
    let (mut subscriber, mut publisher) =
        (server.connect(None, &TLS13).unwrap(), server.plain.connect());
    subscriber.expect("SUBSCRIBE news");
    let publish = format!("PUBLISH news {}", "m".repeat(200_000));
    assert!((0..500).any(|_| publisher.ask(&publish) == "0"));
}

#[test]
fn a_replica_and_its_primary_check_each_other() {
    let primary = TlsServer::start(TRUST);
    primary.plain.connect().expect("SADD k 1");
    let follow = |host: &str, flags: &str| {
        let flags = format!("--tls-replication yes --replicaof {host} {} {flags}", primary.port);
        Server::start_in(&primary.plain.directory, &flags)
    };
    let foreign = "--tls-client-cert-file theirs.crt --tls-client-key-file theirs.key";
    for (host, flags) in [
        ("127.0.0.1", TRUST.to_owned()),
        ("127.0.0.1", format!("{TRUST} {IDENTITY} {foreign}")),
        ("127.0.0.1", format!("--tls-ca-cert-dir theirs-ca {IDENTITY}")),
        ("localhost", format!("{TRUST} {IDENTITY}")),
    ] {
        let refused = follow(host, &flags);
        let mut client = refused.connect();
        wait_for("the failure", || client.ask("INFO").contains("master_link_last_error"));
        client.expect("EXISTS k => 0");
    }

    let replica = follow("127.0.0.1", &format!("{TRUST} {IDENTITY}"));
    let mut client = replica.connect();
    wait_for("the snapshot", || client.ask("SCARD k") == "1");
    primary.plain.connect().expect("SADD k 2");
    wait_for("the stream", || client.ask("SCARD k") == "2");
}

#[test]
fn a_mistake_in_the_setup_stops_the_start() {
    let directory = certificates();
    for (flags, cause) in [
        ("--tls-cert-file ''", "TLS needs tls-cert-file and tls-key-file"),
        ("--tls-ca-cert-file ''", "TLS needs a certificate in tls-ca-cert-file"),
        ("--tls-replication yes --tls-client-cert-file ours.crt", "needs tls-client-key-file"),
        ("--tls-cert-file missing.crt", "missing.crt"),
        ("--tls-cert-file ours.key", "no certificate in PEM form"),
        ("--tls-key-file theirs.key", "belongs to another certificate"),
    ] {
        let flags = format!("--tls-port {} {IDENTITY} {TRUST} {flags}", free_port());
        let log = Server::refusal(&directory, &flags);
        assert!(log.contains(cause), "{flags}: {log}");
    }
}

#[test]
fn the_health_check_needs_no_certificate() {
    let server = TlsServer::start(&format!("--port 0 {TRUST}"));
    let arguments = ["health", "--pid", &server.plain.process.id().to_string()];
    assert_eq!(Command::new(BINARY).args(arguments).output().unwrap().stdout, b"healthy\n");
}

#[test]
fn what_tls_holds_for_stalled_readers_does_not_count_as_data() {
    let server = TlsServer::start("--tls-auth-clients no");
    let mut client = server.plain.connect();
    client.expect(&format!("SADD k {}", "m".repeat(16 << 20)));
    let mut readers: Vec<_> = (0..10).map(|_| server.connect(None, &TLS13).unwrap()).collect();
    let mut counted = || {
        let info = client.ask("INFO memory");
        let [used, exempt] = ["used_memory:", "mem_not_counted_for_evict:"].map(|field| {
            info.lines()
                .find_map(|line| line.strip_prefix(field))
                .unwrap()
                .parse::<usize>()
                .unwrap()
        });
        (used - exempt, exempt)
    };
    let (before, _) = counted();
    for reader in &mut readers {
        reader.send("SMEMBERS k\r\n");
    }
    // An I/O thread says that a socket is full only after TLS has taken its share.
    wait_for("the full sockets to be exempt", || {
        let (data, exempt) = counted();
        exempt > 10 * 200_000 && data < before + 10 * 20_000
    });
}

#[test]
fn a_client_that_stops_sending_without_notice_gets_its_replies() {
    for threads in [1, 3] {
        let server = TlsServer::start(&format!("{TRUST} --io-threads {threads}"));
        let member = "m".repeat(16 << 20);
        let mut client = server.connect(Some("ours"), &TLS13).unwrap();
        client.expect(&format!("SADD k {member} => 1"));
        client.send("SPOP k\r\n");
        client.0.get_ref().sock.shutdown(std::net::Shutdown::Write).unwrap();
        assert!(client.reply() == Some(member));
    }
}
