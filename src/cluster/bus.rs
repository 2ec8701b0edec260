//! The messages of the cluster bus: heartbeats and published messages between the nodes of a shard.
//!
//! Redis's bus has a port of its own. setd's messages travel on the replication links, in both
//! directions, as `REPLCONF setd-bus ...`. They are no part of the replication stream: they count
//! toward no offset, and a replica that has not asked for them gets none. `docs/formats.md` lists
//! them, and `replication/heartbeats.rs` sends and receives them.

use super::{ClusterNode, NO_HOST, parse_host};
use crate::formats::resp::encode_request;
use crate::formats::text::parse_integer;

/// The option of REPLCONF that carries a message, and also the `capa` with which a replica asks for
/// messages.
pub const NAME: &str = "setd-bus";
/// The most nodes that a heartbeat lists.
pub const MAX_NODES: usize = 1000;

/// One entry of a heartbeat: a node, as the sender knows it.
#[derive(Clone, Debug)]
pub struct NodeReport {
    pub node: ClusterNode,
    /// The node's address as seen on a connection to it. `None` if the node is the sender itself.
    pub host: Option<String>,
    /// The node's replication offset.
    pub offset: u64,
}

impl NodeReport {
    fn encode(&self) -> Vec<u8> {
        let host = self.host.as_deref().filter(|host| !host.is_empty()).unwrap_or(NO_HOST);
        format!("{host} {} {}", self.offset, self.node).into()
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let mut words = text.splitn(3, |&byte| byte == b' ');
        let host = parse_host(str::from_utf8(words.next()?).ok()?)?;
        let offset = parse_integer(words.next()?)?.try_into().ok()?;
        Some(Self { node: ClusterNode::parse(words.next()?)?, host, offset })
    }
}

/// The `run_id`s of the servers that a message has passed through, joined by commas. Replicas can
/// be configured in a ring, and a message that comes back to a server must end there.
#[derive(Clone, Debug, Default)]
pub struct BusPath(Vec<u8>);

impl BusPath {
    pub fn contains(&self, run_id: &str) -> bool {
        self.0.split(|&byte| byte == b',').any(|id| id == run_id.as_bytes())
    }

    /// Returns this path with `run_id` added at its end.
    pub fn through(&self, run_id: &str) -> Self {
        let separator: &[u8] = if self.0.is_empty() { b"" } else { b"," };
        Self([&self.0, separator, run_id.as_bytes()].concat())
    }
}

/// A message between a node and its primary or one of its replicas.
#[derive(Debug)]
pub enum BusMessage<'a> {
    /// The heartbeat to a replica. It lists the shard's nodes, with the primary first.
    Shard { path: BusPath, has_primary_failed: bool, nodes: Vec<NodeReport> },
    /// The heartbeat from a replica. It lists the nodes that replicate from that replica, directly
    /// or through others.
    Replicas(Vec<NodeReport>),
    /// A message that a client has published on a replica.
    Publish { path: BusPath, channel: &'a [u8], payload: &'a [u8] },
}

impl<'a> BusMessage<'a> {
    /// Returns the message as a RESP request.
    pub fn encode(&self) -> Vec<u8> {
        let (arguments, nodes): (&[&[u8]], &[NodeReport]) = match self {
            Self::Shard { path, has_primary_failed, nodes } => {
                (&[b"shard", &path.0, if *has_primary_failed { b"fail" } else { b"ok" }], nodes)
            }
            Self::Replicas(nodes) => (&[b"replicas"], nodes),
            Self::Publish { path, channel, payload } => {
                (&[b"publish", &path.0, channel, payload], &[])
            }
        };
        let nodes: Vec<_> = nodes.iter().take(MAX_NODES).map(NodeReport::encode).collect();
        let mut words = vec![b"REPLCONF", NAME.as_bytes()];
        words.extend(arguments.iter().copied().chain(nodes.iter().map(Vec::as_slice)));
        let mut request = Vec::new();
        encode_request(&mut request, &words);
        request
    }

    /// Parses the words after [`NAME`]. Returns `None` for a message that this version does not
    /// understand.
    pub fn parse(arguments: &[&'a [u8]]) -> Option<Self> {
        let reports = |nodes: &[&[u8]]| -> Option<Vec<_>> {
            nodes.iter().take(MAX_NODES).map(|text| NodeReport::parse(text)).collect()
        };
        Some(match *arguments {
            [b"shard", path, state, ref nodes @ ..] => Self::Shard {
                path: BusPath(path.into()),
                has_primary_failed: state != b"ok",
                nodes: reports(nodes)?,
            },
            [b"replicas", ref nodes @ ..] => Self::Replicas(reports(nodes)?),
            [b"publish", path, channel, payload] => {
                Self::Publish { path: BusPath(path.into()), channel, payload }
            }
            _ => return None,
        })
    }
}

/// Whether an encoded command from a primary is a bus message, and so no part of the replication
/// stream.
pub fn is_message(command: &[u8]) -> bool {
    const FIRST_WORDS: &[u8] = b"\n$8\r\nREPLCONF\r\n$8\r\nsetd-bus\r\n";
    // Skip the array's header, which ends at the first newline.
    memchr::memchr(b'\n', command).is_some_and(|end| command[end..].starts_with(FIRST_WORDS))
}
