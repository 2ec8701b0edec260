//! The state that the server keeps for one connection: its identity, its settings, its buffers and
//! its open transaction.
//!
//! The socket itself belongs to `server`. [`super::Clients`] owns every [`Client`].

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use super::{ClientId, OutputBuffer, OutputLimitChecker, TrackingOptions, Wait};
use crate::clients::acl::UserId;
use crate::cluster::ClusterNode;
use crate::config::{Config, OutputLimit};
use crate::formats::resp::{Protocol, RequestReader};
use crate::system::clock::Monotonic;

/// The addresses and transport of a connection.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    /// The client's address, as `host:port` for TCP.
    pub address: String,
    pub local_address: String,
    /// The socket's file descriptor, for CLIENT LIST.
    pub descriptor: i32,
    /// Whether the connection comes from another machine.
    pub is_remote: bool,
    pub is_unix_socket: bool,
    pub is_tls: bool,
}

impl Peer {
    /// Returns the client's address without its port.
    pub fn host(&self) -> &str {
        let (host, _) = self.address.rsplit_once(':').unwrap_or_default();
        host.trim_matches(['[', ']'])
    }
}

/// What a connection is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Normal,
    /// A client that has run MONITOR.
    Monitor,
    /// A replica of this server.
    Replica,
    /// This server's link to its primary.
    Primary,
}

/// How a connection is to be closed. The greater value overrides the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Closing {
    /// After the pending output has been written.
    AfterReplies,
    /// At once, discarding the pending output.
    Now,
}

/// The setting of CLIENT REPLY.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReplyMode {
    #[default]
    On,
    Off,
    /// `CLIENT REPLY SKIP` is running, so the next request will get no reply.
    SkipNext,
    /// The current request gets no reply, and later ones do.
    Skip,
}

/// The commands that a client has queued since MULTI.
#[derive(Debug, Default)]
pub struct Transaction {
    pub queued: VecDeque<Vec<Bytes>>,
    /// The bytes of memory that `queued` takes.
    pub memory: usize,
    /// Whether a command was refused while queueing, so that EXEC will fail.
    pub is_aborted: bool,
    /// The combined requirements of the queued commands.
    pub needs: CommandRequirements,
    /// The database of the last queued SELECT, for ACL checks on later commands. It is kept only
    /// for a user with restrictions.
    pub selected_db: Option<u16>,
}

/// What one or more commands require of the server's state. EXEC is admitted or refused for the sum
/// over its queue, so that no transaction is refused halfway.
#[derive(Clone, Copy, Debug, Default)]
pub struct CommandRequirements {
    /// The server must be accepting writes.
    pub writable: bool,
    /// The commands may allocate, so the server must be within `maxmemory`.
    pub memory: bool,
    /// The commands may not run on a replica that refuses to serve stale data.
    pub fresh_data: bool,
    pub runs_script: bool,
    /// The commands publish a message. It goes to the replicas, so it is paused along with writes.
    pub publishes: bool,
    /// The number of commands that write, plus scripts that have not declared whether they do.
    pub possible_writers: usize,
}

impl CommandRequirements {
    /// Merges the requirements of `other` into these.
    pub fn add(&mut self, other: Self) {
        self.writable |= other.writable;
        self.memory |= other.memory;
        self.fresh_data |= other.fresh_data;
        self.runs_script |= other.runs_script;
        self.publishes |= other.publishes;
        self.possible_writers += other.possible_writers;
    }
}

/// What a replica says about itself with REPLCONF, before it asks for the replication stream.
#[derive(Debug)]
pub struct ReplicaOptions {
    /// The port on which the replica can be reached, or 0 if it has not given one.
    pub port: u16,
    /// The address that the replica announces, in place of that of its connection.
    pub host: Option<String>,
    /// Whether it wants only an RDB snapshot, and no replication stream after it.
    pub snapshot_only: bool,
    /// Whether the replica stores the expiry times of members, so that a failover to it keeps them.
    pub keeps_expiries: bool,
    /// How the replica is described to cluster clients, if it is in cluster mode.
    pub node: Option<ClusterNode>,
    /// Whether the replica exchanges the messages of the cluster bus ([`crate::cluster::bus`]) with
    /// this server, over its replication link.
    pub has_bus: bool,
}

impl ReplicaOptions {
    /// The options of a client that has not sent REPLCONF.
    const NONE: Self = Self {
        port: 0,
        host: None,
        snapshot_only: false,
        keeps_expiries: false,
        node: None,
        has_bus: false,
    };
}

