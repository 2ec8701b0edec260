//! Opens a replica's outgoing TCP or TLS connection to its primary. Once open, it is served like
//! any client's connection; the replication protocol itself is spoken by the executor.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::connection::{self, ClientRegistration};
use super::socket::Socket;
use super::{ServerState, listener};
use crate::config::PrimaryAddress;
use crate::config::tls::explain;
use crate::executor::Peer;

/// Makes one attempt to connect, within `repl-timeout`, and reports the outcome to the executor. On
/// success, serves the connection until it closes.
pub async fn connect(shared: Rc<ServerState>, address: PrimaryAddress) {
    let tls = shared.executor.borrow().tls().for_primary.clone().map(TlsConnector::from);
    let seconds = shared.executor.borrow().config().repl_timeout;
    let keepalive = shared.executor.borrow().config().tcp_keepalive;
    let opened =
        tokio::time::timeout(Duration::from_secs(seconds), open(&address, keepalive, tls)).await;
    let (socket, peer) = match opened.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok((socket, peer)) => (Some(socket), Ok(peer)),
        Err(error) => (None, Err(format!("cannot connect: {}", explain(&error)))),
    };
    // The executor registers the connection as a client, unless it failed or is no longer wanted.
    let id = shared.executor.borrow_mut().dialed(&address, peer);
    if let Some((socket, id)) = socket.zip(id) {
        connection::serve(socket, ClientRegistration { shared, id }).await;
    }
}

async fn open(
    address: &PrimaryAddress,
    keepalive: u64,
    tls: Option<TlsConnector>,
) -> io::Result<(Box<dyn Socket>, Peer)> {
    let stream = TcpStream::connect((address.host.as_str(), address.port)).await?;
    let peer = listener::configure_stream(&stream, keepalive)?;
    let Some(connector) = tls else { return Ok((Box::new(stream), peer)) };
    let name = ServerName::try_from(address.host.clone()).map_err(io::Error::other)?;
    Ok((Box::new(connector.connect(name, stream).await?), peer))
}
