//! `setd health`: a readiness or liveness probe for containers and supervisors. It works out the
//! server's address from the same configuration that the server was given, and sends it a PING.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crate::config::{BindHost, Config};
use crate::formats::resp::encode_request;
use crate::formats::text::Quoted;

const TIMEOUT: Duration = Duration::from_secs(5);
/// A loading server holds a PING for half a second before it answers, so no retry is sent this
/// close to the timeout.
const RETRY_MARGIN: Duration = Duration::from_millis(600);

/// Why the probe failed.
#[derive(Debug, thiserror::Error)]
pub enum HealthError {
    #[error("the server does not answer: {0}")]
    NoAnswer(#[from] io::Error),
    /// The server answered with this line, which does not show that it runs commands.
    #[error("the server answered PING with {}", Quoted(.0))]
    BadAnswer(Vec<u8>),
}

/// Returns the arguments of the running setd with this PID, from `/proc`. The process may also be
/// an init wrapper that has setd's command line within its own.
pub fn arguments_of_process(pid: u32) -> io::Result<Vec<OsString>> {
    let line = std::fs::read(format!("/proc/{pid}/cmdline"))
        .map_err(|error| io::Error::other(format!("cannot look at process {pid}: {error}")))?;
    let mut words = line.strip_suffix(b"\0").unwrap_or(&line).split(|&byte| byte == 0);
    words
        .find(|word| word.ends_with(b"setd"))
        .ok_or_else(|| io::Error::other(format!("process {pid} is not setd")))?;
    Ok(words.map(|word| OsStr::from_bytes(word).to_owned()).collect())
}

/// What the probe requires of the server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HealthCondition {
    /// The server runs commands.
    Ready,
    /// The server answers, if only to say that it is loading, busy or full.
    Alive,
}

/// Probes the server, and returns the line to print. A readiness probe retries a loading server
/// until the timeout. No password is needed, because an authentication error shows as well as PONG
/// does that commands run.
pub fn health(config: &Config, condition: HealthCondition) -> Result<String, HealthError> {
    let began = Instant::now();
    loop {
        match ping_server(config) {
            Ok(()) => return Ok("healthy".to_owned()),
            Err(HealthError::BadAnswer(line))
                if condition == HealthCondition::Alive && line.starts_with(b"-") =>
            {
                return Ok(format!("alive: {}", line[1..].escape_ascii()));
            }
            Err(HealthError::BadAnswer(line))
                if line.starts_with(b"-LOADING") && began.elapsed() + RETRY_MARGIN < TIMEOUT =>
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            Err(error) => return Err(error),
        }
    }
}

/// Sends one PING: to the Unix socket if there is one, or else to a `bind` address.
fn ping_server(config: &Config) -> Result<(), HealthError> {
    if let Some(path) = &config.unixsocket {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        return check_answer(ping(stream, config)?);
    }
    // Prefer the first mandatory address, because the server may have skipped an optional one.
    let bind = config
        .bind
        .iter()
        .min_by_key(|bind| bind.optional)
        .ok_or(io::Error::other("it has no address"))?;
    let stream = connect(&bind.host, config.main_port())?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let line = ping(stream, config)?;
    // With no plain port, the PING went to the TLS port as plain text, since the probe has no
    // certificate. A loading server answers that with a RESP error, and a ready one with a TLS
    // alert.
    let is_tls_alert = config.port == 0 && line.first().is_some_and(|&first| first != b'-');
    if is_tls_alert { Ok(()) } else { check_answer(line) }
}

/// Connects to `host`. The server listens on only one of a name's addresses, so they are tried in
/// the order that the server uses.
fn connect(host: &BindHost, port: u16) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("its host name has no address on this machine"));
    for mut address in host.resolve(port)? {
        match address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
            _ => {}
        }
        // Binding shows whether the address is this machine's. Another machine under the same name
        // must not answer for this one.
        if matches!(host, BindHost::Name(_)) && TcpListener::bind((address.ip(), 0)).is_err() {
            continue;
        }
        outcome = TcpStream::connect_timeout(&address, TIMEOUT);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// Sends PING, under its new name if `rename-command` has changed it. Returns the first line of the
/// answer, or as much as came before the connection was reset.
fn ping(mut stream: impl Read + Write, config: &Config) -> io::Result<Vec<u8>> {
    let mut name = &b"PING"[..];
    for line in &config.renamed_commands {
        if line.words[0].eq_ignore_ascii_case(name) {
            name = &line.words[1];
        }
    }
    let mut request = Vec::new();
    encode_request(&mut request, &[name]);
    stream.write_all(&request)?;
    let mut line = Vec::new();
    match BufReader::new(stream.take(1024)).read_until(b'\n', &mut line) {
        Err(error) if line.is_empty() => Err(error),
        _ => Ok(line),
    }
}

/// Succeeds if the answer to PING shows that the server runs commands.
fn check_answer(line: Vec<u8>) -> Result<(), HealthError> {
    if ["+PONG", "-NOAUTH", "-NOPERM"].iter().any(|start| line.starts_with(start.as_bytes())) {
        Ok(())
    } else {
        Err(HealthError::BadAnswer(line.trim_ascii_end().to_vec()))
    }
}
