//! Both sides of Redis's replication protocol, failover, and the cluster bus that runs on the
//! replication links.
//!
//! [`Replication`] owns all of that state. Other folders can read it, and change it only through
//! its operations. Those that involve the clients, the data or the files are methods of
//! [`Replicator`], which borrows these parts. What needs the rest of the server, such as a change
//! of role, is returned as a [`ReplicationEffect`]. Nothing here touches a socket: bytes go to the
//! clients' output buffers.
//!
//! | File | Contents |
//! |---|---|
//! | `stream.rs` | The replication ID, the offset and the backlog |
//! | `primary.rs`, `replica.rs` | The primary's side: all its replicas, and one of them |
//! | `link.rs`, `backoff.rs` | A replica's link to its primary, and when it reconnects |
//! | `handshake.rs`, `loading.rs`, `sync.rs` | The replica's side: the wire protocol, loading a snapshot, and what both do to this server's state |
//! | `role.rs`, `role_file.rs` | Becoming a replica or a primary, and whether that survives a restart |
//! | `failover.rs` | The FAILOVER command's state machine |
//! | `restart.rs` | The replication position across a clean restart |
//! | `heartbeats.rs`, `topology.rs` | Cluster mode: bus traffic, and the shard that clients are shown |
//!
//! This folder may use `persistence`, `keyspace`, `clients`, `cluster`, `config`, `formats`,
//! `engine` and `system`.

mod backoff;
mod failover;
mod handshake;
mod heartbeats;
mod link;
mod loading;
mod primary;
mod replica;
mod restart;
mod role;
mod role_file;
mod stream;
mod sync;
mod topology;

use rand::rngs::SmallRng;

pub use backoff::SyncFailure;
pub use failover::{Failover, FailoverAbort, FailoverError, FailoverPlan};
pub use handshake::{EXPIRY_CAPABILITY, FAILING_DISK_OPTION, NODE_OPTION};
use handshake::{HandshakeError, HandshakeOutcome, ReplicaHandshake};
pub use link::{LinkState, PrimaryLink};
use loading::{PrimarySnapshot, SnapshotLoad};
pub use replica::Replica;
use role_file::StoredRole;
pub use stream::ReplicationStream;
use stream::{StreamPosition, is_setd_stream, new_stream_id, random_id};
pub use topology::{Shard, ShardMember, Topology};

use crate::clients::Clients;
use crate::config::{Config, PrimaryAddress};
use crate::keyspace::Keyspace;
use crate::persistence::Persistence;
use crate::system::clock::Monotonic;

/// A server's replication state. A server can be a replica and have replicas at the same time.
///
/// Two servers may share a replication ID only if they hold the same data. A replica normally has
/// its primary's ID, and passes the primary's bytes on unchanged. But setd stores only sets, so a
/// replica of Redis may hold less than the stream describes. Such a replica tracks its position in
/// the primary's stream in `upstream`, and gives its own replicas a stream of its own, as a
/// primary does.
pub struct Replication {
    /// The stream that this server's replicas get.
    stream: ReplicationStream,
    /// The position in the primary's stream, if `stream` is a different one.
    upstream: Option<StreamPosition>,
    /// The data is a *partial copy*: it came from a server that held more than sets, and setd kept
    /// only the sets. This server must not be promoted automatically while that holds.
    is_partial: bool,
    /// Whether to drop the link if the replication stream gives a member a TTL (setd's members can
    /// have one). This is set when the primary has resumed the stream under a new ID, and so may be
    /// a Redis. Redis passes on the TTLs of members without applying them, so it may hold members
    /// that have expired here.
    distrusts_expiries: bool,
    replicas: Vec<Replica>,
    /// Present while this server is a replica.
    link: Option<PrimaryLink>,
    /// The database that the primary's stream has selected.
    stream_db: usize,
    failover: Failover,
    stored_role: StoredRole,
    /// The random ID of this run of the server, which messages on the cluster bus carry to detect
    /// replicas that replicate from each other in a ring.
    run_id: String,
    /// The stream's offset after the last REPLCONF GETACK.
    getack_offset: Option<u64>,
    last_ping: Monotonic,
    last_heartbeat: Monotonic,
    /// The time from which `repl-backlog-ttl` counts.
    last_had_replicas: Monotonic,
}

/// [`Replication`], borrowed together with the parts of the server that its operations act on.
///
/// Commands and the executor get only this, and never `&mut Replication`, so a change of role is
/// out of their reach except through `Instance`.
pub struct Replicator<'a> {
    state: &'a mut Replication,
    clients: &'a mut Clients,
    keyspace: &'a mut Keyspace,
    persistence: &'a mut Persistence,
    config: &'a Config,
    /// The source of new replication IDs.
    rng: &'a mut SmallRng,
}

