//! Tells systemd how the server is, by the datagrams of `sd_notify`.

use std::ffi::OsStr;
use std::io;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use crate::config::Supervision;
use crate::executor::Status;

/// A load that makes progress gets this much more time, so that no size of data fails the start.
const EXTENSION_MICROSECONDS: u64 = 90_000_000;

pub struct Supervisor {
    socket: UnixDatagram,
    address: SocketAddr,
    /// The last that has been sent.
    status: Option<Status>,
}

impl Supervisor {
    /// `None` if there is nobody to tell.
    pub fn find(supervision: Supervision) -> Option<Self> {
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

    /// Sends a status that is new. One that does not get through is sent again the next time.
    pub fn tell(&mut self, status: Status) {
        if self.status == Some(status) {
            return;
        }
        let news = match status {
            Status::Loading { .. } => format!("EXTEND_TIMEOUT_USEC={EXTENSION_MICROSECONDS}"),
            Status::Stopped => "STOPPING=1".to_owned(),
            _ => "READY=1".to_owned(),
        };
        let message = format!("STATUS={status}\n{news}\n");
        match self.socket.send_to_addr(message.as_bytes(), &self.address) {
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
            Err(error) => tracing::warn!("cannot tell systemd the status: {error}"),
        }
        self.status = Some(status);
    }
}
