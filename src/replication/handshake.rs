//! The replica's side of Redis's replication handshake, as a state machine that touches no socket.
//!
//! The replica sends AUTH, PING, several REPLCONFs and PSYNC, each after the answer to the one
//! before. The primary answers PSYNC with `+CONTINUE`, or with `+FULLRESYNC` and an RDB snapshot,
//! which is downloaded into a temporary file here. `sync.rs` acts on the outcome.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;

use redis_protocol::resp2::decode::decode;
use redis_protocol::resp2::types::OwnedFrame;

use super::StreamPosition;
use crate::cluster::{ClusterNode, Greeting, bus};
use crate::config::Config;
use crate::formats::resp::encode_request;
use crate::formats::text::{Quoted, parse_integer};
use crate::persistence::{FileContext, FileError, scratch_file};

/// The most bytes in one line of the primary's answers.
const MAX_LINE: usize = 4096;
/// The most bytes of an unexpected answer that an error quotes.
const MAX_QUOTED_ANSWER: usize = 200;
/// The length of the random delimiter that ends a snapshot in a diskless transfer.
const DELIMITER_LEN: usize = 40;
/// The latest version of Valkey whose snapshots setd reads. Unless a replica announces a version,
/// Valkey 9.1 uses an older format, and sends nothing if its data does not fit that format.
const VALKEY_VERSION: &str = "9.2.0";
/// A `capa` of REPLCONF, which says that the replica takes part in FAILOVER and keeps the expiry
/// times of members.
pub const EXPIRY_CAPABILITY: &str = "setd-deadlines";
/// An option that a replica adds after the offsets of REPLCONF ACK while its saves or AOF writes
/// are failing, so that it would refuse writes if it were promoted.
pub const FAILING_DISK_OPTION: &str = "setd-failing-disk";
/// An option of REPLCONF in cluster mode. Its value describes the replica's node, and the answer is
/// a [`Greeting`].
pub const NODE_OPTION: &str = "setd-node";

