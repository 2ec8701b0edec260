//! The kinds of socket that a connection can have.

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
use crate::formats::resp::Outline;

const MAX_WRITE: usize = 1 << 20;
/// In one write.
const MAX_CHUNKS: usize = 8;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

pub trait Socket: AsyncRead + AsyncWrite + Unpin {
    /// The memory that it holds in this process, after a flush that has ended or not.
    #[inline]
    fn memory(&self, _is_flushed: bool) -> usize {
        0
    }

    /// Of the bytes that the last read gave, if they have been parsed already.
    #[inline]
    fn outline(&self) -> Outline<'_> {
        Outline::default()
    }

    /// Once that read has been dealt with.
    #[inline]
    fn forget_outline(&mut self) {}

    /// Tells whether the output to come has messages that the other end did not ask for.
    #[inline]
    fn expect_pushes(&mut self, _has_pushes: bool) {}

    /// Has the system keep little unsent output, so that it asks for more as soon as the other end
    /// has read a little. Otherwise a slow reader seems to have stopped for many seconds at a time.
    fn limit_unsent(&mut self) {}

    /// Whether a thread that holds earlier output has written some of that since the last call.
    #[inline]
    fn has_drained_some(&mut self) -> bool {
        false
    }

    /// Ready once the system has all that was written.
    fn poll_drain(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(self).poll_flush(task)
    }
}

impl Socket for TcpStream {
    #[cfg(target_os = "linux")]
    fn limit_unsent(&mut self) {
        const MOST_UNSENT: u32 = 256 * 1024;
        // A refusal only leaves the socket as it was.
        let _ = socket2::SockRef::from(&*self).set_tcp_notsent_lowat(MOST_UNSENT);
    }
}

impl Socket for UnixStream {}

impl Socket for tokio_rustls::client::TlsStream<TcpStream> {}

impl Socket for TlsStream<TcpStream> {
    /// rustls's limit of 64 KB and one more record, in the allocator's blocks.
    fn memory(&self, is_flushed: bool) -> usize {
        if is_flushed { 0 } else { 104 * 1024 }
    }

    fn limit_unsent(&mut self) {
        self.get_mut().0.limit_unsent();
    }
}

/// Only TLS and the link to a primary are boxed, and neither has an outline.
impl<S: Socket + ?Sized> Socket for Box<S> {
    fn memory(&self, is_flushed: bool) -> usize {
        S::memory(self, is_flushed)
    }

    fn limit_unsent(&mut self) {
        S::limit_unsent(self);
    }
}

/// The TLS handshake that a client still has to make.
pub struct Handshake {
    pub acceptor: TlsAcceptor,
    pub is_loading: bool,
}

impl Handshake {
    pub async fn make(self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let outcome = tokio::time::timeout(HANDSHAKE_TIMEOUT, self.accept(stream)).await;
        outcome.unwrap_or_else(|elapsed| Err(elapsed.into())).map_err(|error| {
            io::Error::other(format!("a TLS handshake failed: {}", explain(&error)))
        })
    }

    /// A probe has no certificate, and sends plain text. During a load it must not get the refusal
    /// that it takes for a sign of readiness.
    async fn accept(self, mut stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        const HANDSHAKE_RECORD: u8 = 0x16;
        let mut first = [0];
        if self.is_loading && stream.peek(&mut first).await? > 0 && first != [HANDSHAKE_RECORD] {
            // Unread input would reset the connection, and the answer with it.
            let _ = stream.read(&mut [0; 64]).await?;
            stream.write_all(format!("-{LOADING}\r\n").as_bytes()).await?;
            return Err(io::Error::other("the client speaks plain text"));
        }
        self.acceptor.accept(stream).await
    }
}

#[inline]
pub fn poll_read(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    buffer: &mut [u8],
) -> Poll<io::Result<usize>> {
    let mut buffer = ReadBuf::new(buffer);
    match ready!(Pin::new(socket).poll_read(task, &mut buffer)) {
        // TLS has ended without notice. RESP shows by itself whether a request is whole.
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Poll::Ready(Ok(0)),
        outcome => Poll::Ready(outcome.map(|()| buffer.filled().len())),
    }
}

/// Offers the socket the first [`MAX_WRITE`] bytes of the chunks, in one call. It takes at least one.
#[inline]
pub fn poll_write_some<'a>(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    chunks: impl Iterator<Item = &'a [u8]>,
) -> Poll<io::Result<usize>> {
    let mut slices = [IoSlice::new(&[]); MAX_CHUNKS];
    let mut count = 0;
    let mut room = MAX_WRITE;
    for chunk in chunks {
        let len = chunk.len().min(room);
        slices[count] = IoSlice::new(&chunk[..len]);
        count += 1;
        room -= len;
        if count == MAX_CHUNKS || room == 0 {
            break;
        }
    }
    let written = match &slices[..count] {
        // A vectored write takes the kernel longer.
        [only] => Pin::new(socket).poll_write(task, only),
        several => Pin::new(socket).poll_write_vectored(task, several),
    };
    match written {
        Poll::Ready(Ok(0)) => Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
        other => other,
    }
}
