//! Tests of the ready-made files in `config/`, `SETD_CONFIG`, systemd notifications and `setd
//! health`.

mod support;

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::process::{Command, Stdio};
use std::rc::Rc;

use setd::internal::config::Config;
use support::server::{BINARY, Server, directory};
use support::{Ask, TIMEOUT, request, wait_for};
use tempfile::TempDir;

fn ready_made(name: &str) -> String {
    format!("{}/config/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn load(name: &str) -> Config {
    Config::load(&[ready_made(name).into()], |_| None).unwrap().config
}

fn start_on(name: &str, directory: &Rc<TempDir>) -> Server {
    let mut command = Command::new(BINARY);
    command.env("SETD_CONFIG", ready_made(name));
    let server = Server::spawn(command, directory, "--dir . --bind 127.0.0.1").ready();
    assert!(!server.log().contains("ignored"), "{}", server.log());
    server
}

#[test]
fn the_docker_file_serves_every_address_and_saves_in_the_volume() {
    let config = load("docker.conf");
    assert!(
        config
            .bind
            .iter()
            .all(|bind| matches!(bind.host, setd::internal::config::BindHost::Ip(ip) if ip.is_unspecified()))
            && !config.save.is_empty()
    );
    assert_eq!((config.dir.to_str(), config.port), (Some("/data"), 6380));
    let server = start_on("docker.conf", &directory());
    server.connect().expect("CONFIG GET protected-mode => [protected-mode no]");
}

#[test]
fn the_durable_file_keeps_a_write_through_a_crash() {
    let directory = directory();
    for script in ["SADD k 1 => 1\nCONFIG GET appendfsync => [appendfsync always]", "SCARD k => 1"]
    {
        start_on("durable.conf", &directory).connect().expect(script);
    }
}

#[test]
fn the_cache_file_evicts_and_keeps_no_files() {
    let config = load("cache.conf");
    assert!(config.maxmemory > 0 && config.save.is_empty() && !config.appendonly);
    let server = start_on("cache.conf", &directory());
    let mut client = server.connect();
    client.expect("SADD k 1\nCONFIG SET maxmemory 1");
    wait_for("the eviction", || client.ask("EXISTS k") == "0");
}

#[test]
fn the_systemd_unit_starts_a_server_that_may_write_its_data() {
    let unit = std::fs::read_to_string(ready_made("setd.service")).unwrap();
    let setting =
        |name| unit.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).unwrap();
    let durable = load("durable.conf");
    let writable = format!("/var/lib/{}", setting("StateDirectory"));
    assert_eq!([setting("WorkingDirectory"), durable.dir.to_str().unwrap()], [&writable; 2]);

    let line = setting("ExecStart")
        .replace("/usr/local/bin/setd", "exec \"$0\"")
        .replace("/etc/setd/setd.conf", "\"$FILE\"");
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{line} \"$@\""), BINARY]).env("FILE", ready_made("durable.conf"));
    // A file on the command line takes precedence over SETD_CONFIG.
    command.env("SETD_CONFIG", "missing.conf");
    let directory = directory();
    let systemd = Systemd::at(&directory.path().join("notify"), &mut command);
    let server = Server::spawn(command, &directory, "--dir .");
    assert_eq!(setting("Type"), "notify");
    systemd.until("READY=1");
    assert_eq!(server.connect().info("aof_enabled"), "1");
}

/// Stands in for systemd: the socket that NOTIFY_SOCKET names.
struct Systemd(UnixDatagram);

impl Systemd {
    fn at(path: &Path, command: &mut Command) -> Self {
        command.env("NOTIFY_SOCKET", path);
        Self(UnixDatagram::bind(path).unwrap())
    }

    /// Waits for the first message that contains `part`, and returns it.
    fn until(&self, part: &str) -> String {
        self.0.set_read_timeout(Some(TIMEOUT)).unwrap();
        loop {
            let mut buffer = [0; 1024];
            let len = self.0.recv(&mut buffer).unwrap();
            let message = String::from_utf8_lossy(&buffer[..len]);
            if message.contains(part) {
                return message.into_owned();
            }
        }
    }
}

