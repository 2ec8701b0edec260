//! The cluster bus: heartbeats and published messages between the nodes of a shard.
//!
//! The messages travel on the replication links, in both directions, as `REPLCONF setd-bus ...`.
//! They are no part of the replication stream: they count toward no offset, and a replica that has not
//! asked for them gets none. `docs/formats.md` lists them.

use super::{NO_HOST, Node};
use crate::config::is_host;
use crate::resp::encode_request;
use crate::text::parse_integer;

/// Both the option of REPLCONF that carries a message, and the `capa` that asks for messages.
pub const NAME: &str = "setd-bus";
/// The most nodes that a heartbeat lists.
pub const MAX_NODES: usize = 1000;

/// A node, as another one knows it.
#[derive(Clone, Debug)]
pub struct NodeReport {
    pub node: Node,
    /// The address that a connection has shown. `None` for the server that makes the report.
    pub host: Option<String>,
    pub offset: u64,
}

impl NodeReport {
    fn encode(&self) -> Vec<u8> {
        let host = self.host.as_deref().filter(|host| !host.is_empty()).unwrap_or(NO_HOST);
        format!("{host} {} {}", self.offset, self.node).into()
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let mut words = text.splitn(3, |&byte| byte == b' ');
        let host = match str::from_utf8(words.next()?).ok()? {
            NO_HOST => None,
            host if !host.is_empty() && is_host(host.as_bytes()) => Some(host.to_owned()),
            _ => return None,
        };
        let offset = parse_integer(words.next()?)?.try_into().ok()?;
        Some(Self { node: Node::parse(words.next()?)?, host, offset })
    }
}

#[derive(Debug)]
pub enum Message<'a> {
    /// The heartbeat to a replica, with the primary as the first node.
    Shard { has_primary_failed: bool, nodes: Vec<NodeReport> },
    /// The heartbeat from a replica, with the nodes that follow that replica in turn.
    Replicas(Vec<NodeReport>),
    /// A message that a client has published on a replica.
    Publish { channel: &'a [u8], payload: &'a [u8] },
}

impl<'a> Message<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let (arguments, nodes): (&[&[u8]], &[NodeReport]) = match self {
            Self::Shard { has_primary_failed: false, nodes } => (&[b"shard", b"ok"], nodes),
            Self::Shard { has_primary_failed: true, nodes } => (&[b"shard", b"fail"], nodes),
            Self::Replicas(nodes) => (&[b"replicas"], nodes),
            Self::Publish { channel, payload } => (&[b"publish", channel, payload], &[]),
        };
        let nodes: Vec<_> = nodes.iter().take(MAX_NODES).map(NodeReport::encode).collect();
        let mut words = vec![b"REPLCONF", NAME.as_bytes()];
        words.extend(arguments.iter().copied().chain(nodes.iter().map(Vec::as_slice)));
        let mut request = Vec::new();
        encode_request(&mut request, &words);
        request
    }

    /// Takes the words after [`NAME`]. `None` for a message that this version does not understand.
    pub fn parse(arguments: &[&'a [u8]]) -> Option<Self> {
        let reports = |nodes: &[&[u8]]| -> Option<Vec<_>> {
            nodes.iter().take(MAX_NODES).map(|text| NodeReport::parse(text)).collect()
        };
        Some(match *arguments {
            [b"shard", state, ref nodes @ ..] => {
                Self::Shard { has_primary_failed: state != b"ok", nodes: reports(nodes)? }
            }
            [b"replicas", ref nodes @ ..] => Self::Replicas(reports(nodes)?),
            [b"publish", channel, payload] => Self::Publish { channel, payload },
            _ => return None,
        })
    }
}

/// Whether a whole command from a primary is a message of the bus, and so no part of its stream.
pub fn is_message(command: &[u8]) -> bool {
    const FIRST_WORDS: &[u8] = b"\n$8\r\nREPLCONF\r\n$8\r\nsetd-bus\r\n";
    memchr::memchr(b'\n', command).is_some_and(|end| command[end..].starts_with(FIRST_WORDS))
}
