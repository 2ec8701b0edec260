//! What the executor's thread and an I/O thread tell each other about a socket.

use std::io;

use crate::engine::runtime::memory::{InTransit, heap_size};
use crate::formats::resp::{Outline, draw_outline};
use crate::server::socket::Handshake;

/// A socket may have this much output that is not known to be written.
pub const WINDOW: usize = 128 * 1024;
/// The same for a subscriber or a replica, which has to keep up with many writers.
pub const WINDOW_FOR_PUSHES: usize = 4 << 20;

/// It is never used again, so a late message reaches nobody.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SocketId(pub u64);

/// A socket that belongs to no thread.
pub enum Stream {
    Tcp(std::net::TcpStream, Option<Handshake>),
    Unix(std::os::unix::net::UnixStream),
}

/// To an I/O thread.
pub enum Order {
    Open(Box<Stream>),
    /// Once.
    Read,
    Write(Parcel),
    /// See [`crate::server::socket::Socket::limit_unsent`].
    LimitUnsent,
    /// Asks for [`News::Progress`] when all is written.
    Confirm,
    /// When all is written.
    Shutdown,
    Close,
}

/// From an I/O thread.
pub enum News {
    /// Without bytes, the other end has stopped sending.
    Input(Parcel),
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

/// Bytes on their way from one thread to another. They evict no key.
pub struct Parcel {
    bytes: Vec<u8>,
    outline: Vec<u32>,
    _memory: InTransit,
}

impl Parcel {
    #[inline]
    pub fn of_output(bytes: Vec<u8>) -> Self {
        Self::new(bytes, Vec::new())
    }

    pub fn of_input(bytes: &[u8]) -> Self {
        Self::new(bytes.to_vec(), draw_outline(bytes))
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub fn outline(&self) -> Outline<'_> {
        Outline(&self.outline)
    }

    #[inline]
    fn new(bytes: Vec<u8>, outline: Vec<u32>) -> Self {
        let _memory = InTransit::of(heap_size(&bytes) + heap_size(&outline));
        Self { bytes, outline, _memory }
    }
}