/// What an operation leaves for `Instance::carry_out`, because it involves the rest of the server.
#[must_use]
pub enum ReplicationEffect {
    None,
    /// Become a replica of this server.
    ReplicateFrom(PrimaryAddress),
    /// Give up the failover for this cause, and be the primary again.
    AbortFailover(String),
    /// A failover has begun or ended, so writes must be paused or resumed.
    UpdatePause,
    /// Background work has begun that a tick must poll.
    WantTick,
}

impl Replication {
    /// Creates the state of a primary without replicas. [`Self::reset_link`] then applies
    /// `replicaof`.
    pub fn new(config: &Config, rng: &mut SmallRng) -> Self {
        Self {
            stream: ReplicationStream::new(new_stream_id(rng)),
            upstream: None,
            is_partial: false,
            distrusts_expiries: false,
            replicas: Vec::new(),
            link: None,
            stream_db: 0,
            failover: Failover::default(),
            stored_role: StoredRole::from_config(config),
            run_id: random_id(rng),
            getack_offset: None,
            last_ping: Monotonic::default(),
            last_heartbeat: Monotonic::default(),
            last_had_replicas: Monotonic::default(),
        }
    }

    /// Borrows this state together with the other parts that its operations need.
    #[inline]
    pub fn with<'a>(
        &'a mut self,
        clients: &'a mut Clients,
        keyspace: &'a mut Keyspace,
        persistence: &'a mut Persistence,
        config: &'a Config,
        rng: &'a mut SmallRng,
    ) -> Replicator<'a> {
        Replicator { state: self, clients, keyspace, persistence, config, rng }
    }

    #[inline]
    pub fn stream(&self) -> &ReplicationStream {
        &self.stream
    }

    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    /// The link to the primary, if this server is a replica.
    #[inline]
    pub fn link(&self) -> Option<&PrimaryLink> {
        self.link.as_ref()
    }

    pub fn failover(&self) -> &Failover {
        &self.failover
    }

    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    /// The database that the primary's stream has selected.
    pub fn stream_db(&self) -> usize {
        self.stream_db
    }

    /// Whether the data came from a server that held more than sets.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }

    /// Whether an expiry time of a member in the primary's stream must end the link. See
    /// [`Replicator::reject_expiries`].
    pub fn distrusts_expiries(&self) -> bool {
        self.distrusts_expiries
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    /// Whether a primary's snapshot is being loaded.
    pub fn is_loading(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.loading.is_some())
    }

    /// Whether promoting this server could lose more of its primary's data than the latest writes:
    /// the copy is partial, or no synchronisation has yet shown that it is not.
    fn may_lack_data(&self) -> bool {
        self.is_partial || self.link.as_ref().is_some_and(|link| link.is_unproven)
    }

    /// The priority that INFO reports to Sentinel. It is 0, which Sentinel never promotes, if this
    /// server may lack data, still loads its files (`is_starting`), or has a disk fault that would
    /// make it refuse writes as a primary.
    pub fn priority(&self, is_starting: bool, persistence: &Persistence, config: &Config) -> u32 {
        let is_unfit =
            self.may_lack_data() || is_starting || persistence.check_disk(config).is_err();
        if is_unfit { 0 } else { config.replica_priority }
    }

    /// Whether this server writes its stream itself. Otherwise it passes on its primary's bytes.
    #[inline]
    fn has_own_stream(&self) -> bool {
        !self.is_replica() || self.upstream.is_some()
    }

    /// Whether this server's changes must be encoded as commands and given to [`Self::feed`].
    #[inline]
    pub fn records_writes(&self) -> bool {
        self.has_own_stream() && self.stream.backlog().is_some()
    }

    /// The position from which this server could ask a primary to resume, if there is one.
    fn position(&self) -> Option<StreamPosition> {
        let ReplicationStream { id, offset, .. } = &self.stream;
        let own =
            || self.stream.backlog().map(|_| StreamPosition { id: id.clone(), offset: *offset });
        self.upstream.clone().or_else(own)
    }

    /// How many bytes of its primary's stream a replica has applied. On a primary, its own offset.
    pub fn applied_offset(&self) -> u64 {
        self.upstream.as_ref().map_or(self.stream.offset, |upstream| upstream.offset)
    }
}

impl Replicator<'_> {
    fn now(&self) -> Monotonic {
        self.keyspace.monotonic_now()
    }

    /// Runs once a second: checks the replicas, and the link to the primary. Silence does not count
    /// for the `stalled_ms` in which this server was too busy to read.
    pub fn check_connections(&mut self, stalled_ms: u64) -> ReplicationEffect {
        self.check_replicas(stalled_ms);
        self.check_link(stalled_ms)
    }
}
