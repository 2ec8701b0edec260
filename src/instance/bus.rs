//! In cluster mode: heartbeats between the nodes, failure detection, and PUBLISH on a replica.

use super::Instance;
use super::topology::is_this_machine;
use crate::clients::{ClientId, Role};
use crate::cluster::bus::{Message, NodeReport, Path};
use crate::replication::Connection;

const HEARTBEAT_INTERVAL_MS: u64 = 200;
/// A lower `cluster-node-timeout` would take one late heartbeat for a failure.
const SHORTEST_NODE_TIMEOUT_MS: u64 = 1000;

impl Instance {
    pub(super) fn node_timeout(&self) -> u64 {
        self.config.cluster_node_timeout.max(SHORTEST_NODE_TIMEOUT_MS)
    }

    /// Whether this is a replica that has had no sign of the primary for `cluster-node-timeout`.
    pub fn has_primary_failed(&self) -> bool {
        self.replication.link.as_ref().is_some_and(|link| {
            link.cluster.is_failure_reported
                || link.cluster.is_in_ring
                || self.monotonic_now().since(link.last_heard) > self.node_timeout()
        })
    }

    /// On each tick, also beside a busy script, which is no failure.
    pub fn exchange_heartbeats(&mut self) {
        let now = self.monotonic_now();
        if !self.config.cluster_enabled || now.since(self.last_heartbeat) < HEARTBEAT_INTERVAL_MS {
            return;
        }
        self.last_heartbeat = now;
        self.note_signs_of_primary();
        let replicas: Vec<_> = self.replicas_on_bus().collect();
        if !replicas.is_empty() {
            let has_primary_failed = self.has_primary_failed();
            let received = self.replication.link.as_ref().map(|link| &link.cluster.path);
            let path = received.unwrap_or(&Path::default()).through(&self.identity.run_id);
            self.send_on_bus(
                &replicas,
                &Message::Shard { path, has_primary_failed, nodes: self.nodes() },
            );
        }
        let Some(primary) = self.primary_on_bus() else { return };
        let mut followers = self.followers();
        let Some(link) = &mut self.replication.link else { return };
        if link.cluster.is_in_ring {
            followers.clear();
        }
        let has_any = !followers.is_empty();
        if std::mem::replace(&mut link.cluster.has_reported_replicas, has_any) || has_any {
            self.send_on_bus(&[primary], &Message::Replicas(followers));
        }
    }

    /// Takes the words after `REPLCONF setd-bus`, from the primary or from a replica.
    pub fn receive_bus_message(&mut self, sender: ClientId, arguments: &[&[u8]]) {
        let client = &self.clients[sender];
        match (Message::parse(arguments), client.role) {
            (Some(Message::Shard { path, has_primary_failed, nodes }), Role::Primary) => {
                let Some(link) = &mut self.replication.link else { return };
                link.cluster.nodes = as_seen_from_here(nodes, link.resolved_host());
                link.cluster.is_failure_reported = has_primary_failed;
                let is_in_ring = path.contains(&self.identity.run_id);
                if !std::mem::replace(&mut link.cluster.is_in_ring, is_in_ring) && is_in_ring {
                    tracing::error!(
                        "replicas follow each other in a ring; send one REPLICAOF NO ONE"
                    );
                }
                link.cluster.path = if is_in_ring { Path::default() } else { path };
            }
            (Some(Message::Replicas(nodes)), Role::Replica) => {
                if let Some(replica) = self.replication.replica_mut(sender) {
                    replica.followers = as_seen_from_here(nodes, client.replica_host());
                }
            }
            (Some(Message::Publish { path, channel, payload }), _)
                if !path.contains(&self.identity.run_id) =>
            {
                self.relay_published(Some(sender), &path, channel, payload);
                let subscriptions = &self.listeners.subscriptions;
                subscriptions.publish(&mut self.clients, &self.config, channel, payload);
            }
            _ => {}
        }
    }

    /// Sends a published message to every neighbour but its `sender`. Where the links form a tree,
    /// each node gets it once.
    pub(super) fn relay_published(
        &mut self,
        sender: Option<ClientId>,
        path: &Path,
        channel: &[u8],
        payload: &[u8],
    ) {
        let neighbours = self.replicas_on_bus().chain(self.primary_on_bus());
        let others: Vec<_> = neighbours.filter(|&id| Some(id) != sender).collect();
        if !others.is_empty() {
            let path = path.through(&self.identity.run_id);
            self.send_on_bus(&others, &Message::Publish { path, channel, payload });
        }
    }

    fn note_signs_of_primary(&mut self) {
        let is_unread = self.is_stream_unread();
        let Some(link) = &mut self.replication.link else { return };
        let Some(id) = link.client() else { return };
        // A primary without the bus may be silent for `repl-ping-replica-period`.
        if is_unread || (link.is_up() && !link.cluster.has_bus) {
            link.last_heard = self.keyspace.monotonic_now();
        } else if link.is_up() || link.is_syncing() {
            link.last_heard = link.last_heard.max(self.clients[id].last_active);
        }
    }

    /// A replica that is still being sent its snapshot can take no messages.
    fn replicas_on_bus(&self) -> impl Iterator<Item = ClientId> {
        let online = self.replication.replicas.iter().filter(|replica| replica.is_online());
        online
            .map(|replica| replica.client)
            .filter(|&id| self.clients[id].replica_options().has_bus)
    }

    fn primary_on_bus(&self) -> Option<ClientId> {
        let link = self.replication.link.as_ref().filter(|link| link.cluster.has_bus)?;
        link.client().filter(|_| matches!(link.connection, Connection::Streaming(..)))
    }

    fn send_on_bus(&mut self, receivers: &[ClientId], message: &Message<'_>) {
        let bytes = message.encode();
        for &id in receivers {
            self.clients.push(id, &bytes, &self.config);
        }
    }
}

/// A node on the sender's own machine is reached from here under the sender's address.
fn as_seen_from_here(mut nodes: Vec<NodeReport>, sender: &str) -> Vec<NodeReport> {
    for NodeReport { host, .. } in &mut nodes {
        if host.as_deref().is_none_or(|host| is_this_machine(host) && !is_this_machine(sender)) {
            *host = Some(sender.to_owned());
        }
    }
    nodes
}
