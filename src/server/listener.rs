//! Opens the listening sockets that the configuration names (TCP, TLS and Unix), and runs the
//! accept loop of each. New connections are passed on to [`accept`].

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, SockRef, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener};

use super::accept;
use super::{RemoveOnDrop, ServerState, StartError};
use crate::config::{BindHost, Config};
use crate::executor::Peer;

/// The pause after a failed accept, as when file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long start-up keeps retrying an address that is in use.
const BIND_TIMEOUT: Duration = Duration::from_secs(1);
/// The pause between those retries.
const BIND_PAUSE: Duration = Duration::from_millis(20);

/// One listening socket.
pub struct Listener {
    /// The address or path, for the server log.
    pub name: String,
    kind: ListenerKind,
}

enum ListenerKind {
    Tcp { listener: TcpListener, is_tls: bool },
    Unix(UnixListener),
}

/// Opens all configured listeners. Also returns a guard that removes the Unix socket's file, if
/// there is one. If `needs_no_password` is true and other machines can connect, logs a warning.
pub fn bind_all(
    config: &Config,
    needs_no_password: bool,
) -> Result<(Vec<Listener>, Option<RemoveOnDrop>), StartError> {
    let mut listeners = Vec::new();
    let mut exposed = false;
    let ports = [(config.port, false), (config.tls_port, true)];
    for (port, is_tls) in ports.into_iter().filter(|(port, _)| *port != 0) {
        let mut bound = Vec::new();
        for bind in &config.bind {
            match bind_host(&bind.host, port, config.tcp_backlog, &bound) {
                Ok(Some((address, listener))) => {
                    let name = format!("{address}{}", if is_tls { " (TLS)" } else { "" });
                    listeners.push(Listener { name, kind: ListenerKind::Tcp { listener, is_tls } });
                    exposed |= !address.ip().is_loopback();
                    bound.push(address);
                }
                Ok(None) => {}
                Err(source) => {
                    let address = match &bind.host {
                        BindHost::Ip(ip) => SocketAddr::new(*ip, port).to_string(),
                        BindHost::Name(name) => format!("{name}:{port}"),
                    };
                    if !bind.optional || source.kind() == ErrorKind::AddrInUse {
                        return Err(StartError::Listen { address, source });
                    }
                    tracing::debug!("not listening on {address}: {source}");
                }
            }
        }
    }
    if let Some(path) = &config.unixsocket {
        let name = path
            .to_string_lossy()
            .replace(|letter: char| letter.is_whitespace() || letter.is_control(), "?");
        let socket = retry_while_in_use(|| bind_unix(path, config))
            .map_err(|source| StartError::Listen { address: name.clone(), source })?;
        listeners.push(Listener { name, kind: ListenerKind::Unix(socket) });
    }
    if exposed && needs_no_password {
        let effect = if config.protected_mode {
            "protected mode turns other machines away"
        } else {
            "whoever reaches it has full access"
        };
        tracing::warn!(
            "listening beyond loopback without a password, so {effect}; set requirepass or SETD_PASSWORD"
        );
    }
    if listeners.is_empty() {
        return Err(StartError::NoListener);
    }
    Ok((listeners, config.unixsocket.clone().map(RemoveOnDrop)))
}

