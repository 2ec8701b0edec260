//! Decides what happens to a connection that a listener has just accepted.
//!
//! The executor admits it as a client, or rejects it (for example at `maxclients`). An admitted
//! client gets a task on the main thread, and its socket goes to an I/O thread if there are any. A
//! rejected connection gets a short task that sends the error and closes it.

use std::io;
use std::rc::Rc;

use socket2::SockRef;
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_local;

use super::ServerState;
use super::connection::{self, ClientRegistration};
use super::io_threads::{DetachedSocket, Proxy, SocketAssignment};
use super::socket::{Socket, TlsHandshake};
use crate::executor::Peer;

/// Starts the task for a new TCP connection, after a TLS handshake if it came to the TLS port.
pub fn over_tcp(shared: &Rc<ServerState>, stream: TcpStream, peer: Peer) -> io::Result<()> {
    let handshake = if peer.is_tls { next_handshake(shared) } else { None };
    let plain = handshake.is_none().then(|| SockRef::from(&stream));
    let Some(connection) = NewConnection::admit_or_reject(shared, peer, plain) else {
        return Ok(());
    };
    if let Some(assignment) = connection.assign_io_thread() {
        connection
            .spawn(Proxy::open(assignment, DetachedSocket::Tcp(stream.into_std()?, handshake)));
    } else if let Some(handshake) = handshake {
        spawn_local(async move {
            match handshake.perform(stream).await {
                Ok(stream) => connection.spawn(Box::new(stream)),
                Err(error) => tracing::debug!("{error}"),
            }
        });
    } else {
        connection.spawn(stream);
    }
    Ok(())
}

/// Starts the task for a new connection to the Unix socket.
pub fn over_unix_socket(
    shared: &Rc<ServerState>,
    stream: UnixStream,
    peer: Peer,
) -> io::Result<()> {
    let Some(connection) =
        NewConnection::admit_or_reject(shared, peer, Some(SockRef::from(&stream)))
    else {
        return Ok(());
    };
    match connection.assign_io_thread() {
        Some(assignment) => {
            connection.spawn(Proxy::open(assignment, DetachedSocket::Unix(stream.into_std()?)))
        }
        None => connection.spawn(stream),
    }
    Ok(())
}

/// Returns a handshake with the current TLS settings, which can change at run time.
fn next_handshake(shared: &ServerState) -> Option<TlsHandshake> {
    let executor = shared.executor.borrow();
    let acceptor = executor.tls().for_clients.clone()?.into();
    Some(TlsHandshake { acceptor, is_loading: executor.is_loading() })
}

/// The executor's decision on a new connection.
enum NewConnection {
    Admitted(ClientRegistration),
    /// `reply` is the error to send, and `permit` counts the connection among those that are
    /// closing.
    Rejected {
        reply: String,
        shared: Rc<ServerState>,
        permit: OwnedSemaphorePermit,
    },
}

impl NewConnection {
    /// Asks the executor to admit `peer`. Returns `None` if it is rejected while too many others
    /// are closing, so that it must be dropped at once. In that case the error is sent on `plain`,
    /// the socket of a connection without TLS, if possible.
    fn admit_or_reject(
        shared: &Rc<ServerState>,
        peer: Peer,
        plain: Option<SockRef<'_>>,
    ) -> Option<Self> {
        let reply = match shared.executor.borrow_mut().connect(peer) {
            Ok(id) => {
                return Some(Self::Admitted(ClientRegistration { shared: Rc::clone(shared), id }));
            }
            Err(rejection) => format!("-{rejection}\r\n"),
        };
        let Ok(permit) = shared.closing_permits.clone().try_acquire_owned() else {
            let _ = plain?.send(reply.as_bytes());
            return None;
        };
        Some(Self::Rejected { reply, shared: Rc::clone(shared), permit })
    }

    /// Picks the I/O thread for an admitted client's socket, and starts that thread if need be.
    /// `None` keeps the socket on the main thread.
    fn assign_io_thread(&self) -> Option<SocketAssignment> {
        let Self::Admitted(client) = self else { return None };
        let shared = &client.shared;
        // As in Redis, `io-threads` counts the main thread too.
        let count = shared.executor.borrow().config().io_threads - 1;
        shared.io_threads.borrow_mut().assign(client, count)
    }

    /// Starts the task that serves an admitted client, or that sends a rejected one its error.
    fn spawn(self, socket: impl Socket + 'static) {
        match self {
            Self::Admitted(client) => spawn_local(connection::serve(socket, client)),
            Self::Rejected { reply, shared, permit } => spawn_local(async move {
                connection::close(socket, reply.as_bytes(), &shared).await;
                drop(permit);
            }),
        };
    }
}
