//! The traffic on the cluster bus: heartbeats between the nodes of a shard, and the relaying of a
//! PUBLISH on a replica. All of it happens only in cluster mode.
//!
//! The bus runs on the replication links, so a node's neighbours are its primary and its replicas.
//! Heartbeats carry the list of all nodes down that tree, and each node's own replicas up.
//! `cluster/bus.rs` has the format of the messages.

use super::{ReplicationEffect, Replicator, Topology};
use crate::clients::{ClientId, Role};
use crate::cluster::bus::{BusMessage, BusPath};
use crate::cluster::with_reachable_hosts;

const HEARTBEAT_INTERVAL_MS: u64 = 200;

impl Replicator<'_> {
    fn topology(&self) -> Topology<'_> {
        self.state.topology(self.clients, self.config, self.now())
    }

    /// Sends heartbeats if it is time. This runs on each tick, even while a long script keeps the
    /// server busy, so that the other nodes do not take such a script for a failure.
    pub fn exchange_heartbeats(&mut self) {
        let now = self.now();
        if !self.config.cluster_enabled
            || now.since(self.state.last_heartbeat) < HEARTBEAT_INTERVAL_MS
        {
            return;
        }
        self.state.last_heartbeat = now;
        self.update_last_heard();
        let replicas: Vec<_> = self.replicas_on_bus().collect();
        if !replicas.is_empty() {
            let has_primary_failed = self.topology().has_primary_failed();
            // The path lists the servers that a heartbeat has passed, so that a ring is detected.
            let received = self.state.link.as_ref().map(|link| link.cluster.path());
            let path = received.unwrap_or(&BusPath::default()).through(&self.state.run_id);
            let nodes = self.topology().nodes();
            self.send_on_bus(&replicas, &BusMessage::Shard { path, has_primary_failed, nodes });
        }
        let Some(primary) = self.primary_on_bus() else { return };
        let downstream = self.topology().downstream_nodes();
        if let Some(link) = &mut self.state.link
            && let Some(nodes) = link.cluster.replicas_to_report(downstream)
        {
            self.send_on_bus(&[primary], &BusMessage::Replicas(nodes));
        }
    }

    /// Handles the words after `REPLCONF setd-bus`, from the primary or from a replica. A published
    /// message is relayed, and its channel and payload are returned for this node's subscribers.
    #[must_use]
    pub fn receive_bus_message<'m>(
        &mut self,
        sender: ClientId,
        arguments: &[&'m [u8]],
    ) -> Option<(&'m [u8], &'m [u8])> {
        let client = &self.clients[sender];
        match (BusMessage::parse(arguments)?, client.role) {
            (BusMessage::Shard { path, has_primary_failed, nodes }, Role::Primary) => {
                let link = self.state.link.as_mut()?;
                let nodes = with_reachable_hosts(nodes, link.resolved_host());
                link.cluster.receive_heartbeat(path, has_primary_failed, nodes, &self.state.run_id);
            }
            (BusMessage::Replicas(nodes), Role::Replica) => {
                let replica = self.state.replica_mut(sender)?;
                replica.sub_replicas = with_reachable_hosts(nodes, client.replica_host());
            }
            (BusMessage::Publish { path, channel, payload }, _)
                if !path.contains(&self.state.run_id) =>
            {
                self.relay_published(Some(sender), &path, channel, payload);
                return Some((channel, payload));
            }
            _ => {}
        }
        None
    }

    /// Sends a message that a client has published on this replica to all other nodes.
    pub fn publish_on_bus(&mut self, channel: &[u8], payload: &[u8]) {
        self.relay_published(None, &BusPath::default(), channel, payload);
    }

    /// Ends all links after this node's description has changed, so that they reconnect and repeat
    /// the handshake, which is the only time at which a node describes itself.
    pub fn announce_node_again(&mut self) -> ReplicationEffect {
        self.drop_replicas();
        match self.state.primary_client() {
            Some(_) => self.fail_link("this server announces another address"),
            None => ReplicationEffect::None,
        }
    }

    /// Sends a published message to every neighbour but its `sender`. Where the links form a tree,
    /// each node gets it once.
    fn relay_published(
        &mut self,
        sender: Option<ClientId>,
        path: &BusPath,
        channel: &[u8],
        payload: &[u8],
    ) {
        let neighbours = self.replicas_on_bus().chain(self.primary_on_bus());
        let others: Vec<_> = neighbours.filter(|&id| Some(id) != sender).collect();
        if !others.is_empty() {
            let path = path.through(&self.state.run_id);
            self.send_on_bus(&others, &BusMessage::Publish { path, channel, payload });
        }
    }

    /// Updates the time of the last sign that the primary is alive, for failure detection.
    fn update_last_heard(&mut self) {
        let is_unread = self.state.is_stream_unread(self.clients);
        let Some(link) = &mut self.state.link else { return };
        let Some(id) = link.client() else { return };
        // The primary counts as alive while this server is not reading from it. A primary without
        // the bus counts as alive too, since it sends no heartbeats, and may be silent for
        // `repl-ping-replica-period`.
        if is_unread || (link.is_up() && !link.cluster.has_bus()) {
            link.last_heard = self.keyspace.monotonic_now();
        } else if link.is_up() || link.is_syncing() {
            link.last_heard = link.last_heard.max(self.clients[id].last_active);
        }
    }

    /// The replicas that have asked for bus messages. One that is still being sent its snapshot can
    /// take none.
    fn replicas_on_bus(&self) -> impl Iterator<Item = ClientId> {
        let online = self.state.replicas.iter().filter(|replica| replica.is_online());
        online
            .map(|replica| replica.client)
            .filter(|&id| self.clients[id].replica_options().has_bus)
    }

    /// The connection to the primary, if the handshake is over and the primary takes bus messages.
    fn primary_on_bus(&self) -> Option<ClientId> {
        let link = self.state.link.as_ref()?;
        link.client().filter(|_| link.cluster.has_bus() && link.is_streaming())
    }

    fn send_on_bus(&mut self, receivers: &[ClientId], message: &BusMessage<'_>) {
        let bytes = message.encode();
        for &id in receivers {
            self.clients.push(id, &bytes, self.config);
        }
    }
}
