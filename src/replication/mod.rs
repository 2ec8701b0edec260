//! Redis's replication protocol, both sides, as state that requests and ticks drive.

mod handshake;
mod history;
mod link;
mod loading;
mod replica;
mod retry;

pub use handshake::{
    EXPIRIES_ABILITY, FAILING_DISK_OPTION, Handshake, HandshakeError, NODE_OPTION, Outcome,
};
pub use history::{History, Position, is_setd_stream, new_stream_id, random_id};
pub use link::{ClusterView, Connection, Link};
pub use loading::{Loaded, Loading};
pub use replica::Replica;
pub use retry::Ending;

use crate::clients::{ClientId, Clients};
use crate::config::Config;
use crate::system::clock::Monotonic;

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

/// Each has a process of its own, so that a slow replica holds up no other.
const MAX_TRANSFERS: usize = 4;
/// Processes that are forked this close together share nearly all their pages.
const SAME_MOMENT_MS: u64 = 100;
const SLOW_TRANSFER_MS: u64 = 5000;

/// Two servers share a history only if they hold the same data. A replica that holds less than its
/// primary's stream describes therefore follows that stream as `upstream`, and gives its own
/// replicas a stream of its own, as a primary does.
pub struct Replication {
    /// The stream that this server's replicas get.
    pub history: History,
    pub upstream: Option<Position>,
    /// The data was copied from a server that held more than sets. It must not take that server's
    /// place unasked, until a primary has shown it to be whole.
    pub is_partial: bool,
    /// The stream went on under an id that may be Redis's, which has ignored any deadline in it.
    pub doubts_expiries: bool,
    pub replicas: Vec<Replica>,
    /// Present while this server is a replica.
    pub link: Option<Link>,
    /// The database that the primary's stream has selected.
    pub stream_db: usize,
    /// The offset after the last request for acknowledgements.
    asked_at: Option<u64>,
    last_ping: Monotonic,
    last_had_replicas: Monotonic,
}

