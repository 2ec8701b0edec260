//! One client's state.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use super::{ClientId, LimitWatch, Outbox, Tracker, Wait};
use crate::clients::acl::UserId;
use crate::cluster::Node;
use crate::config::{Config, OutputLimit};
use crate::formats::resp::{Protocol, Reader};
use crate::system::clock::Monotonic;

/// The two ends of a connection.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub address: String,
    pub local_address: String,
    pub descriptor: i32,
    /// Whether it comes from another machine.
    pub is_remote: bool,
    pub is_unix_socket: bool,
    pub is_tls: bool,
}

impl Peer {
    /// The other end's address, without its port.
    pub fn host(&self) -> &str {
        let (host, _) = self.address.rsplit_once(':').unwrap_or_default();
        host.trim_matches(['[', ']'])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Normal,
    Monitor,
    /// A replica of this server.
    Replica,
    /// This server's link to its primary.
    Primary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Closing {
    AfterReplies,
    Now,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReplyMode {
    #[default]
    On,
    Off,
    /// `CLIENT REPLY SKIP` is running.
    SkipNext,
    Skip,
}

#[derive(Debug, Default)]
pub struct Transaction {
    pub queued: VecDeque<Vec<Bytes>>,
    pub memory: usize,
    /// A command was refused while queueing.
    pub doomed: bool,
    pub needs: Needs,
    /// The database of the last queued SELECT. It is kept only for a user with limits.
    pub selected_db: Option<u16>,
}

/// What commands ask of the server, so that EXEC can admit or refuse all of them at once.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub writable: bool,
    pub memory: bool,
    pub fresh_data: bool,
    pub runs_script: bool,
    /// A message goes to replicas, so it pauses with the writes.
    pub publishes: bool,
    /// The commands that write, and the scripts that have not declared whether they do.
    pub possible_writers: usize,
}

impl Needs {
    pub fn add(&mut self, other: Self) {
        self.writable |= other.writable;
        self.memory |= other.memory;
        self.fresh_data |= other.fresh_data;
        self.runs_script |= other.runs_script;
        self.publishes |= other.publishes;
        self.possible_writers += other.possible_writers;
    }
}

/// What a replica says of itself with REPLCONF, before it asks for the stream.
#[derive(Debug)]
pub struct ReplicaOptions {
    /// Where others can reach it. 0 stands for no port.
    pub port: u16,
    pub host: Option<String>,
    pub snapshot_only: bool,
    /// It can take over the deadlines of members in a failover.
    pub keeps_expiries: bool,
    /// What it is to cluster clients, if it is in cluster mode.
    pub node: Option<Node>,
    /// It exchanges the messages of [`crate::cluster::bus`] with this server.
    pub has_bus: bool,
}

impl ReplicaOptions {
    const NONE: Self = Self {
        port: 0,
        host: None,
        snapshot_only: false,
        keeps_expiries: false,
        node: None,
        has_bus: false,
    };
}

pub struct Client {
    pub id: ClientId,
    pub peer: Peer,
    pub role: Role,
    pub name: String,
    pub library_name: String,
    pub library_version: String,
    pub user: UserId,
    pub authenticated: bool,
    /// It has logged in as a user without limits, so the gate need not look at any rule.
    pub may_do_anything: bool,
    pub db: usize,
    pub protocol: Protocol,
    pub reply_mode: ReplyMode,
    pub created: Monotonic,
    pub last_active: Monotonic,
    pub last_command: &'static str,
    pub reader: Reader,
    /// Received and not yet run.
    pub buffered_input: usize,
    /// Of the buffer that holds its input, unless that is the one that all share.
    pub input_memory: usize,
    /// The unused part of either.
    pub input_room: usize,
    /// Of the output that TLS holds.
    pub socket_memory: u32,
    /// Its part of [`super::Clients::buffer_memory`].
    pub(super) counted_memory: usize,
    /// It is not being read from, because it has so much waiting already.
    pub throttled: bool,
    /// In this second, it has had more input at once than a short turn takes.
    pub is_flooding: bool,
    pub outbox: Outbox,
    pub closing: Option<Closing>,
    /// Boxed, to keep an idle connection small.
    pub(super) wait: Option<Box<Wait>>,
    pub transaction: Option<Transaction>,
    /// Under `require-hash-tag`, the tag of the first key in its transaction or script.
    pub hash_tag: Option<Box<[u8]>>,
    /// By [`super::Topic`], while it has any subscription.
    pub(super) topics: Option<Box<[BTreeSet<Bytes>; 3]>>,
    pub tracker: Option<Box<Tracker>>,
    /// The replication offset after its last write.
    pub write_offset: u64,
    /// The journal's count of changes after its last write.
    pub written_changes: u64,
    /// READONLY, CLIENT NO-EVICT and CLIENT NO-TOUCH.
    pub reads_from_replica: bool,
    pub is_never_evicted: bool,
    pub touches_no_key: bool,
    /// Boxed, and absent until the first REPLCONF, to keep an ordinary connection small.
    replica_options: Option<Box<ReplicaOptions>>,
    limit_watches: [LimitWatch; 2],
}

// The allocator's next size would add a tenth to the memory of an idle connection.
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
            reader: Reader::default(),
            buffered_input: 0,
            input_memory: 0,
            input_room: 0,
            socket_memory: 0,
            counted_memory: 0,
            throttled: false,
            is_flooding: false,
            outbox: Outbox::default(),
            closing: None,
            wait: None,
            transaction: None,
            hash_tag: None,
            topics: None,
            tracker: None,
            write_offset: 0,
            written_changes: 0,
            reads_from_replica: false,
            is_never_evicted: false,
            touches_no_key: false,
            replica_options: None,
            limit_watches: Default::default(),
        }
    }

    #[inline]
    pub fn is_subscriber(&self) -> bool {
        self.topics.is_some()
    }

    /// In RESP2 a subscriber's connection carries messages, and little else is allowed on it.
    #[inline]
    pub fn is_resp2_subscriber(&self) -> bool {
        self.is_subscriber() && self.protocol == Protocol::Resp2
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.buffered_input + self.outbox.heap_size() + self.queued_memory()
    }

    /// What counts toward `maxmemory-clients`, beside a set that only its reply keeps.
    #[inline]
    pub fn buffer_memory(&self) -> usize {
        match self.role {
            Role::Replica | Role::Primary => 0,
            _ if self.is_never_evicted => 0,
            Role::Normal | Role::Monitor => {
                let of_connection = self.input_memory + self.socket_memory as usize;
                of_connection + self.outbox.heap_size() + self.queued_memory()
            }
        }
    }

    #[inline]
    fn queued_memory(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.memory)
    }

    /// Where its invalidations go: -1 without tracking, 0 without a redirection.
    pub fn redirect_number(&self) -> i64 {
        let Some(tracker) = &self.tracker else { return -1 };
        tracker.redirect.map_or(0, |target| target.number as i64)
    }

    #[inline]
    pub fn replica_options(&self) -> &ReplicaOptions {
        self.replica_options.as_deref().unwrap_or(const { &ReplicaOptions::NONE })
    }

    pub fn replica_options_mut(&mut self) -> &mut ReplicaOptions {
        self.replica_options.get_or_insert_with(|| Box::new(ReplicaOptions::NONE))
    }

    /// Where others can reach this client, if it is a replica.
    pub fn replica_host(&self) -> &str {
        self.replica_options().host.as_deref().unwrap_or(self.peer.host())
    }

    pub fn close(&mut self, how: Closing) {
        self.closing = self.closing.max(Some(how));
        if how == Closing::Now {
            self.outbox.discard();
        }
        self.outbox.wake();
    }

    /// A request has had its reply, or gone without.
    pub fn advance_reply_mode(&mut self) {
        self.reply_mode = match self.reply_mode {
            ReplyMode::SkipNext => ReplyMode::Skip,
            ReplyMode::Skip => ReplyMode::On,
            lasting => lasting,
        };
    }

    pub fn cut_off(&mut self, reason: &str) {
        if self.closing != Some(Closing::Now) {
            tracing::warn!("closing client {} at {}: {reason}", self.id.number, self.peer.address);
            self.close(Closing::Now);
        }
    }

    /// The limit on output that the client has not asked for.
    #[inline]
    pub(super) fn limit_on_pushes<'a>(&self, config: &'a Config) -> &'a OutputLimit {
        let limits = &config.client_output_buffer_limit;
        match self.role {
            Role::Replica | Role::Primary => &limits.replica,
            Role::Normal | Role::Monitor => &limits.pubsub,
        }
    }

    /// Pushes cannot be paused as requests can, so they are bounded for every kind of client.
    #[inline]
    pub fn enforce_limits(&mut self, config: &Config, now: Option<Monotonic>) {
        let limits = &config.client_output_buffer_limit;
        let is_normal = self.role != Role::Replica && !self.is_subscriber();
        let for_pushes = self.limit_on_pushes(config);
        let [pushes, replies] = &mut self.limit_watches;
        if pushes.is_exceeded(self.outbox.pushed(), for_pushes, now)
            || (is_normal && replies.is_exceeded(self.outbox.len_to_come(), &limits.normal, now))
        {
            self.cut_off("it is over client-output-buffer-limit");
        }
    }
}