/// One connected client, which may also be a replica or this server's primary.
pub struct Client {
    pub id: ClientId,
    pub peer: Peer,
    pub role: Role,
    pub name: String,
    pub library_name: String,
    pub library_version: String,
    pub user: UserId,
    pub authenticated: bool,
    /// Whether the client is logged in as an unrestricted user, so that the admission gate (the
    /// checks before each command) can skip the ACL rules.
    pub may_do_anything: bool,
    pub db: usize,
    pub protocol: Protocol,
    pub reply_mode: ReplyMode,
    pub created: Monotonic,
    pub last_active: Monotonic,
    pub last_command: &'static str,
    /// The parser's progress through an incomplete request.
    pub reader: RequestReader,
    /// The number of bytes that have been received and not yet run.
    pub buffered_input: usize,
    /// The bytes allocated for the client's own input buffer. The read buffer that all clients
    /// share is not counted.
    pub input_memory: usize,
    /// The free bytes in whichever buffer holds the input, the client's own or the shared one.
    pub input_spare_capacity: usize,
    /// The bytes that TLS or an I/O thread holds for this client.
    pub socket_memory: u32,
    /// This client's share of [`super::Clients::buffer_memory`].
    pub(super) counted_memory: usize,
    /// Whether reading from the socket is suspended, because so much input and output is already
    /// waiting.
    pub throttled: bool,
    /// Whether the client has, in the current second, had more input waiting than fits in one short
    /// *turn* (its share of the executor before the next client is served). The executor then does
    /// not treat the client as interactive.
    pub is_flooding: bool,
    pub output_buffer: OutputBuffer,
    /// Set once the connection is to be closed.
    pub closing: Option<Closing>,
    /// What the client is blocked on. Boxed, to keep an idle connection small.
    pub(super) wait: Option<Box<Wait>>,
    /// The open transaction, between MULTI and EXEC.
    pub transaction: Option<Transaction>,
    /// Under `require-hash-tag`, the hash tag (the `{..}` part) of the first key in the client's
    /// transaction or script. All later keys must have the same one.
    pub hash_tag: Option<Box<[u8]>>,
    /// The client's subscriptions, indexed by [`super::Topic`]. `None` while it has none.
    pub(super) topics: Option<Box<[BTreeSet<Bytes>; 3]>>,
    /// The client's CLIENT TRACKING settings, while tracking is on.
    pub tracking: Option<Box<TrackingOptions>>,
    /// The replication offset after the client's last write, for WAIT and WAITAOF.
    pub write_offset: u64,
    /// The server's running count of changes to the data, just after the client's last write.
    /// WAITAOF waits until the local AOF is synced up to it.
    pub written_changes: u64,
    /// Whether a replica in cluster mode serves the reads of this client instead of redirecting
    /// them. READONLY sets it.
    pub reads_from_replica: bool,
    /// Whether the client is exempt from `maxmemory-clients`. CLIENT NO-EVICT sets it.
    pub is_never_evicted: bool,
    /// Whether the client's commands leave the LRU and LFU data of keys alone. CLIENT NO-TOUCH sets
    /// it.
    pub touches_no_key: bool,
    /// What the client has sent with REPLCONF. It is boxed, and absent until the first REPLCONF, to
    /// keep an ordinary connection small.
    replica_options: Option<Box<ReplicaOptions>>,
    /// The output limit state for pushed messages and for all output, in that order.
    limit_checkers: [OutputLimitChecker; 2],
}

// The allocator's next size class would add a tenth to the memory of an idle connection.
const _: () = assert!(size_of::<Client>() <= 512);

impl Client {
    pub(super) fn new(id: ClientId, peer: Peer, role: Role, now: Monotonic) -> Self {
        Self {
            id,
            peer,
            role,
            name: String::new(),
            library_name: String::new(),
            library_version: String::new(),
            user: UserId::DEFAULT,
            authenticated: role == Role::Primary,
            may_do_anything: role == Role::Primary,
            db: 0,
            protocol: Protocol::Resp2,
            reply_mode: ReplyMode::On,
            created: now,
            last_active: now,
            last_command: "NULL",
            reader: RequestReader::default(),
            buffered_input: 0,
            input_memory: 0,
            input_spare_capacity: 0,
            socket_memory: 0,
            counted_memory: 0,
            throttled: false,
            is_flooding: false,
            output_buffer: OutputBuffer::default(),
            closing: None,
            wait: None,
            transaction: None,
            hash_tag: None,
            topics: None,
            tracking: None,
            write_offset: 0,
            written_changes: 0,
            reads_from_replica: false,
            is_never_evicted: false,
            touches_no_key: false,
            replica_options: None,
            limit_checkers: Default::default(),
        }
    }

