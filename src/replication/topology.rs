//! The shard that this server belongs to in cluster mode: its nodes, their addresses, and whether
//! its primary has failed.
//!
//! Nothing is stored here. The answers are worked out from the replication links and their last
//! heartbeats, for the CLUSTER commands, for MOVED redirections and for the next heartbeats.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use super::{PrimaryLink, Replication};
use crate::clients::{Clients, Peer};
use crate::cluster::bus::{MAX_NODES, NodeReport};
use crate::cluster::{ClusterNode, Greeting, is_this_machine};
use crate::config::{Config, EndpointType};
use crate::system::clock::Monotonic;

/// A lower `cluster-node-timeout` would take one late heartbeat for a failure.
const MIN_NODE_TIMEOUT_MS: u64 = 1000;
/// A replica may have nothing to say between its acknowledgements, which come this far apart.
const ACK_INTERVAL_MS: u64 = 1000;

/// A node, with the address under which one particular client can reach it.
pub struct ShardMember {
    pub node: ClusterNode,
    pub ip: String,
    /// The node's TLS port if the client uses TLS, and otherwise its plain port. A node that has
    /// only one of them is given with that one.
    pub port: u16,
    pub is_myself: bool,
    /// The node's replication offset.
    pub offset: u64,
}

impl ShardMember {
    /// Chooses the address for the client `asker`. A remote client is never given this machine's
    /// loopback address, but the address on which it has reached this server.
    fn new(NodeReport { node, host, offset }: NodeReport, asker: &Peer) -> Self {
        // `reached_at` is this server's address as the client dialled it. `seen_at` is the node's
        // address as another node sees it; a report without one is about this server.
        let reached_at = local_ip(asker);
        let seen_at =
            host.unwrap_or_else(|| reached_at.unwrap_or([127, 0, 0, 1].into()).to_string());
        let ip = match (&node.ip, reached_at) {
            (Some(announced), _) => announced.clone(),
            (None, Some(reached_at)) if is_this_machine(&seen_at) && asker.is_remote => {
                reached_at.to_string()
            }
            (None, _) => seen_at,
        };
        let uses_tls = (asker.is_tls && node.tls_port != 0) || node.port == 0;
        let port = if uses_tls { node.tls_port } else { node.port };
        Self { node, ip, port, is_myself: false, offset }
    }

    /// The host to give to clients, by `cluster-preferred-endpoint-type`. `None` tells a client to
    /// use the host to which it sent its request.
    pub fn endpoint(&self, config: &Config) -> Option<&str> {
        match config.cluster_preferred_endpoint_type {
            EndpointType::Ip => Some(&self.ip),
            EndpointType::Hostname => Some(self.node.hostname.as_deref().unwrap_or(&self.ip)),
            EndpointType::Unknown => None,
        }
    }
}

/// The IP address of this server's end of a connection. `None` for a Unix socket.
fn local_ip(peer: &Peer) -> Option<IpAddr> {
    Some(peer.local_address.parse::<SocketAddr>().ok()?.ip())
}

impl PrimaryLink {
    /// The node that takes the writes, as this replica knows it.
    fn primary_node(&self) -> NodeReport {
        self.cluster.primary(&self.address)
    }

    /// The node to which this replica redirects the cluster client `asker`.
    pub fn redirection_target(&self, asker: &Peer) -> ShardMember {
        ShardMember::new(self.primary_node(), asker)
    }
}

/// The whole shard, as one client is shown it.
pub struct Shard {
    pub primary: ShardMember,
    pub replicas: Vec<ShardMember>,
    pub has_primary_failed: bool,
}

impl Shard {
    /// The primary, and then the replicas.
    pub fn members(&self) -> impl Iterator<Item = &ShardMember> {
        [&self.primary].into_iter().chain(&self.replicas)
    }
}

/// A read-only view that answers questions about the shard as of one moment.
pub struct Topology<'a> {
    replication: &'a Replication,
    clients: &'a Clients,
    config: &'a Config,
    now: Monotonic,
}

impl Replication {
    pub fn topology<'a>(
        &'a self,
        clients: &'a Clients,
        config: &'a Config,
        now: Monotonic,
    ) -> Topology<'a> {
        Topology { replication: self, clients, config, now }
    }
}

