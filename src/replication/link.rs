//! A replica's link to its primary, across its connections.

use super::retry::{Ending, Retry};
use super::{Handshake, Loading};
use crate::clients::ClientId;
use crate::cluster::bus::{NodeReport, Path};
use crate::cluster::{Greeting, Node};
use crate::config::PrimaryAddress;
use crate::formats::resp::UnitReader;
use crate::formats::text::{Quoted, brief};
use crate::system::clock::Monotonic;

/// A link that stays up this long has got over whatever ended the earlier ones.
const STABLE_MS: u64 = 60_000;

pub enum Connection {
    Down {
        retry_at: Monotonic,
    },
    Dialing,
    Handshake(ClientId, Handshake),
    /// The stream is left unread while a snapshot is loading.
    Streaming(ClientId, UnitReader),
}

/// What a replica in cluster mode has learned over its link.
#[derive(Default)]
pub struct ClusterView {
    /// The node that takes the writes, as the handshake has named it.
    pub primary: Option<Node>,
    /// The address that the link's host has resolved to, under which the other end lists itself.
    pub ip: Option<String>,
    pub has_bus: bool,
    /// The nodes of the last heartbeat, with the primary first.
    pub nodes: Vec<NodeReport>,
    /// The way that the last heartbeat has come.
    pub path: Path,
    /// The servers that this one follows lead back to itself, so there is no primary.
    pub is_in_ring: bool,
    /// The other end is a replica too, and says that the primary has failed.
    pub is_failure_reported: bool,
    /// The last heartbeat from this server named replicas, so the next must be sent even without any.
    pub has_reported_replicas: bool,
}

impl ClusterView {
    pub fn new(greeting: Option<&Greeting>, ip: &str) -> Self {
        Self {
            primary: greeting.map(|greeting| greeting.primary.clone()),
            ip: (!ip.is_empty()).then(|| ip.to_owned()),
            has_bus: greeting.is_some_and(|greeting| greeting.has_bus),
            ..Self::default()
        }
    }
}

pub struct Link {
    pub address: PrimaryAddress,
    pub cluster: ClusterView,
    pub connection: Connection,
    pub loading: Option<Loading>,
    /// In cluster mode, the last sign that the primary is alive, or else the start of the link.
    pub last_heard: Monotonic,
    /// `None` if it has never been up.
    pub down_since: Option<Monotonic>,
    pub last_error: Option<String>,
    pub skipped_keys: u64,
    pub skipped_commands: u64,
    /// The primary counts this server as its replica, but may hold much that the data here lacks.
    pub is_unproven: bool,
    /// The stream of which this connection got a snapshot, until the link has proved stable.
    recent_snapshot: Option<String>,
    up_since: Option<Monotonic>,
    retry: Retry,
}

impl Link {
    pub fn new(address: PrimaryAddress, now: Monotonic) -> Self {
        Self {
            address,
            cluster: ClusterView::default(),
            last_heard: now,
            connection: Connection::Down { retry_at: Monotonic::default() },
            loading: None,
            down_since: None,
            last_error: None,
            skipped_keys: 0,
            skipped_commands: 0,
            is_unproven: false,
            recent_snapshot: None,
            up_since: None,
            retry: Retry::default(),
        }
    }

    /// The address that the other end's host has resolved to, or the host until it has.
    pub fn resolved_host(&self) -> &str {
        self.cluster.ip.as_ref().unwrap_or(&self.address.host)
    }

    pub fn client(&self) -> Option<ClientId> {
        match self.connection {
            Connection::Handshake(client, _) | Connection::Streaming(client, _) => Some(client),
            Connection::Down { .. } | Connection::Dialing => None,
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.connection, Connection::Streaming(..)) && self.loading.is_none()
    }

    pub fn is_syncing(&self) -> bool {
        self.loading.is_some()
            || matches!(&self.connection, Connection::Handshake(_, handshake) if handshake.announced_id().is_some())
    }

    /// Whether it is time to connect. If so, the link counts as dialing from now.
    pub fn take_turn_to_dial(&mut self, now: Monotonic) -> bool {
        let due = self.loading.is_none()
            && matches!(self.connection, Connection::Down { retry_at } if retry_at <= now);
        if due {
            self.connection = Connection::Dialing;
        }
        due
    }

    pub fn count_skipped(&mut self, command: &[u8]) {
        self.skipped_commands += 1;
        if self.skipped_commands.is_power_of_two() {
            let name = Quoted(brief(command));
            let count = self.skipped_commands;
            tracing::warn!(
                "skipped the primary's {name}, which is not about a set ({count} skipped so far)"
            );
        }
    }

    pub fn note_snapshot(&mut self, id: String) {
        self.recent_snapshot = Some(id);
    }

    /// Once a second, while the link is up.
    pub fn note_up(&mut self, now: Monotonic) {
        self.retry.note_link_up();
        if now.since(*self.up_since.get_or_insert(now)) >= STABLE_MS {
            self.retry = Retry::default();
            self.recent_snapshot = None;
        }
    }

    /// `rejected` says what this side could not take. Returns the connection to close. The same
    /// cause is logged only once in a row.
    pub fn fail(
        &mut self,
        cause: &str,
        rejected: Option<Ending>,
        now: Monotonic,
    ) -> Option<ClientId> {
        let was_up = self.is_up() && rejected != Some(Ending::BadSnapshot);
        let wait = self.retry.next_wait(rejected.or(self.recent_snapshot.take().map(Ending::Lost)));
        if self.last_error.as_deref() != Some(cause) || was_up {
            let host = Quoted(self.address.host.as_bytes());
            tracing::error!(
                "the link to the primary {host} port {} is down, and is tried again in {:.1} s: {cause}",
                self.address.port,
                wait as f64 / 1000.0
            );
        }
        if was_up {
            self.down_since = Some(now);
        }
        let client = self.client();
        self.connection = Connection::Down { retry_at: now.plus(wait) };
        self.up_since = None;
        self.last_error = Some(cause.to_owned());
        client
    }
}
