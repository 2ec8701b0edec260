//! The shard that this server is part of, as far as its own links tell.

use std::net::{IpAddr, SocketAddr};

use super::Instance;
use crate::clients::Peer;
use crate::cluster::Node;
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
    /// `seen_at` is the address by which this server knows the node.
    fn new(node: Node, seen_at: &str, asker: &Peer, offset: u64) -> Self {
        let reached_at = asker.local_address.parse::<SocketAddr>().map(|address| address.ip());
        let ip = match (&node.ip, reached_at) {
            (Some(announced), _) => announced.clone(),
            (None, Ok(reached_at)) if is_this_machine(seen_at) && asker.is_remote => {
                reached_at.to_string()
            }
            (None, _) => seen_at.to_owned(),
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

fn is_this_machine(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

fn node_of(link: &Link) -> Node {
    link.node.clone().unwrap_or_else(|| Node::at(&link.address.host, link.address.port))
}

pub struct Shard {
    pub primary: Member,
    pub replicas: Vec<Member>,
}

impl Shard {
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        [&self.primary].into_iter().chain(&self.replicas)
    }
}

impl Instance {
    /// A primary knows its replicas, and a replica only its primary.
    pub fn shard(&self, asker: &Peer) -> Shard {
        let offset = self.replication.applied_offset();
        let reached_at = asker.local_address.parse::<SocketAddr>();
        let own_ip = reached_at.map_or("127.0.0.1".to_owned(), |address| address.ip().to_string());
        let myself = Member::new(Node::of(&self.config), &own_ip, asker, offset);
        let myself = Member { is_myself: true, ..myself };
        if let Some(link) = &self.replication.link {
            return Shard { primary: self.primary_of(link, asker), replicas: vec![myself] };
        }
        let mut replicas = Vec::new();
        for replica in self.replication.replicas.iter().filter(|it| it.has_acknowledged) {
            let client = &self.clients[replica.client];
            // One that is not in cluster mode would refuse a cluster client's READONLY.
            if let Some(node) = client.node.as_deref() {
                let host = client.replica_host();
                replicas.push(Member::new(node.clone(), host, asker, replica.acknowledged));
            }
        }
        Shard { primary: myself, replicas }
    }

    pub fn primary_of(&self, link: &Link, asker: &Peer) -> Member {
        Member::new(node_of(link), &link.address.host, asker, self.replication.applied_offset())
    }

    /// The node that takes the writes, as a replica of this server is to name it. If that replica is
    /// this server's primary, it has come to hand over its role.
    pub fn head_of_chain(&self, replica: &Node) -> Node {
        let link = self.replication.link.as_ref().filter(|link| node_of(link).id != replica.id);
        let Some(link) = link else { return Node::of(&self.config) };
        let mut node = node_of(link);
        if node.ip.is_none() && !is_this_machine(&link.address.host) {
            node.ip = Some(link.address.host.clone());
        }
        node
    }

    /// Nodes describe themselves as their link begins, so what is announced anew needs new links.
    pub(super) fn announce_node_again(&mut self) {
        self.drop_replicas();
        if self.replication.link.as_ref().and_then(Link::client).is_some() {
            self.fail_link("this server announces another address");
        }
    }
}
