//! A replica's side of a new connection, up to the end of the snapshot. Bytes in, bytes out.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;

use redis_protocol::resp2::decode::decode;
use redis_protocol::resp2::types::OwnedFrame;

use super::Position;
use crate::cluster::{Greeting, Node, bus};
use crate::config::Config;
use crate::formats::resp::encode_request;
use crate::formats::text::{Quoted, parse_integer};
use crate::persistence::{Doing, FileError, scratch_file};

const MAX_LINE: usize = 4096;
const MARK_LEN: usize = 40;
/// The latest Valkey whose snapshots setd reads. Without hearing this, Valkey 9.1 keeps to an older
/// format, and sends nothing if its data does not fit that.
const VALKEY_VERSION: &str = "9.2.0";
/// A `capa` of REPLCONF: the replica takes part in FAILOVER, and keeps the deadlines of members.
pub const EXPIRIES_ABILITY: &str = "setd-deadlines";
/// Follows the offsets of REPLCONF ACK while the replica could take no writes as a primary.
pub const FAILING_DISK_OPTION: &str = "setd-failing-disk";
/// An option of REPLCONF. Its value describes the replica's node, and the answer the primary's.
pub const NODE_OPTION: &str = "setd-node";

#[derive(Debug, thiserror::Error)]
pub enum HandshakeError {
    #[error("the primary answered {command} with {}", Quoted(.answer))]
    Refused { command: &'static str, answer: Vec<u8> },
    #[error(transparent)]
    File(#[from] FileError),
}

pub enum Outcome {
    /// The stream goes on from this server's offset, perhaps under a new id.
    Continued(Option<String>),
    Snapshot(File, Position),
}

/// How the end of a snapshot is known.
enum End {
    AfterBytes(u64),
    AtMark(Vec<u8>),
}

pub struct Handshake {
    /// The first has been sent and awaits its answer.
    requests: VecDeque<(&'static str, Vec<Vec<u8>>)>,
    folder: PathBuf,
    /// Where a full resynchronisation starts.
    announced: Option<Position>,
    download: Option<(File, End)>,
    greeting: Option<Box<Greeting>>,
}

impl Handshake {
    /// With a `position`, asks to continue from it. One that `hands_over` asks the other server,
    /// which has been its replica, to become the primary.
    pub fn start(
        config: &Config,
        position: Option<Position>,
        hands_over: bool,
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
            let node = Node::of(config).to_string();
            requests.push_back(("REPLCONF", words(&["capa", bus::NAME, NODE_OPTION, &node])));
        }
        // A server takes options up to the first that it does not know, so `version` comes last.
        let abilities =
            ["capa", "eof", "capa", "psync2", "capa", EXPIRIES_ABILITY, "version", VALKEY_VERSION];
        requests.push_back(("REPLCONF", words(&abilities)));
        let position = position.map(|at| words(&[&at.id, &(at.offset + 1).to_string()]));
        let mut arguments = position.unwrap_or_else(|| words(&["?", "-1"]));
        if hands_over {
            arguments.push(b"FAILOVER".to_vec());
        }
        requests.push_back(("PSYNC", arguments));
        let handshake = Self {
            requests,
            folder: config.dir.clone(),
            announced: None,
            download: None,
            greeting: None,
        };
        handshake.send_next(out);
        handshake
    }

    /// Whether PSYNC has been sent.
    pub fn has_asked(&self) -> bool {
        self.requests.len() == 1
    }

    /// How a primary in cluster mode has answered this node's description.
    pub fn greeting(&self) -> Option<&Greeting> {
        self.greeting.as_deref()
    }

    /// The stream of which the primary is sending a snapshot.
    pub fn announced_id(&self) -> Option<&str> {
        self.announced.as_ref().map(|position| position.id.as_str())
    }

    /// Takes from the front of `input` what it can use.
    pub fn receive(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<Outcome>, HandshakeError> {
        while self.download.is_none() {
            let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE)]) else {
                return if input.len() < MAX_LINE { Ok(None) } else { Err(self.refused(input)) };
            };
            let line;
            (line, *input) = input.split_at(end + 1);
            // Empty lines keep the connection alive while a snapshot is being written.
            if end > 0
                && let Some(outcome) = self.take_line(line, out)?
            {
                return Ok(Some(outcome));
            }
        }
        self.take_snapshot(input)
    }

