//! A replica's link to its primary. A link lasts for as long as `replicaof` names the same address,
//! across any number of connections.
//!
//! ```text
//! Down ──► Dialing ──► Handshake ──► Streaming
//!  ▲──────────┴────────────┴─────────────┘      any failure, with a backoff
//! ```

use super::backoff::{ReconnectBackoff, SyncFailure};
use super::{ReplicaHandshake, SnapshotLoad};
use crate::clients::ClientId;
use crate::cluster::ClusterView;
use crate::config::PrimaryAddress;
use crate::formats::resp::UnitReader;
use crate::formats::text::{Quoted, truncate_name};
use crate::system::clock::Monotonic;

/// Once a link has been up for this long, its earlier failures no longer lengthen the backoff.
const STABLE_MS: u64 = 60_000;

/// The state of the connection to the primary.
pub enum LinkState {
    Down {
        retry_at: Monotonic,
    },
    /// The server is opening a socket.
    Dialing,
    Handshake(ClientId, ReplicaHandshake),
    /// The handshake is over, and the reader splits the stream into units (a command or a whole
    /// transaction). The stream is left unread while a snapshot is loading.
    Streaming(ClientId, UnitReader),
}

/// What a replica knows about its primary and the connection to it.
pub struct PrimaryLink {
    pub address: PrimaryAddress,
    /// In cluster mode, what the primary has told of the shard.
    pub cluster: ClusterView,
    pub state: LinkState,
    /// Present while the primary's snapshot is being loaded.
    pub loading: Option<SnapshotLoad>,
    /// In cluster mode, the time of the last sign that the primary is alive, or else of the link's
    /// creation.
    pub last_heard: Monotonic,
    /// When the link last went down. `None` if it has never gone down after being up.
    pub down_since: Option<Monotonic>,
    pub last_error: Option<String>,
    /// The keys in the primary's snapshots that were not sets.
    pub skipped_keys: u64,
    /// The commands in the primary's stream that could not be applied to sets.
    pub skipped_commands: u64,
    /// The primary counts this server as its replica, so Sentinel could promote it, but no
    /// synchronisation has shown yet that it can hold all of the primary's data.
    pub is_unproven: bool,
    /// The replication ID of the snapshot that this connection got, until the link has been up for
    /// [`STABLE_MS`]. A failure before then counts as a wasted snapshot in the backoff.
    recent_snapshot: Option<String>,
    up_since: Option<Monotonic>,
    backoff: ReconnectBackoff,
}

impl PrimaryLink {
    /// Creates a link that is down, and ready to connect at once.
    pub(super) fn new(address: PrimaryAddress, now: Monotonic) -> Self {
        Self {
            address,
            cluster: ClusterView::default(),
            last_heard: now,
            state: LinkState::Down { retry_at: Monotonic::default() },
            loading: None,
            down_since: None,
            last_error: None,
            skipped_keys: 0,
            skipped_commands: 0,
            is_unproven: false,
            recent_snapshot: None,
            up_since: None,
            backoff: ReconnectBackoff::default(),
        }
    }

    /// The IP address that the primary's host name has resolved to, or the host name until that is
    /// known.
    pub fn resolved_host(&self) -> &str {
        self.cluster.resolved_ip().unwrap_or(&self.address.host)
    }

    /// The client that stands for the connection, if there is one.
    pub fn client(&self) -> Option<ClientId> {
        match self.state {
            LinkState::Handshake(client, _) | LinkState::Streaming(client, _) => Some(client),
            LinkState::Down { .. } | LinkState::Dialing => None,
        }
    }

    /// Whether the replica is applying the primary's stream.
    pub fn is_up(&self) -> bool {
        self.is_streaming() && self.loading.is_none()
    }

    /// Whether the handshake is over, even if its snapshot is still loading.
    pub fn is_streaming(&self) -> bool {
        matches!(self.state, LinkState::Streaming(..))
    }

    /// Whether a snapshot is being awaited, downloaded or loaded.
    pub fn is_syncing(&self) -> bool {
        self.loading.is_some()
            || matches!(&self.state, LinkState::Handshake(_, handshake) if handshake.announced_id().is_some())
    }

    /// Moves to [`LinkState::Dialing`] if it is time to connect, and tells whether it did.
    pub(super) fn start_dialing(&mut self, now: Monotonic) -> bool {
        let is_time = self.loading.is_none()
            && matches!(self.state, LinkState::Down { retry_at } if retry_at <= now);
        if is_time {
            self.state = LinkState::Dialing;
        }
        is_time
    }

    /// Counts a skipped command of the stream, and logs the 1st, 2nd, 4th, 8th and so on.
    pub(super) fn count_skipped(&mut self, command: &[u8]) {
        self.skipped_commands += 1;
        if self.skipped_commands.is_power_of_two() {
            let name = Quoted(truncate_name(command));
            let count = self.skipped_commands;
            tracing::warn!(
                "skipped the primary's {name}, which is not about a set ({count} skipped so far)"
            );
        }
    }

    /// Records that the primary is sending a snapshot of the stream with this ID.
    pub(super) fn note_snapshot(&mut self, id: String) {
        self.recent_snapshot = Some(id);
    }

    /// Runs once a second while the link is up. Resets the basic delay of the backoff at once, and
    /// forgets all earlier failures after [`STABLE_MS`].
    pub(super) fn note_up(&mut self, now: Monotonic) {
        self.backoff.note_link_up();
        if now.since(*self.up_since.get_or_insert(now)) >= STABLE_MS {
            self.backoff = ReconnectBackoff::default();
            self.recent_snapshot = None;
        }
    }

    /// Marks the link as down, schedules the next attempt, and returns the connection to close.
    /// `rejected` is present if this side refused the snapshot or the stream. A cause is not logged
    /// again while the link stays down.
    pub(super) fn fail(
        &mut self,
        cause: &str,
        rejected: Option<SyncFailure>,
        now: Monotonic,
    ) -> Option<ClientId> {
        // A failed load has already been removed from `loading`, which makes the link look up.
        let was_up = self.is_up() && rejected != Some(SyncFailure::BadSnapshot);
        let delay_ms = self
            .backoff
            .next_delay(rejected.or(self.recent_snapshot.take().map(SyncFailure::Lost)));
        if self.last_error.as_deref() != Some(cause) || was_up {
            let host = Quoted(self.address.host.as_bytes());
            tracing::error!(
                "the link to the primary {host} port {} is down, and is tried again in {:.1} s: {cause}",
                self.address.port,
                delay_ms as f64 / 1000.0
            );
        }
        if was_up {
            self.down_since = Some(now);
        }
        let client = self.client();
        self.state = LinkState::Down { retry_at: now.plus(delay_ms) };
        self.up_since = None;
        self.last_error = Some(cause.to_owned());
        client
    }
}
