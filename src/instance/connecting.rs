//! Clients come and go.

use super::Instance;
use crate::clients::{ClientId, Peer, Role};
use crate::replication::Link;

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("ERR max number of clients reached")]
    TooManyClients,
    #[error(
        "DENIED setd is running in protected mode: it has no password, so it takes connections only from its own \
         machine. Set requirepass, or set protected-mode to no if the network can be trusted."
    )]
    ProtectedMode,
    /// The last save is done, so a write would be lost.
    #[error("ERR the server is shutting down")]
    Stopping,
}

impl Instance {
    pub fn connect(&mut self, peer: Peer) -> Result<ClientId, Rejection> {
        if let Some(rejection) = self.reason_to_reject(&peer) {
            self.stats.totals.rejected_connections += 1;
            return Err(rejection);
        }
        self.read_clock();
        self.stats.totals.connections += 1;
        let id = self.clients.add(peer, Role::Normal, self.monotonic_now());
        self.log_out(id);
        Ok(id)
    }

    pub fn disconnect(&mut self, id: ClientId) {
        if self.keep_for_script(id) {
            return;
        }
        if self.replication.link.as_ref().and_then(Link::client) == Some(id) {
            self.fail_link("the connection was closed");
        }
        self.detach(id);
        self.stop_blocking_others(id);
        self.forget_ping(id);
        self.replication.forget(id);
        self.clients.remove(id);
    }

    /// Ends everything that the client was listening to or in the middle of.
    pub fn detach(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        client.transaction = None;
        self.listeners.remove(client);
    }

    fn reason_to_reject(&self, peer: &Peer) -> Option<Rejection> {
        let config = &self.config;
        if self.exit().is_some() {
            Some(Rejection::Stopping)
        } else if self.clients.count() >= config.maxclients {
            Some(Rejection::TooManyClients)
        } else if peer.is_remote && self.users.is_open() && config.protected_mode {
            Some(Rejection::ProtectedMode)
        } else {
            None
        }
    }
}
