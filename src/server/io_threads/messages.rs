//! The messages between the executor's thread and an I/O thread. An [`IoOperation`] asks the I/O
//! thread to do something with a socket, and an [`IoEvent`] reports back. Each travels with the
//! [`SocketId`] that it concerns.

use std::io;

use crate::engine::runtime::memory::{IoBufferMemory, heap_size};
use crate::formats::resp::{PreparsedRequests, preparse_requests};
use crate::server::socket::TlsHandshake;

/// The flow-control window: the most bytes of a socket's output that may have been passed to the
/// I/O thread without being confirmed as written.
pub const WINDOW: usize = 128 * 1024;
/// The larger window for a subscriber or a replica, which has to keep up with many writers.
pub const WINDOW_FOR_PUSHES: usize = 4 << 20;

/// Identifies a socket on an I/O thread. Ids are never reused, so a late message cannot reach the
/// wrong socket.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SocketId(pub u64);

/// A socket that is registered with no event loop, so that it can move to another thread.
pub enum DetachedSocket {
    /// A TCP socket, with the TLS handshake to make on it, if any.
    Tcp(std::net::TcpStream, Option<TlsHandshake>),
    Unix(std::os::unix::net::UnixStream),
}

/// What the executor's thread asks an I/O thread to do with a socket.
pub enum IoOperation {
    /// Take over this socket.
    Open(Box<DetachedSocket>),
    /// Read once, and answer with [`IoEvent::Input`].
    Read,
    Write(TransferBuffer),
    /// Call [`crate::server::socket::Socket::limit_unsent`].
    LimitUnsent,
    /// Send [`IoEvent::Progress`] once all output is written.
    Confirm,
    /// Shut down the writing half once all output is written.
    Shutdown,
    /// Close the socket at once, and discard any unwritten output.
    Close,
}

/// What an I/O thread reports about a socket.
pub enum IoEvent {
    /// The bytes of one read. If there are none, the peer has stopped sending.
    Input(TransferBuffer),
    /// How far writing has come. Without an [`IoOperation::Confirm`], this is sent only after each
    /// half [`WINDOW`], and when the socket fills up or has caught up. So a short reply costs no
    /// message back.
    Progress(WriteProgress),
    Failed(io::Error),
}

/// The state of a socket's output on its I/O thread.
#[derive(Clone, Copy, Default)]
pub struct WriteProgress {
    /// The bytes written since the socket was opened.
    pub written: u64,
    /// `Some` while the socket accepts no more output, with the bytes of memory that the socket
    /// itself holds (TLS buffers).
    pub full: Option<usize>,
}

/// Input or output on its way between two threads. Its memory is counted as an I/O buffer, and so
/// causes no eviction of keys.
pub struct TransferBuffer {
    bytes: Vec<u8>,
    /// For input, the positions of the requests that the I/O thread has parsed in `bytes`.
    preparsed: Vec<u32>,
    _memory: IoBufferMemory,
}

impl TransferBuffer {
    #[inline]
    pub fn for_output(bytes: Vec<u8>) -> Self {
        Self::new(bytes, Vec::new())
    }

    /// Copies the bytes of one read, and parses them as if they began with a request. The executor
    /// uses the parsed positions only if they do.
    pub fn for_input(bytes: &[u8]) -> Self {
        Self::new(bytes.to_vec(), preparse_requests(bytes))
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub fn preparsed(&self) -> PreparsedRequests<'_> {
        PreparsedRequests(&self.preparsed)
    }

    #[inline]
    fn new(bytes: Vec<u8>, preparsed: Vec<u32>) -> Self {
        let _memory = IoBufferMemory::of(heap_size(&bytes) + heap_size(&preparsed));
        Self { bytes, preparsed, _memory }
    }
}
