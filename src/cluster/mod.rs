//! The vocabulary of Redis Cluster: hash slots, nodes, and what nodes tell each other.
//!
//! In cluster mode setd is a cluster of one shard, which owns all slots. Its nodes are a primary
//! and its replicas, and the replication links are the only connections between them.
//!
//! | File | Contents |
//! |---|---|
//! | `mod.rs` | Hash slots and hash tags, a node's description, and the greeting in the handshake |
//! | `bus.rs` | The format of heartbeats and relayed Pub/Sub messages |
//! | `view.rs` | What a replica has learned about its shard from those heartbeats |
//!
//! This folder may use `config`, `formats`, `engine` and `system`. Whatever needs clients or links
//! is in `replication` (`heartbeats.rs` and `topology.rs`).

pub mod bus;
mod view;

use std::fmt;

use sha1_smol::Sha1;

pub use view::{ClusterView, is_this_machine, with_reachable_hosts};

use crate::config::{Config, is_host};

/// The number of hash slots in any Redis cluster.
pub const SLOTS: u16 = 16_384;
/// Stands for a missing host in a node's description.
const NO_HOST: &str = "?";

/// Returns the hash slot of a key: the CRC16 of its hash tag, modulo [`SLOTS`].
pub fn slot_of(key: &[u8]) -> u16 {
    redis_protocol::redis_keyslot(key)
}

/// Returns the part of a key that decides its hash slot: the text in its first braces if that is
/// not empty, or else the whole key.
pub fn hash_tag(key: &[u8]) -> &[u8] {
    let in_braces = || {
        let rest = &key[memchr::memchr(b'{', key)? + 1..];
        Some(&rest[..memchr::memchr(b'}', rest)?])
    };
    in_braces().filter(|tag| !tag.is_empty()).unwrap_or(key)
}

/// How a node describes itself to others. It displays as six words: `id ip hostname port tls_port
/// bus_port`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClusterNode {
    /// Forty hex digits.
    pub id: String,
    /// The value of `cluster-announce-ip`. Without one, others use the address that they see on a
    /// connection to the node.
    pub ip: Option<String>,
    pub hostname: Option<String>,
    pub port: u16,
    pub tls_port: u16,
    /// A port that is only shown to clients. Nothing listens on it.
    pub bus_port: u16,
}

impl ClusterNode {
    /// Describes this server. Its ID is a hash of the machine's name, the addresses, the ports and
    /// the data directory, so a restart keeps the ID without a file.
    pub fn of(config: &Config) -> Self {
        let machine = rustix::system::uname();
        let directory = std::path::absolute(&config.dir).unwrap_or_default();
        let Config { bind, port, tls_port, .. } = config;
        let addresses: Vec<_> = bind.iter().map(|address| address.host.to_string()).collect();
        let addresses = addresses.join(", ");
        let location =
            format!("{:?} [{addresses}] {port} {tls_port} {directory:?}", machine.nodename());
        let announced_or = |announced: u16, own: u16| if announced == 0 { own } else { announced };
        Self {
            id: id_of(&location),
            ip: config.cluster_announce_ip.clone(),
            hostname: config.cluster_announce_hostname.clone(),
            port: announced_or(config.cluster_announce_port, *port),
            tls_port: announced_or(config.cluster_announce_tls_port, *tls_port),
            bus_port: config.cluster_announce_bus_port,
        }
    }

    /// Describes a server of which only the address is known.
    pub fn at(host: &str, port: u16) -> Self {
        let id = id_of(&format!("{host}:{port}"));
        Self { id, ip: None, hostname: None, port, tls_port: port, bus_port: 0 }
    }

    /// Parses the text that `Display` writes. Further words are ignored, because later versions may
    /// add some.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(text).ok()?.split(' ');
        let is_id = |id: &&str| id.len() == 40 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        Some(Self {
            id: words.next().filter(is_id)?.to_owned(),
            ip: parse_host(words.next()?)?,
            hostname: parse_host(words.next()?)?,
            port: words.next()?.parse().ok()?,
            tls_port: words.next()?.parse().ok()?,
            bus_port: words.next()?.parse().ok()?,
        })
    }
}

/// Parses an optional host. Returns `Some(None)` for [`NO_HOST`], and `None` for a word that is
/// neither that nor a host.
fn parse_host(word: &str) -> Option<Option<String>> {
    match word {
        NO_HOST => Some(None),
        _ => (!word.is_empty() && is_host(word.as_bytes())).then(|| Some(word.to_owned())),
    }
}

impl fmt::Display for ClusterNode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, port, tls_port, bus_port, .. } = self;
        let ip = self.ip.as_deref().unwrap_or(NO_HOST);
        let hostname = self.hostname.as_deref().unwrap_or(NO_HOST);
        write!(out, "{id} {ip} {hostname} {port} {tls_port} {bus_port}")
    }
}

/// A node's answer, during the replication handshake, to a server in cluster mode that wants to
/// replicate from it.
#[derive(Clone, Debug)]
pub struct Greeting {
    /// The node that takes the shard's writes.
    pub primary: ClusterNode,
    /// The answering node exchanges [`bus`] messages with its replicas.
    pub has_bus: bool,
    /// The answering node is itself a replica of the server that asked.
    pub is_askers_replica: bool,
}

impl Greeting {
    const HAS_BUS: &str = "bus";
    const IS_ASKERS_REPLICA: &str = "your-replica";

    /// Parses the text that `Display` writes: the primary's description, and then flags.
    pub fn parse(text: &[u8]) -> Option<Self> {
        /// The number of words in a node's description.
        const NODE_WORDS: usize = 6;
        let flags = text.split(|&byte| byte == b' ').skip(NODE_WORDS);
        let has = |flag: &str| flags.clone().any(|word| word == flag.as_bytes());
        let primary = ClusterNode::parse(text)?;
        Some(Self {
            primary,
            has_bus: has(Self::HAS_BUS),
            is_askers_replica: has(Self::IS_ASKERS_REPLICA),
        })
    }
}

impl fmt::Display for Greeting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.primary)?;
        let flags =
            [(self.has_bus, Self::HAS_BUS), (self.is_askers_replica, Self::IS_ASKERS_REPLICA)];
        flags.iter().filter(|(is_set, _)| *is_set).try_for_each(|(_, flag)| write!(out, " {flag}"))
    }
}

/// Derives an ID of forty hex digits from a text.
pub fn id_of(text: &str) -> String {
    Sha1::from(text).digest().to_string()
}