/// Why a handshake failed.
#[derive(Debug, thiserror::Error)]
pub enum HandshakeError {
    #[error("the primary answered {command} with {}", Quoted(.answer))]
    Refused { command: &'static str, answer: Vec<u8> },
    #[error(transparent)]
    File(#[from] FileError),
}

/// How a successful handshake ends.
pub enum HandshakeOutcome {
    /// A partial resynchronisation: the stream continues from this server's offset, under the
    /// replication ID if one is given.
    Continued(Option<String>),
    /// A full resynchronisation: the downloaded RDB snapshot, and the position at which it was
    /// taken.
    Snapshot(File, StreamPosition),
}

/// How the end of the snapshot is recognised.
enum SnapshotEnd {
    /// So many bytes are still to come.
    AfterBytes(u64),
    /// This delimiter follows the last byte.
    AtDelimiter(Vec<u8>),
}

/// The state of one handshake with a primary.
pub struct ReplicaHandshake {
    /// The commands that are not answered yet, with their arguments. The first has been sent. The
    /// last is PSYNC, which stays here even after its answer.
    requests: VecDeque<(&'static str, Vec<Vec<u8>>)>,
    /// Where the snapshot's temporary file is created.
    directory: PathBuf,
    /// The position that `+FULLRESYNC` has named.
    announced: Option<StreamPosition>,
    /// The temporary file, once the header of the snapshot has arrived.
    download: Option<(File, SnapshotEnd)>,
    greeting: Option<Box<Greeting>>,
}

impl ReplicaHandshake {
    /// Appends the first request to `out`. With a `position`, PSYNC will ask to resume from it.
    /// With `is_failover`, PSYNC will ask the other server, which has been this one's replica, to
    /// become the primary.
    pub fn start(
        config: &Config,
        position: Option<StreamPosition>,
        is_failover: bool,
        out: &mut Vec<u8>,
    ) -> Self {
        let words =
            |words: &[&str]| words.iter().map(|word| word.as_bytes().to_vec()).collect::<Vec<_>>();
        let mut requests = VecDeque::new();
        if !config.masterauth.is_empty() {
            let credentials = [&config.masteruser, &config.masterauth]
                .into_iter()
                .filter(|word| !word.is_empty());
            requests.push_back(("AUTH", credentials.cloned().collect()));
        }
        requests.push_back(("PING", Vec::new()));
        let own_port = if config.tls_replication && config.tls_port != 0 {
            config.tls_port
        } else {
            config.port
        };
        let port =
            if config.replica_announce_port == 0 { own_port } else { config.replica_announce_port };
        requests.push_back(("REPLCONF", words(&["listening-port", &port.to_string()])));
        requests.extend(
            config
                .replica_announce_ip
                .iter()
                .map(|host| ("REPLCONF", words(&["ip-address", host]))),
        );
        if config.cluster_enabled {
            let node = ClusterNode::of(config).to_string();
            requests.push_back(("REPLCONF", words(&["capa", bus::NAME, NODE_OPTION, &node])));
        }
        // A server takes options up to the first that it does not know, so `version` comes last.
        let capabilities =
            ["capa", "eof", "capa", "psync2", "capa", EXPIRY_CAPABILITY, "version", VALKEY_VERSION];
        requests.push_back(("REPLCONF", words(&capabilities)));
        // PSYNC names the first byte that is wanted, counted from 1. `? -1` asks for a snapshot.
        let position = position.map(|at| words(&[&at.id, &(at.offset + 1).to_string()]));
        let mut arguments = position.unwrap_or_else(|| words(&["?", "-1"]));
        if is_failover {
            arguments.push(b"FAILOVER".to_vec());
        }
        requests.push_back(("PSYNC", arguments));
        let handshake = Self {
            requests,
            directory: config.dir.clone(),
            announced: None,
            download: None,
            greeting: None,
        };
        handshake.send_next(out);
        handshake
    }

    /// Whether PSYNC has been sent.
    pub fn has_sent_psync(&self) -> bool {
        self.requests.len() == 1
    }

    /// The answer of a primary in cluster mode to this node's description.
    pub fn greeting(&self) -> Option<&Greeting> {
        self.greeting.as_deref()
    }

    /// The replication ID of the snapshot that the primary is sending.
    pub fn announced_id(&self) -> Option<&str> {
        self.announced.as_ref().map(|position| position.id.as_str())
    }

    /// Consumes what it can from the front of `input`, and appends further requests to `out`.
    /// Returns `None` while the handshake needs more input.
    pub fn receive(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<HandshakeOutcome>, HandshakeError> {
        while self.download.is_none() {
            let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE)]) else {
                return if input.len() < MAX_LINE { Ok(None) } else { Err(self.refused(input)) };
            };
            let line;
            (line, *input) = input.split_at(end + 1);
            // Empty lines keep the connection alive while a snapshot is being written.
            if end > 0
                && let Some(outcome) = self.consume_line(line, out)?
            {
                return Ok(Some(outcome));
            }
        }
        self.consume_snapshot(input)
    }

    /// Appends the first unanswered request to `out`.
    fn send_next(&self, out: &mut Vec<u8>) {
        if let Some((command, arguments)) = self.requests.front() {
            let words: Vec<_> = [command.as_bytes()]
                .into_iter()
                .chain(arguments.iter().map(Vec::as_slice))
                .collect();
            encode_request(out, &words);
        }
    }

    /// Returns the error for an unexpected answer to the current request.
    fn refused(&self, answer: &[u8]) -> HandshakeError {
        let command = self.requests.front().map_or("PSYNC", |(command, _)| command);
        HandshakeError::Refused {
            command,
            answer: answer[..answer.len().min(MAX_QUOTED_ANSWER)].trim_ascii_end().to_vec(),
        }
    }

    /// Whether the handshake can go on in spite of this error reply. An ACL user may be allowed to
    /// replicate and nothing else, and each REPLCONF is optional.
    fn is_tolerable(&self, answer: &[u8]) -> bool {
        match self.requests.front() {
            Some(("PING", _)) => answer.starts_with(b"-NOPERM"),
            Some(("REPLCONF", _)) => answer.starts_with(b"-"),
            _ => false,
        }
    }

    /// Handles one line: the answer to a request, or the header of the snapshot.
    fn consume_line(
        &mut self,
        line: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<HandshakeOutcome>, HandshakeError> {
        let number =
            |text: &[u8]| parse_integer(text).and_then(|number| u64::try_from(number).ok());
        if self.announced.is_some() {
            let end = match line.trim_ascii_end() {
                [b'$', b'E', b'O', b'F', b':', delimiter @ ..]
                    if delimiter.len() == DELIMITER_LEN =>
                {
                    Some(SnapshotEnd::AtDelimiter(delimiter.to_vec()))
                }
                [b'$', len @ ..] => number(len).map(SnapshotEnd::AfterBytes),
                _ => None,
            };
            let end = end.ok_or_else(|| self.refused(line))?;
            self.download = Some((scratch_file(&self.directory)?, end));
            return Ok(None);
        }
        let status = match line.starts_with(b"+").then(|| decode(line)) {
            Some(Ok(Some((OwnedFrame::SimpleString(status), _)))) => status,
            _ if self.is_tolerable(line) => Vec::new(),
            _ => return Err(self.refused(line)),
        };
        if self.requests.len() > 1 {
            // This answers one of the requests before PSYNC.
            if let Some(greeting) = Greeting::parse(&status) {
                self.greeting = Some(Box::new(greeting));
            }
            self.requests.pop_front();
            self.send_next(out);
            return Ok(None);
        }
        let is_id = |id: &[u8]| id.len() == 40 && id.iter().all(u8::is_ascii_alphanumeric);
        let text = |id: &[u8]| String::from_utf8_lossy(id).into_owned();
        let may_continue = self.requests.front().is_some_and(|(_, position)| position[0] != b"?");
        match status.split(|&byte| byte == b' ').collect::<Vec<_>>()[..] {
            [b"CONTINUE"] if may_continue => Ok(Some(HandshakeOutcome::Continued(None))),
            [b"CONTINUE", id] if may_continue && is_id(id) => {
                Ok(Some(HandshakeOutcome::Continued(Some(text(id)))))
            }
            [b"FULLRESYNC", id, offset] if is_id(id) => {
                let offset = number(offset).ok_or_else(|| self.refused(line))?;
                self.announced = Some(StreamPosition { id: text(id), offset });
                Ok(None)
            }
            _ => Err(self.refused(line)),
        }
    }

    /// Writes input to the snapshot's file. Returns the outcome once the file is complete.
    fn consume_snapshot(
        &mut self,
        input: &mut &[u8],
    ) -> Result<Option<HandshakeOutcome>, HandshakeError> {
        let Some((file, end)) = &mut self.download else { return Ok(None) };
        // How many bytes of the input belong to the snapshot and, if it ends here, the length of
        // its delimiter.
        let (content_len, delimiter_len) = match end {
            SnapshotEnd::AfterBytes(left) => {
                let len = input.len().min(usize::try_from(*left).unwrap_or(usize::MAX));
                *left -= len as u64;
                (len, (*left == 0).then_some(0))
            }
            // The last bytes may be the start of the delimiter, so they stay in the input.
            SnapshotEnd::AtDelimiter(delimiter) => match memchr::memmem::find(input, delimiter) {
                Some(at) => (at, Some(DELIMITER_LEN)),
                None => (input.len().saturating_sub(DELIMITER_LEN - 1), None),
            },
        };
        file.write_all(&input[..content_len])
            .file_context("store the primary's snapshot in", &self.directory)?;
        *input = &input[content_len + delimiter_len.unwrap_or(0)..];
        if delimiter_len.is_none() {
            return Ok(None);
        }
        file.rewind().file_context("read the primary's snapshot in", &self.directory)?;
        let finished = self.download.take().zip(self.announced.take());
        Ok(finished.map(|((file, _), position)| HandshakeOutcome::Snapshot(file, position)))
    }
}