/// Listens on the first address of `host` that this machine has. Returns `None` if that address is
/// already among `bound`, as when the `bind` directive gives both a name and its address.
fn bind_host(
    host: &BindHost,
    port: u16,
    backlog: u32,
    bound: &[SocketAddr],
) -> io::Result<Option<(SocketAddr, TcpListener)>> {
    let mut failure = io::Error::other("the name has no address");
    for address in host.resolve(port)? {
        if bound.contains(&address) {
            return Ok(None);
        }
        match retry_while_in_use(|| bind_tcp(address, backlog)) {
            Ok(listener) => return Ok(Some((address, listener))),
            Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// Calls `bind` until the address is free, for at most [`BIND_TIMEOUT`]. The listeners of a server
/// that was killed can outlive it for a moment, in a child that it had just forked for a save. A
/// restart right afterwards has to wait until that child closes them.
fn retry_while_in_use<T>(bind: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let began = Instant::now();
    loop {
        match bind() {
            Err(error)
                if error.kind() == ErrorKind::AddrInUse && began.elapsed() < BIND_TIMEOUT =>
            {
                std::thread::sleep(BIND_PAUSE);
            }
            outcome => return outcome,
        }
    }
}

fn listen(socket: &socket2::Socket, backlog: u32) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.listen(backlog.try_into().unwrap_or(i32::MAX))
}

fn bind_tcp(address: SocketAddr, backlog: u32) -> io::Result<TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    listen(&socket, backlog)?;
    TcpListener::from_std(socket.into())
}

fn bind_unix(path: &Path, config: &Config) -> io::Result<UnixListener> {
    // Remove an existing file only if it is a stale socket, on which nobody listens.
    let is_socket =
        std::fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
    let probe = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // A blocking probe would hang on a listener whose backlog is full.
    probe.set_nonblocking(true)?;
    let address = SockAddr::unix(path)?;
    if is_socket
        && probe.connect(&address).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        std::fs::remove_file(path)?;
    }
    let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&address)?;
    if config.unixsocketperm != 0 {
        std::fs::set_permissions(path, PermissionsExt::from_mode(config.unixsocketperm))?;
    }
    listen(&socket, config.tcp_backlog)?;
    UnixListener::from_std(socket.into())
}

/// Sets TCP_NODELAY and keepalive on a connection, and returns its description for the executor.
pub fn configure_stream(stream: &TcpStream, keepalive_seconds: u64) -> io::Result<Peer> {
    stream.set_nodelay(true)?;
    if keepalive_seconds > 0 {
        /// The longest keepalive time that Linux accepts, in seconds.
        const MAX_IDLE_SECONDS: u64 = 32_767;
        let idle = keepalive_seconds.min(MAX_IDLE_SECONDS);
        let probes = TcpKeepalive::new()
            .with_time(Duration::from_secs(idle))
            .with_interval(Duration::from_secs(idle.div_ceil(3)));
        SockRef::from(stream).set_tcp_keepalive(&probes.with_retries(3))?;
    }
    let address = stream.peer_addr()?;
    Ok(Peer {
        address: address.to_string(),
        local_address: stream.local_addr()?.to_string(),
        descriptor: stream.as_raw_fd(),
        is_remote: !address.ip().to_canonical().is_loopback(),
        is_unix_socket: false,
        is_tls: false,
    })
}

impl Listener {
    /// Accepts connections for ever. Of a series of failures, only the first is logged.
    pub async fn accept_loop(self, shared: Rc<ServerState>) {
        let mut failing = false;
        loop {
            match self.accept_one(&shared).await {
                Ok(()) => failing = false,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!("cannot accept connections on {}: {error}", self.name);
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    async fn accept_one(&self, shared: &Rc<ServerState>) -> io::Result<()> {
        match &self.kind {
            ListenerKind::Tcp { listener, is_tls } => {
                let (stream, _) = listener.accept().await?;
                // This fails only for a connection that is already gone.
                let Ok(peer) =
                    configure_stream(&stream, shared.executor.borrow().config().tcp_keepalive)
                else {
                    return Ok(());
                };
                accept::over_tcp(shared, stream, Peer { is_tls: *is_tls, ..peer })
            }
            ListenerKind::Unix(listener) => {
                let (stream, _) = listener.accept().await?;
                let address = format!("{}:0", self.name);
                let descriptor = stream.as_raw_fd();
                let peer = Peer {
                    local_address: address.clone(),
                    address,
                    descriptor,
                    is_remote: false,
                    is_unix_socket: true,
                    is_tls: false,
                };
                accept::over_unix_socket(shared, stream, peer)
            }
        }
    }
}
