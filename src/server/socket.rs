//! The [`Socket`] trait, which lets one connection loop serve TCP, Unix and TLS sockets, and the
//! proxy for a socket on an I/O thread. This file also has the server's side of the TLS handshake,
//! and the helpers that read and write.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::config::tls::explain;
use crate::executor::LOADING;
use crate::formats::resp::PreparsedRequests;

/// The most bytes that one write offers to a socket.
const MAX_WRITE: usize = 1 << 20;
/// The most chunks of output in one vectored write.
const MAX_CHUNKS: usize = 8;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A byte stream, with hooks for flow control and memory accounting. The defaults suit a plain
/// socket.
pub trait Socket: AsyncRead + AsyncWrite + Unpin {
    /// Returns the bytes that the socket buffers in this process, given whether its last flush
    /// completed.
    #[inline]
    fn memory(&self, _is_flushed: bool) -> usize {
        0
    }

    /// Returns the positions of the requests in the last read, if an I/O thread has already parsed
    /// them. Otherwise there are none.
    #[inline]
    fn preparsed(&self) -> PreparsedRequests<'_> {
        PreparsedRequests::default()
    }

    /// Frees the positions of the parsed requests, once the last read has been dealt with.
    #[inline]
    fn forget_preparsed(&mut self) {}

    /// Tells the socket whether the coming output has push messages or a replication stream, which
    /// the peer did not request and so does not pace.
    #[inline]
    fn expect_pushes(&mut self, _has_pushes: bool) {}

    /// Makes the kernel keep little unsent output (`TCP_NOTSENT_LOWAT`), so that the socket becomes
    /// writable as soon as the peer has read a little. Otherwise a slow reader seems to have
    /// stopped for many seconds at a time.
    fn limit_unsent(&mut self) {}

    /// Returns whether an I/O thread has written some of this socket's earlier output since the
    /// last call.
    #[inline]
    fn has_drained_some(&mut self) -> bool {
        false
    }

    /// Ready once all output has been handed to the kernel, including any that an I/O thread holds.
    fn poll_drain(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(self).poll_flush(task)
    }
}

impl Socket for TcpStream {
    #[cfg(target_os = "linux")]
    fn limit_unsent(&mut self) {
        const MAX_UNSENT: u32 = 256 * 1024;
        // A failure only leaves the socket as it was.
        let _ = socket2::SockRef::from(&*self).set_tcp_notsent_lowat(MAX_UNSENT);
    }
}

impl Socket for UnixStream {}

impl Socket for tokio_rustls::client::TlsStream<TcpStream> {}

impl Socket for TlsStream<TcpStream> {
    /// An unflushed stream is charged rustls's buffer limit of 64 KB plus one more record, rounded
    /// up to the allocator's block sizes.
    fn memory(&self, is_flushed: bool) -> usize {
        if is_flushed { 0 } else { 104 * 1024 }
    }

    fn limit_unsent(&mut self) {
        self.get_mut().0.limit_unsent();
    }
}

/// Only TLS streams and the link to a primary are boxed. Neither is a proxy, so the other methods
/// keep their defaults.
impl<S: Socket + ?Sized> Socket for Box<S> {
    fn memory(&self, is_flushed: bool) -> usize {
        S::memory(self, is_flushed)
    }

    fn limit_unsent(&mut self) {
        S::limit_unsent(self);
    }
}

/// The server's side of a TLS handshake that has yet to be made with a new client.
pub struct TlsHandshake {
    pub acceptor: TlsAcceptor,
    /// Whether the server was loading its data when the client connected.
    pub is_loading: bool,
}

impl TlsHandshake {
    /// Performs the handshake, within [`HANDSHAKE_TIMEOUT`].
    pub async fn perform(self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let outcome = tokio::time::timeout(HANDSHAKE_TIMEOUT, self.accept(stream)).await;
        outcome.unwrap_or_else(|elapsed| Err(elapsed.into())).map_err(|error| {
            io::Error::other(format!("a TLS handshake failed: {}", explain(&error)))
        })
    }

    /// Accepts the handshake, but answers plain text with a LOADING error while the server loads.
    ///
    /// `setd health` has no certificate, so it sends plain text to a TLS port and takes the TLS
    /// alert that it gets for a sign that the server is ready. It must not get that alert during a
    /// load.
    async fn accept(self, mut stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        const HANDSHAKE_RECORD: u8 = 0x16;
        let mut first = [0];
        if self.is_loading && stream.peek(&mut first).await? > 0 && first != [HANDSHAKE_RECORD] {
            // Closing with unread input would reset the connection and lose the answer.
            let _ = stream.read(&mut [0; 64]).await?;
            stream.write_all(format!("-{LOADING}\r\n").as_bytes()).await?;
            return Err(io::Error::other("the client speaks plain text"));
        }
        self.acceptor.accept(stream).await
    }
}

/// Reads into `buffer`, and returns the number of bytes. 0 means that the peer has stopped sending.
#[inline]
pub fn poll_read(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    buffer: &mut [u8],
) -> Poll<io::Result<usize>> {
    let mut buffer = ReadBuf::new(buffer);
    match ready!(Pin::new(socket).poll_read(task, &mut buffer)) {
        // The peer closed TLS without `close_notify`. Truncation does no harm, because RESP shows
        // by itself whether a request is complete.
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Poll::Ready(Ok(0)),
        outcome => Poll::Ready(outcome.map(|()| buffer.filled().len())),
    }
}

/// Makes one write of up to [`MAX_WRITE`] bytes from `chunks`, and returns how many the socket
/// took, which is at least one.
#[inline]
pub fn poll_write_some<'a>(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    chunks: impl Iterator<Item = &'a [u8]>,
) -> Poll<io::Result<usize>> {
    let mut slices = [IoSlice::new(&[]); MAX_CHUNKS];
    let mut count = 0;
    let mut remaining = MAX_WRITE;
    for chunk in chunks {
        let len = chunk.len().min(remaining);
        slices[count] = IoSlice::new(&chunk[..len]);
        count += 1;
        remaining -= len;
        if count == MAX_CHUNKS || remaining == 0 {
            break;
        }
    }
    let written = match &slices[..count] {
        // A plain write costs the kernel less than a vectored one.
        [only] => Pin::new(socket).poll_write(task, only),
        several => Pin::new(socket).poll_write_vectored(task, several),
    };
    match written {
        Poll::Ready(Ok(0)) => Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
        other => other,
    }
}
