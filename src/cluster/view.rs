//! What a replica in cluster mode has learned about its shard, from the handshake and from the
//! heartbeats on its link.
//!
//! The *upstream* is the server at the other end of that link. It is the shard's primary, or, in a
//! chain of replicas, another replica.

use std::net::IpAddr;

use super::bus::{BusPath, NodeReport};
use super::{ClusterNode, Greeting};
use crate::config::PrimaryAddress;

/// A replica's knowledge of its shard. Each new connection to the upstream replaces it.
#[derive(Default)]
pub struct ClusterView {
    /// The node that takes the writes, as the handshake named it.
    primary: Option<ClusterNode>,
    /// The IP address that the upstream's host name resolved to. The upstream lists itself under
    /// it.
    resolved_ip: Option<String>,
    has_bus: bool,
    /// The nodes of the last heartbeat, with the primary first.
    nodes: Vec<NodeReport>,
    /// The servers that the last heartbeat passed through.
    path: BusPath,
    /// The chain of upstreams leads back to this server, so there is no primary.
    is_in_ring: bool,
    /// The upstream is a replica too, and says that the primary has failed.
    is_failure_reported: bool,
    /// The last heartbeat from this server listed replicas, so the next must be sent even if it
    /// lists none.
    has_reported_replicas: bool,
}

impl ClusterView {
    /// Starts from the upstream's greeting, if it sent one, and its IP address, which may be empty.
    pub fn new(greeting: Option<&Greeting>, ip: &str) -> Self {
        Self {
            primary: greeting.map(|greeting| greeting.primary.clone()),
            resolved_ip: (!ip.is_empty()).then(|| ip.to_owned()),
            has_bus: greeting.is_some_and(|greeting| greeting.has_bus),
            ..Self::default()
        }
    }

    pub fn resolved_ip(&self) -> Option<&str> {
        self.resolved_ip.as_deref()
    }

    /// Whether the upstream exchanges bus messages with its replicas.
    pub fn has_bus(&self) -> bool {
        self.has_bus
    }

    pub fn nodes(&self) -> &[NodeReport] {
        &self.nodes
    }

    pub fn path(&self) -> &BusPath {
        &self.path
    }

    /// Whether the last heartbeat showed that the shard has no working primary.
    pub fn reports_no_primary(&self) -> bool {
        self.is_failure_reported || self.is_in_ring
    }

    /// Returns the node that takes the writes: from the last heartbeat, or else from the handshake,
    /// or else the server at the `upstream` address.
    pub fn primary(&self, upstream: &PrimaryAddress) -> NodeReport {
        self.nodes.first().cloned().unwrap_or_else(|| NodeReport {
            node: self
                .primary
                .clone()
                .unwrap_or_else(|| ClusterNode::at(&upstream.host, upstream.port)),
            host: Some(self.resolved_ip().unwrap_or(&upstream.host).to_owned()),
            offset: 0,
        })
    }

    /// Records a heartbeat from the upstream. If its `path` has this server's `run_id`, the
    /// replicas form a ring.
    pub fn receive_heartbeat(
        &mut self,
        path: BusPath,
        has_primary_failed: bool,
        nodes: Vec<NodeReport>,
        run_id: &str,
    ) {
        self.nodes = nodes;
        self.is_failure_reported = has_primary_failed;
        let is_in_ring = path.contains(run_id);
        if !std::mem::replace(&mut self.is_in_ring, is_in_ring) && is_in_ring {
            tracing::error!("replicas follow each other in a ring; send one REPLICAOF NO ONE");
        }
        // This server's heartbeats extend the path, which in a ring would grow without end.
        self.path = if is_in_ring { BusPath::default() } else { path };
    }

    /// Returns which of this server's `replicas` its heartbeat to the upstream lists, or `None` if
    /// no heartbeat is needed. In a ring it lists none, because the list would come back longer.
    pub fn replicas_to_report(&mut self, mut replicas: Vec<NodeReport>) -> Option<Vec<NodeReport>> {
        if self.is_in_ring {
            replicas.clear();
        }
        let has_any = !replicas.is_empty();
        (std::mem::replace(&mut self.has_reported_replicas, has_any) || has_any).then_some(replicas)
    }
}

/// Whether `host` is `localhost` or a loopback address.
pub fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// Rewrites the hosts in a heartbeat so that they are valid on this machine: the sender, and any
/// node on the sender's machine, is reached under the `sender`'s address.
pub fn with_reachable_hosts(mut nodes: Vec<NodeReport>, sender: &str) -> Vec<NodeReport> {
    for NodeReport { host, .. } in &mut nodes {
        if host.as_deref().is_none_or(|host| is_this_machine(host) && !is_this_machine(sender)) {
            *host = Some(sender.to_owned());
        }
    }
    nodes
}