impl Replication {
    pub fn new(history: History) -> Self {
        Self {
            history,
            upstream: None,
            is_partial: false,
            doubts_expiries: false,
            replicas: Vec::new(),
            link: None,
            stream_db: 0,
            asked_at: None,
            last_ping: Monotonic::default(),
            last_had_replicas: Monotonic::default(),
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    /// Whether a primary's snapshot is being loaded.
    pub fn is_loading(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.loading.is_some())
    }

    /// Whether promoting this server could lose what its primary holds, other than the latest writes.
    pub fn may_lack_data(&self) -> bool {
        self.is_partial || self.link.as_ref().is_some_and(|link| link.is_unproven)
    }

    /// Otherwise it passes on its primary's bytes.
    #[inline]
    fn has_own_stream(&self) -> bool {
        !self.is_replica() || self.upstream.is_some()
    }

    /// Whether this server's changes go into the stream.
    #[inline]
    pub fn records_writes(&self) -> bool {
        self.has_own_stream() && self.history.backlog().is_some()
    }

    /// Where a primary could continue from.
    pub fn position(&self) -> Option<Position> {
        let History { id, offset, .. } = &self.history;
        let own = || self.history.backlog().map(|_| Position { id: id.clone(), offset: *offset });
        self.upstream.clone().or_else(own)
    }

    /// How much of its primary's stream a replica has applied.
    pub fn applied_offset(&self) -> u64 {
        self.upstream.as_ref().map_or(self.history.offset, |upstream| upstream.offset)
    }

    /// Counts a unit of the primary's stream that has been applied.
    pub fn advance(&mut self, unit: &[u8], clients: &mut Clients, config: &Config) {
        let Some(upstream) = &mut self.upstream else { return self.feed(unit, clients, config) };
        upstream.offset += unit.len() as u64;
        if self.history.backlog().is_none() {
            self.history.offset = upstream.offset;
        }
    }

    pub fn replica_mut(&mut self, client: ClientId) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client == client)
    }

    pub fn feed(&mut self, bytes: &[u8], clients: &mut Clients, config: &Config) {
        self.history.append(bytes, config.repl_backlog_size);
        for replica in &mut self.replicas {
            replica.feed(bytes, clients, config);
        }
    }

    /// They come back, and learn what has changed about the stream.
    pub fn drop_replicas(&mut self, clients: &mut Clients) {
        for replica in self.replicas.drain(..) {
            clients.close(replica.client);
        }
    }

    pub fn forget(&mut self, client: ClientId) {
        self.replicas.retain(|replica| replica.client != client);
    }

    /// When each snapshot was taken that is on its way.
    pub fn snapshot_moments(&self) -> impl Iterator<Item = Monotonic> + Clone {
        self.replicas.iter().filter_map(Replica::snapshot_moment)
    }

    /// The moment under which another snapshot can start now, if one can. Each moment keeps its
    /// own copy of the pages that change, so there are at most two, and the second only beside one
    /// that is slow.
    pub fn next_snapshot_moment(&self, now: Monotonic) -> Option<Monotonic> {
        let moments = self.snapshot_moments();
        let Some(latest) = moments.clone().max() else { return Some(now) };
        let age = now.since(latest);
        if moments.clone().count() >= MAX_TRANSFERS {
            None
        } else if age <= SAME_MOMENT_MS {
            Some(latest)
        } else {
            (age >= SLOW_TRANSFER_MS && moments.min() == Some(latest)).then_some(now)
        }
    }

    pub fn refill_replicas(&mut self, clients: &mut Clients, now: Monotonic) {
        for replica in &mut self.replicas {
            replica.refill(&mut clients[replica.client], now);
        }
    }

    pub fn count_behind(&self, offset: u64, clients: &Clients) -> usize {
        let is_behind = |replica: &&Replica| replica.is_behind(offset, &clients[replica.client]);
        self.replicas.iter().filter(is_behind).count()
    }

    /// Online, and heard from within `min-replicas-max-lag`.
    pub fn good_replicas(&self, config: &Config, now: Monotonic) -> usize {
        let is_recent =
            |replica: &Replica| now.since(replica.last_heard) / 1000 <= config.min_replicas_max_lag;
        self.replicas.iter().filter(|replica| replica.is_online() && is_recent(replica)).count()
    }

    pub fn count_acknowledged(&self, offset: u64) -> usize {
        self.replicas.iter().filter(|replica| replica.has_reached(offset)).count()
    }

    pub fn count_synced(&self, offset: u64) -> usize {
        let has_synced = |replica: &&Replica| replica.is_online() && replica.synced >= Some(offset);
        self.replicas.iter().filter(has_synced).count()
    }

    /// `repl-backlog-ttl` counts from `now`.
    pub fn keep_backlog_from(&mut self, now: Monotonic) {
        self.last_had_replicas = now;
    }

    /// Nothing can be added to a primary's stream, so then they come only once a second.
    pub fn ask_for_acknowledgements(&mut self, clients: &mut Clients, config: &Config) {
        if self.has_own_stream() && self.asked_at != Some(self.history.offset) {
            self.feed(GETACK, clients, config);
            self.asked_at = Some(self.history.offset);
        }
    }

    /// Once a second: keeps the replicas' connections alive, and drops dead ones and a stale backlog.
    pub fn check_replicas(
        &mut self,
        config: &Config,
        clients: &mut Clients,
        now: Monotonic,
        stalled_ms: u64,
    ) {
        for replica in &mut self.replicas {
            replica.check(&mut clients[replica.client], config, now, stalled_ms);
        }
        let seconds_since = |then: Monotonic| now.since(then) / 1000;
        if self.is_replica() || !self.replicas.is_empty() {
            self.last_had_replicas = now;
        } else if config.repl_backlog_ttl > 0
            && seconds_since(self.last_had_replicas) > config.repl_backlog_ttl
        {
            self.history.stop_recording();
        }
        if self.has_own_stream()
            && !self.replicas.is_empty()
            && seconds_since(self.last_ping) >= config.repl_ping_replica_period
        {
            self.last_ping = now;
            self.feed(PING, clients, config);
        }
    }

    pub fn attach(&mut self, replica: Replica, now: Monotonic) {
        if self.replicas.is_empty() {
            self.last_ping = now;
        }
        self.last_had_replicas = now;
        self.replicas.push(replica);
    }
}
