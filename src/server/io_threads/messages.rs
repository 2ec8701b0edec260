//! What the executor's thread and an I/O thread tell each other about a socket.

use std::io;
use std::ops::Range;

use crate::server::socket::Handshake;

/// A socket may have this much output that is not known to be written.
pub const WINDOW: usize = 128 * 1024;

/// It is never used again, so a late message reaches nobody.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SocketId(pub u64);

/// A socket that belongs to no thread.
pub enum Stream {
    Tcp(std::net::TcpStream, Option<Handshake>),
    Unix(std::os::unix::net::UnixStream),
}

/// To an I/O thread. Ranges are of the batch's bytes.
pub enum Order {
    Open(Box<Stream>),
    /// Once.
    Read,
    Write(Range<usize>),
    /// Asks for [`News::Progress`] when all is written.
    Confirm,
    /// When all is written.
    Shutdown,
    Close,
}

/// From an I/O thread. Ranges are of the batch's bytes and outlines.
pub enum News {
    /// Without bytes, the other end has stopped sending.
    Input {
        bytes: Range<usize>,
        outline: Range<usize>,
    },
    /// Unasked, it comes after half a [`WINDOW`], and when the socket fills up or has caught up. So
    /// a short reply costs no message back.
    Progress(Progress),
    Failed(io::Error),
}

#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// Since the socket was opened.
    pub written: u64,
    /// The socket takes no more for now, and itself holds so much memory.
    pub full: Option<usize>,
}
