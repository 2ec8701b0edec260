//! Reports the server's status (loading, ready, stopping) to systemd, with the `sd_notify`
//! protocol: text datagrams to the Unix socket that `NOTIFY_SOCKET` names. The `supervised`
//! directive turns it on.

use std::ffi::OsStr;
use std::io;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::config::Supervision;
use crate::executor::Status;

/// Each report of progress in loading extends systemd's start timeout by this much, so that a large
/// data set does not fail the start.
const EXTENSION_MICROSECONDS: u64 = 90_000_000;

/// The channel to systemd.
pub struct Supervisor {
    socket: UnixDatagram,
    address: SocketAddr,
    /// The last status that was sent.
    status: Option<Status>,
}

impl Supervisor {
    /// Opens the channel. Returns `None` if supervision is off or systemd cannot be reached, with a
    /// warning if `supervised` asks for what cannot be done.
    pub fn connect(supervision: Supervision) -> Option<Self> {
        let name = std::env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty());
        match (supervision, name) {
            (Supervision::Systemd | Supervision::Auto, Some(name)) => match Self::open(&name) {
                Ok(supervisor) => return Some(supervisor),
                Err(error) => tracing::warn!("cannot use NOTIFY_SOCKET to reach systemd: {error}"),
            },
            (Supervision::Systemd, None) => {
                tracing::warn!(
                    "supervised is systemd, but NOTIFY_SOCKET is not set; use Type=notify"
                )
            }
            (Supervision::Upstart, _) => {
                tracing::warn!(
                    "\"supervised upstart\" is ignored; leave \"expect stop\" out of the job"
                )
            }
            (Supervision::No | Supervision::Auto, _) => {}
        }
        None
    }

    /// Prepares a socket for `name`: a path, or after `@` a name in Linux's abstract namespace.
    fn open(name: &OsStr) -> io::Result<Self> {
        let address = match name.as_bytes() {
            #[cfg(target_os = "linux")]
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
            _ => SocketAddr::from_pathname(name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, address, status: None })
    }

    /// Sends `status` if it has changed. If the socket is full, the next call tries again.
    pub fn notify(&mut self, status: Status) {
        if self.status == Some(status) {
            return;
        }
        let state = match status {
            Status::Loading { .. } => format!("EXTEND_TIMEOUT_USEC={EXTENSION_MICROSECONDS}"),
            Status::Stopped => "STOPPING=1".to_owned(),
            _ => "READY=1".to_owned(),
        };
        let message = format!("STATUS={status}\n{state}\n");
        match self.socket.send_to_addr(message.as_bytes(), &self.address) {
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
            Err(error) => tracing::warn!("cannot tell systemd the status: {error}"),
        }
        self.status = Some(status);
    }
}
