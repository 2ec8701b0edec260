//! The shard that this server is part of, as its links and their heartbeats tell.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use super::Instance;
use crate::clients::Peer;
use crate::cluster::bus::{MAX_NODES, NodeReport};
use crate::cluster::{Greeting, Node};
use crate::config::{Config, EndpointType};
use crate::replication::Link;

/// A node, with the address under which one client can reach it.
pub struct Member {
    pub node: Node,
    pub ip: String,
    /// The one for TLS, if the client uses that.
    pub port: u16,
    pub is_myself: bool,
    pub offset: u64,
}

impl Member {
    fn new(NodeReport { node, host, offset }: NodeReport, asker: &Peer) -> Self {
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

    /// `None` tells a client to use the host that it has asked.
    pub fn endpoint(&self, config: &Config) -> Option<&str> {
        match config.cluster_preferred_endpoint_type {
            EndpointType::Ip => Some(&self.ip),
            EndpointType::Hostname => Some(self.node.hostname.as_deref().unwrap_or(&self.ip)),
            EndpointType::Unknown => None,
        }
    }
}

fn local_ip(peer: &Peer) -> Option<IpAddr> {
    Some(peer.local_address.parse::<SocketAddr>().ok()?.ip())
}

pub(super) fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// The node that takes the writes, as a replica knows it.
fn primary_of(link: &Link) -> NodeReport {
    let (address, view) = (&link.address, &link.cluster);
    view.nodes.first().cloned().unwrap_or_else(|| NodeReport {
        node: view.primary.clone().unwrap_or_else(|| Node::at(&address.host, address.port)),
        host: Some(link.resolved_host().to_owned()),
        offset: 0,
    })
}

pub struct Shard {
    pub primary: Member,
    pub replicas: Vec<Member>,
    pub has_primary_failed: bool,
}

impl Shard {
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        [&self.primary].into_iter().chain(&self.replicas)
    }
}

impl Instance {
    /// Every node gives the same answer, once the heartbeats have told it of the last change.
    pub fn shard(&self, asker: &Peer) -> Shard {
        let own_id = Node::of(&self.config).id;
        let mut nodes = self.nodes();
        if !asker.is_remote && !self.replication.is_replica() {
            // Of several loopback addresses, the replicas name the one that they have connected to.
            let replicas = self.replication.replicas.iter().map(|it| &self.clients[it.client]);
            let mut links = replicas.filter(|client| client.replica_options().node.is_some());
            let used = links.find_map(|client| local_ip(&client.peer).filter(IpAddr::is_loopback));
            nodes[0].host = used.map(|ip| ip.to_string());
        }
        let member = |report: NodeReport| Member {
            is_myself: report.node.id == own_id,
            ..Member::new(report, asker)
        };
        let mut replicas: Vec<_> = nodes.into_iter().map(member).collect();
        Shard {
            primary: replicas.remove(0),
            replicas,
            has_primary_failed: self.has_primary_failed(),
        }
    }

    /// Where a replica sends a cluster client.
    pub fn redirection_target(&self, link: &Link, asker: &Peer) -> Member {
        Member::new(primary_of(link), asker)
    }

    /// All nodes that this one knows: the primary, and then the replicas in the order of their ids.
    pub(super) fn nodes(&self) -> Vec<NodeReport> {
        let offset = self.replication.applied_offset();
        let mut myself = NodeReport { node: Node::of(&self.config), host: None, offset };
        let mut replicas = self.followers();
        let primary = match &self.replication.link {
            None => myself,
            Some(link) => {
                let listed = &link.cluster.nodes;
                let own_entry = listed.iter().find(|report| report.node.id == myself.node.id);
                myself.host = own_entry.and_then(|report| report.host.clone());
                replicas.extend(listed.iter().cloned().chain([myself]));
                primary_of(link)
            }
        };
        // Of two reports of one node, the later stays.
        let mut by_id: BTreeMap<_, _> =
            replicas.into_iter().map(|report| (report.node.id.clone(), report)).collect();
        by_id.remove(&primary.node.id);
        [primary].into_iter().chain(by_id.into_values()).collect()
    }

    /// The live nodes that follow this one, directly or through others.
    pub(super) fn followers(&self) -> Vec<NodeReport> {
        /// A replica may have nothing to say between its acknowledgements, which come once a second.
        const USUAL_SILENCE_MS: u64 = 1000;
        let longest_silence = self.node_timeout().saturating_add(USUAL_SILENCE_MS);
        let mut followers = Vec::new();
        for replica in self.replication.replicas.iter().filter(|it| it.has_acknowledged) {
            let client = &self.clients[replica.client];
            // A replica that is not in cluster mode would refuse a cluster client's READONLY.
            if let Some(node) = client.replica_options().node.clone()
                && self.monotonic_now().since(client.last_active) <= longest_silence
                && followers.len() < MAX_NODES
            {
                let host = Some(client.replica_host().to_owned());
                followers.push(NodeReport { node, host, offset: replica.acknowledged });
                followers.extend_from_slice(&replica.followers);
            }
        }
        followers
    }

    /// The answer to a node that wants to follow this server. If that node is this server's
    /// primary, it has come to hand over its role.
    pub fn greet(&self, asker: &Node) -> Greeting {
        let link = self.replication.link.as_ref().filter(|_| !self.is_handing_over());
        let upstream = link.map(primary_of);
        let follows_asker = upstream.as_ref().is_some_and(|report| report.node.id == asker.id);
        let primary = match upstream.filter(|_| !follows_asker) {
            None => Node::of(&self.config),
            Some(NodeReport { node, host, .. }) => {
                Node { ip: node.ip.or(host.filter(|host| !is_this_machine(host))), ..node }
            }
        };
        Greeting { primary, has_bus: true, follows_asker }
    }

    /// Nodes describe themselves as their link begins, so what is announced anew needs new links.
    pub(super) fn announce_node_again(&mut self) {
        self.drop_replicas();
        if self.replication.link.as_ref().and_then(Link::client).is_some() {
            self.fail_link("this server announces another address");
        }
    }
}