#[test]
fn systemd_hears_of_each_state() {
    let name = format!("setd-test-{}", std::process::id());
    let address = SocketAddr::from_abstract_name(&name).unwrap();
    let systemd = Systemd(UnixDatagram::bind_addr(&address).unwrap());
    let mut command = Command::new(BINARY);
    command.env("NOTIFY_SOCKET", format!("@{name}"));
    let server = Server::spawn(command, &directory(), "--supervised auto");
    assert_eq!(systemd.until("READY"), "STATUS=Ready to accept connections\nREADY=1\n");
    let primary = Server::start("");
    let mut client = server.connect();
    client.expect(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
    systemd.until("as a replica\n");
    client.expect("SHUTDOWN => closed");
    assert_eq!(systemd.until("STOPPING"), "STATUS=Stopping\nSTOPPING=1\n");
}

#[test]
fn an_unsupervised_server_tells_nobody_and_stays_in_the_foreground() {
    let directory = directory();
    let mut command = Command::new(BINARY);
    let systemd = Systemd::at(&directory.path().join("notify"), &mut command);
    let server = Server::spawn(command, &directory, "--daemonize yes").ready();
    assert_eq!(server.connect().info_number("process_id"), server.process.id() as usize);
    assert!(server.log().contains("replace Type=forking with Type=notify"), "{}", server.log());
    systemd.0.set_nonblocking(true).unwrap();
    assert!(systemd.0.recv(&mut [0; 64]).is_err());
}

/// Runs `setd health` in the server's directory. Returns its output, as `Err` if it failed.
fn health(server: &Server, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(BINARY);
    command.arg("health").args(arguments.split(' ')).current_dir(server.directory.path());
    let output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

#[test]
fn a_server_is_healthy_wherever_it_listens_and_whatever_its_password() {
    for flags in ["", "--requirepass secret", "--bind 127.0.0.2", "--port 0 --unixsocket setd.sock"]
    {
        let mut server = Server::start(flags);
        let by_flags = format!("--port {} {flags}", server.port);
        let by_pid = format!("--pid {}", server.process.id());
        for arguments in [&by_flags, &by_pid] {
            assert_eq!(health(&server, arguments.trim()).unwrap(), "healthy\n", "{flags}");
        }
        server.process.kill().unwrap();
        server.exit_status();
        assert!(health(&server, by_flags.trim()).unwrap_err().contains("does not answer"));
    }
}

#[test]
fn a_failed_health_check_says_why() {
    let server = Server::start("--busy-reply-threshold 1");
    let (mut scripted, mut other) = (server.connect(), server.connect());
    scripted.send(request("EVAL 'while true do end' 0"));
    wait_for("the script", || other.ask("PING").starts_with("-BUSY"));
    for (pid, cause) in [
        (server.process.id(), "answered PING with \"-BUSY"),
        (std::process::id(), "is not setd"),
        (u32::MAX, "cannot look at process"),
    ] {
        let report = health(&server, &format!("--pid {pid}")).unwrap_err();
        assert!(report.contains(cause), "{report}");
    }
}

#[test]
fn a_tool_whose_output_nobody_reads_still_tells_its_outcome() {
    let server = Server::start("");
    for (pid, code) in [(server.process.id(), 0), (u32::MAX, 1)] {
        let closed = || Stdio::from(std::io::pipe().unwrap().1);
        let mut command = Command::new(BINARY);
        command.args(["health", "--pid", &pid.to_string()]).stdout(closed()).stderr(closed());
        assert_eq!(command.status().unwrap().code(), Some(code));
    }
}

#[test]
fn help_and_version_are_understood_behind_a_directive() {
    for (flag, expected) in [("--help", "Usage: setd"), ("--version", "setd 0.")] {
        let output = Command::new(BINARY).args(["--port", "0", flag]).output().unwrap();
        assert!(output.status.success());
        assert!(String::from_utf8(output.stdout).unwrap().contains(expected));
    }
}
