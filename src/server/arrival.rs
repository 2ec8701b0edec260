//! Gives a new connection its task: as a client, on this thread or an I/O thread, or to turn it away.

use std::io;
use std::rc::Rc;

use socket2::SockRef;
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_local;

use super::Shared;
use super::connection::{self, Registration};
use super::io_threads::{Place, Proxy, Stream};
use super::socket::{Handshake, Socket};
use crate::executor::Peer;

pub fn over_tcp(shared: &Rc<Shared>, stream: TcpStream, peer: Peer) -> io::Result<()> {
    let handshake = if peer.is_tls { next_handshake(shared) } else { None };
    let plain = handshake.is_none().then(|| SockRef::from(&stream));
    let Some(arrival) = Arrival::ask(shared, peer, plain) else { return Ok(()) };
    if let Some(place) = arrival.find_io_thread() {
        arrival.spawn(Proxy::open(place, Stream::Tcp(stream.into_std()?, handshake)));
    } else if let Some(handshake) = handshake {
        spawn_local(async move {
            match handshake.make(stream).await {
                Ok(stream) => arrival.spawn(Box::new(stream)),
                Err(error) => tracing::debug!("{error}"),
            }
        });
    } else {
        arrival.spawn(stream);
    }
    Ok(())
}

pub fn over_unix_socket(shared: &Rc<Shared>, stream: UnixStream, peer: Peer) -> io::Result<()> {
    let Some(arrival) = Arrival::ask(shared, peer, Some(SockRef::from(&stream))) else {
        return Ok(());
    };
    match arrival.find_io_thread() {
        Some(place) => arrival.spawn(Proxy::open(place, Stream::Unix(stream.into_std()?))),
        None => arrival.spawn(stream),
    }
    Ok(())
}

fn next_handshake(shared: &Shared) -> Option<Handshake> {
    let executor = shared.executor.borrow();
    let acceptor = executor.tls().for_clients.clone()?.into();
    Some(Handshake { acceptor, is_loading: executor.is_loading() })
}

enum Arrival {
    Admitted(Registration),
    Rejected { reply: String, shared: Rc<Shared>, permit: OwnedSemaphorePermit },
}

impl Arrival {
    /// `None` if the connection must be dropped at once. A `plain` one has then been told why.
    fn ask(shared: &Rc<Shared>, peer: Peer, plain: Option<SockRef<'_>>) -> Option<Self> {
        let reply = match shared.executor.borrow_mut().connect(peer) {
            Ok(id) => return Some(Self::Admitted(Registration { shared: Rc::clone(shared), id })),
            Err(rejection) => format!("-{rejection}\r\n"),
        };
        let Ok(permit) = shared.parting.clone().try_acquire_owned() else {
            let _ = plain?.send(reply.as_bytes());
            return None;
        };
        Some(Self::Rejected { reply, shared: Rc::clone(shared), permit })
    }

    fn find_io_thread(&self) -> Option<Place> {
        let Self::Admitted(client) = self else { return None };
        let shared = &client.shared;
        // As in Redis, the executor's thread counts as one.
        let count = shared.executor.borrow().config().io_threads - 1;
        shared.io_threads.borrow_mut().find_place(client, count)
    }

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