    fn send_next(&self, out: &mut Vec<u8>) {
        if let Some((command, arguments)) = self.requests.front() {
            let words: Vec<_> = [command.as_bytes()]
                .into_iter()
                .chain(arguments.iter().map(Vec::as_slice))
                .collect();
            encode_request(out, &words);
        }
    }

    fn refused(&self, answer: &[u8]) -> HandshakeError {
        let command = self.requests.front().map_or("PSYNC", |(command, _)| command);
        HandshakeError::Refused {
            command,
            answer: answer[..answer.len().min(200)].trim_ascii_end().to_vec(),
        }
    }

    /// A user may be allowed to replicate and nothing else, and each REPLCONF is optional.
    fn can_do_without(&self, answer: &[u8]) -> bool {
        match self.requests.front() {
            Some(("PING", _)) => answer.starts_with(b"-NOPERM"),
            Some(("REPLCONF", _)) => answer.starts_with(b"-"),
            _ => false,
        }
    }

    fn take_line(
        &mut self,
        line: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<Outcome>, HandshakeError> {
        let number =
            |text: &[u8]| parse_integer(text).and_then(|number| u64::try_from(number).ok());
        if self.announced.is_some() {
            let end = match line.trim_ascii_end() {
                [b'$', b'E', b'O', b'F', b':', mark @ ..] if mark.len() == MARK_LEN => {
                    Some(End::AtMark(mark.to_vec()))
                }
                [b'$', len @ ..] => number(len).map(End::AfterBytes),
                _ => None,
            };
            let end = end.ok_or_else(|| self.refused(line))?;
            self.download = Some((scratch_file(&self.folder)?, end));
            return Ok(None);
        }
        let status = match line.starts_with(b"+").then(|| decode(line)) {
            Some(Ok(Some((OwnedFrame::SimpleString(status), _)))) => status,
            _ if self.can_do_without(line) => Vec::new(),
            _ => return Err(self.refused(line)),
        };
        if self.requests.len() > 1 {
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
            [b"CONTINUE"] if may_continue => Ok(Some(Outcome::Continued(None))),
            [b"CONTINUE", id] if may_continue && is_id(id) => {
                Ok(Some(Outcome::Continued(Some(text(id)))))
            }
            [b"FULLRESYNC", id, offset] if is_id(id) => {
                let offset = number(offset).ok_or_else(|| self.refused(line))?;
                self.announced = Some(Position { id: text(id), offset });
                Ok(None)
            }
            _ => Err(self.refused(line)),
        }
    }

    fn take_snapshot(&mut self, input: &mut &[u8]) -> Result<Option<Outcome>, HandshakeError> {
        let Some((file, end)) = &mut self.download else { return Ok(None) };
        // How much of the input is snapshot and, if that ends here, how long its end mark is.
        let (content_len, mark_len) = match end {
            End::AfterBytes(left) => {
                let len = input.len().min(usize::try_from(*left).unwrap_or(usize::MAX));
                *left -= len as u64;
                (len, (*left == 0).then_some(0))
            }
            // The last bytes may be the start of the mark, so they are offered again.
            End::AtMark(mark) => match memchr::memmem::find(input, mark) {
                Some(at) => (at, Some(MARK_LEN)),
                None => (input.len().saturating_sub(MARK_LEN - 1), None),
            },
        };
        file.write_all(&input[..content_len])
            .doing("store the primary's snapshot in", &self.folder)?;
        *input = &input[content_len + mark_len.unwrap_or(0)..];
        if mark_len.is_none() {
            return Ok(None);
        }
        file.rewind().doing("read the primary's snapshot in", &self.folder)?;
        let finished = self.download.take().zip(self.announced.take());
        Ok(finished.map(|((file, _), position)| Outcome::Snapshot(file, position)))
    }
}
