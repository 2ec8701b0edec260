//! A server as cluster clients see it. setd is one shard, so replication is all that joins nodes.

pub mod bus;

use std::fmt;

use sha1_smol::Sha1;

use crate::config::{Config, is_host};

pub const SLOTS: u16 = 16_384;
/// Stands for a missing host in a node's text.
const NO_HOST: &str = "?";

pub fn slot_of(key: &[u8]) -> u16 {
    redis_protocol::redis_keyslot(key)
}

/// The part of a key that picks its shard: the text in its first braces, or else the whole key.
pub fn hash_tag(key: &[u8]) -> &[u8] {
    let in_braces = || {
        let rest = &key[memchr::memchr(b'{', key)? + 1..];
        Some(&rest[..memchr::memchr(b'}', rest)?])
    };
    in_braces().filter(|tag| !tag.is_empty()).unwrap_or(key)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub id: String,
    /// `None` unless it is announced: the address that a connection shows then has to do.
    pub ip: Option<String>,
    pub hostname: Option<String>,
    pub port: u16,
    pub tls_port: u16,
    /// Only shown, since nothing listens on it.
    pub bus_port: u16,
}

impl Node {
    /// This server. Its id follows from where it runs, so a restart keeps it without a file.
    pub fn of(config: &Config) -> Self {
        let machine = rustix::system::uname();
        let folder = std::path::absolute(&config.dir).unwrap_or_default();
        let Config { bind, port, tls_port, .. } = config;
        let addresses: Vec<_> = bind.iter().map(|address| address.host.to_string()).collect();
        let addresses = addresses.join(", ");
        let place = format!("{:?} [{addresses}] {port} {tls_port} {folder:?}", machine.nodename());
        let announced_or = |announced: u16, own: u16| if announced == 0 { own } else { announced };
        Self {
            id: id_of(&place),
            ip: config.cluster_announce_ip.clone(),
            hostname: config.cluster_announce_hostname.clone(),
            port: announced_or(config.cluster_announce_port, *port),
            tls_port: announced_or(config.cluster_announce_tls_port, *tls_port),
            bus_port: config.cluster_announce_bus_port,
        }
    }

    /// A server that has not described itself.
    pub fn at(host: &str, port: u16) -> Self {
        let id = id_of(&format!("{host}:{port}"));
        Self { id, ip: None, hostname: None, port, tls_port: port, bus_port: 0 }
    }

    /// Reads what it displays as. Later versions may add words.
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

/// `Some(None)` for [`NO_HOST`], and `None` for a word that is neither that nor a host.
fn parse_host(word: &str) -> Option<Option<String>> {
    match word {
        NO_HOST => Some(None),
        _ => (!word.is_empty() && is_host(word.as_bytes())).then(|| Some(word.to_owned())),
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, port, tls_port, bus_port, .. } = self;
        let ip = self.ip.as_deref().unwrap_or(NO_HOST);
        let hostname = self.hostname.as_deref().unwrap_or(NO_HOST);
        write!(out, "{id} {ip} {hostname} {port} {tls_port} {bus_port}")
    }
}

/// A node's answer to a server in cluster mode that wants to follow it.
#[derive(Clone, Debug)]
pub struct Greeting {
    /// The node that takes the writes.
    pub primary: Node,
    /// The node that answers exchanges [`bus`] messages with its replicas.
    pub has_bus: bool,
    /// The node that answers is itself a replica of the server that has asked.
    pub follows_asker: bool,
}

impl Greeting {
    const HAS_BUS: &str = "bus";
    const FOLLOWS_ASKER: &str = "your-replica";

    pub fn parse(text: &[u8]) -> Option<Self> {
        /// The words of the node's own description.
        const NODE_WORDS: usize = 6;
        let flags = text.split(|&byte| byte == b' ').skip(NODE_WORDS);
        let has = |flag: &str| flags.clone().any(|word| word == flag.as_bytes());
        let primary = Node::parse(text)?;
        Some(Self { primary, has_bus: has(Self::HAS_BUS), follows_asker: has(Self::FOLLOWS_ASKER) })
    }
}

impl fmt::Display for Greeting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.primary)?;
        let flags = [(self.has_bus, Self::HAS_BUS), (self.follows_asker, Self::FOLLOWS_ASKER)];
        flags.iter().filter(|(is_set, _)| *is_set).try_for_each(|(_, flag)| write!(out, " {flag}"))
    }
}

/// Forty hex digits.
pub fn id_of(text: &str) -> String {
    Sha1::from(text).digest().to_string()
}