impl Topology<'_> {
    fn node_timeout_ms(&self) -> u64 {
        self.config.cluster_node_timeout.max(MIN_NODE_TIMEOUT_MS)
    }

    /// Whether this is a replica that has had no sign of the primary for `cluster-node-timeout`, or
    /// whose last heartbeat showed that there is no working primary.
    pub fn has_primary_failed(&self) -> bool {
        self.replication.link.as_ref().is_some_and(|link| {
            link.cluster.reports_no_primary()
                || self.now.since(link.last_heard) > self.node_timeout_ms()
        })
    }

    /// Describes the shard to the client `asker`. Every node gives the same answer, once the
    /// heartbeats have told it of the last change.
    pub fn shard(&self, asker: &Peer) -> Shard {
        let own_id = ClusterNode::of(self.config).id;
        let mut nodes = self.nodes();
        if !asker.is_remote && !self.replication.is_replica() {
            // A machine has several loopback addresses, and the replicas name the primary by the
            // one that they connected to. The primary, which is `nodes[0]`, names itself by the
            // same one, so that all nodes agree.
            let replicas = self.replication.replicas.iter().map(|it| &self.clients[it.client]);
            let mut links = replicas.filter(|client| client.replica_options().node.is_some());
            let used = links.find_map(|client| local_ip(&client.peer).filter(IpAddr::is_loopback));
            nodes[0].host = used.map(|ip| ip.to_string());
        }
        let member = |report: NodeReport| ShardMember {
            is_myself: report.node.id == own_id,
            ..ShardMember::new(report, asker)
        };
        let mut replicas: Vec<_> = nodes.into_iter().map(member).collect();
        Shard {
            primary: replicas.remove(0),
            replicas,
            has_primary_failed: self.has_primary_failed(),
        }
    }

    /// All nodes that this one knows: the primary, and then the replicas in the order of their IDs.
    pub(super) fn nodes(&self) -> Vec<NodeReport> {
        let offset = self.replication.applied_offset();
        let mut myself = NodeReport { node: ClusterNode::of(self.config), host: None, offset };
        let mut replicas = self.downstream_nodes();
        let primary = match &self.replication.link {
            None => myself,
            Some(link) => {
                let listed = link.cluster.nodes();
                let own_entry = listed.iter().find(|report| report.node.id == myself.node.id);
                myself.host = own_entry.and_then(|report| report.host.clone());
                replicas.extend(listed.iter().cloned().chain([myself]));
                link.primary_node()
            }
        };
        // If a node is listed twice, the later report replaces the earlier.
        let mut by_id: BTreeMap<_, _> =
            replicas.into_iter().map(|report| (report.node.id.clone(), report)).collect();
        by_id.remove(&primary.node.id);
        [primary].into_iter().chain(by_id.into_values()).collect()
    }

    /// The live nodes that replicate from this one, directly or through others.
    pub(super) fn downstream_nodes(&self) -> Vec<NodeReport> {
        let max_silence = self.node_timeout_ms().saturating_add(ACK_INTERVAL_MS);
        let mut nodes = Vec::new();
        for replica in self.replication.replicas.iter().filter(|it| it.has_acknowledged) {
            let client = &self.clients[replica.client];
            // A replica that is not in cluster mode has described no node. It is left out, because
            // it would refuse a cluster client's READONLY.
            if let Some(node) = client.replica_options().node.clone()
                && self.now.since(client.last_active) <= max_silence
                && nodes.len() < MAX_NODES
            {
                let host = Some(client.replica_host().to_owned());
                nodes.push(NodeReport { node, host, offset: replica.acknowledged });
                nodes.extend_from_slice(&replica.sub_replicas);
            }
        }
        nodes
    }

    /// Returns the answer to a node that wants to replicate from this server. If that node is this
    /// server's primary, it has come to hand over its role, so this server names itself as the
    /// primary.
    pub fn greet(&self, asker: &ClusterNode) -> Greeting {
        let Replication { link, failover, .. } = self.replication;
        let link = link.as_ref().filter(|_| !failover.is_handing_over());
        let upstream = link.map(PrimaryLink::primary_node);
        let is_askers_replica = upstream.as_ref().is_some_and(|report| report.node.id == asker.id);
        let primary = match upstream.filter(|_| !is_askers_replica) {
            None => ClusterNode::of(self.config),
            Some(NodeReport { node, host, .. }) => {
                ClusterNode { ip: node.ip.or(host.filter(|host| !is_this_machine(host))), ..node }
            }
        };
        Greeting { primary, has_bus: true, is_askers_replica }
    }
}