    #[inline]
    pub fn is_subscriber(&self) -> bool {
        self.topics.is_some()
    }

    /// Returns true for a subscriber that speaks RESP2. Its connection carries messages, and few
    /// commands are allowed on it.
    #[inline]
    pub fn is_resp2_subscriber(&self) -> bool {
        self.is_subscriber() && self.protocol == Protocol::Resp2
    }

    /// Returns the bytes that this struct, the buffered input, the output and the queued commands
    /// take.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.buffered_input
            + self.output_buffer.heap_size()
            + self.queued_memory()
    }

    /// Returns the bytes that count toward `maxmemory-clients`, apart from any set that only a
    /// streamed reply keeps alive (see [`OutputBuffer::detached_snapshot`]).
    #[inline]
    pub fn buffer_memory(&self) -> usize {
        match self.role {
            Role::Replica | Role::Primary => 0,
            _ if self.is_never_evicted => 0,
            Role::Normal | Role::Monitor => {
                let of_connection = self.input_memory + self.socket_memory as usize;
                of_connection + self.output_buffer.heap_size() + self.queued_memory()
            }
        }
    }

    #[inline]
    fn queued_memory(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.memory)
    }

    /// Returns the id of the client that receives this client's invalidations, as CLIENT GETREDIR
    /// does: -1 without tracking, and 0 without a redirection.
    pub fn redirect_number(&self) -> i64 {
        let Some(settings) = &self.tracking else { return -1 };
        settings.redirect.map_or(0, |target| target.number as i64)
    }

    #[inline]
    pub fn replica_options(&self) -> &ReplicaOptions {
        self.replica_options.as_deref().unwrap_or(const { &ReplicaOptions::NONE })
    }

    pub fn replica_options_mut(&mut self) -> &mut ReplicaOptions {
        self.replica_options.get_or_insert_with(|| Box::new(ReplicaOptions::NONE))
    }

    /// Returns the address at which others can reach this client, if it is a replica.
    pub fn replica_host(&self) -> &str {
        self.replica_options().host.as_deref().unwrap_or(self.peer.host())
    }

    /// Marks the client for closing, and wakes its connection task, which closes the socket.
    pub fn close(&mut self, how: Closing) {
        self.closing = self.closing.max(Some(how));
        if how == Closing::Now {
            self.output_buffer.discard();
        }
        self.output_buffer.wake();
    }

    /// Updates the state of `CLIENT REPLY SKIP` after a request has finished.
    pub fn advance_reply_mode(&mut self) {
        self.reply_mode = match self.reply_mode {
            ReplyMode::SkipNext => ReplyMode::Skip,
            ReplyMode::Skip => ReplyMode::On,
            other => other,
        };
    }

    /// Closes the connection at once, and writes `reason` to the server log.
    pub fn disconnect(&mut self, reason: &str) {
        if self.closing != Some(Closing::Now) {
            tracing::warn!("closing client {} at {}: {reason}", self.id.number, self.peer.address);
            self.close(Closing::Now);
        }
    }

    /// Returns the output buffer limit for pushed messages, which are all output other than
    /// replies.
    #[inline]
    pub(super) fn limit_on_pushes<'a>(&self, config: &'a Config) -> &'a OutputLimit {
        let limits = &config.client_output_buffer_limit;
        match self.role {
            Role::Replica | Role::Primary => &limits.replica,
            Role::Normal | Role::Monitor => &limits.pubsub,
        }
    }

    /// Disconnects the client if its output exceeds `client-output-buffer-limit`. Soft limits are
    /// enforced only if `now` is given.
    ///
    /// The server can hold back replies by not running requests, but it cannot hold back pushed
    /// messages. So those are limited for every kind of client.
    #[inline]
    pub fn enforce_limits(&mut self, config: &Config, now: Option<Monotonic>) {
        let limits = &config.client_output_buffer_limit;
        let is_normal = self.role != Role::Replica && !self.is_subscriber();
        let push_limit = self.limit_on_pushes(config);
        let [push_checker, total_checker] = &mut self.limit_checkers;
        if push_checker.is_exceeded(self.output_buffer.pushed_len(), push_limit, now)
            || (is_normal
                && total_checker.is_exceeded(
                    self.output_buffer.projected_len(),
                    &limits.normal,
                    now,
                ))
        {
            self.disconnect("it is over client-output-buffer-limit");
        }
    }
}
