//! The primary's side of replication: accepting replicas, sending them RDB snapshots and the
//! stream, and counting their acknowledgements. A replica that has replicas of its own does all of
//! this too.

use super::{Replica, Replication, Replicator, new_stream_id};
use crate::clients::{ClientId, Clients, Role};
use crate::config::Config;
use crate::formats::resp::Reply;
use crate::persistence::ReplicaAuxFields;
use crate::system::clock::Monotonic;

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

/// The most snapshots that are sent at once. Each has a forked process of its own, so that a slow
/// replica delays no other.
const MAX_TRANSFERS: usize = 4;
/// Processes that are forked this close together share nearly all their pages, and count as one
/// *group*. All forks of a group are recorded with the time of its first.
const FORK_GROUP_MS: u64 = 100;
/// A group of transfers that has taken this long no longer keeps a second group from starting.
const SLOW_TRANSFER_MS: u64 = 5000;

impl Replication {
    /// Appends bytes to the stream: to the backlog, and to each replica's output.
    pub fn feed(&mut self, bytes: &[u8], clients: &mut Clients, config: &Config) {
        self.stream.append(bytes, config.repl_backlog_size);
        for replica in &mut self.replicas {
            replica.feed(bytes, clients, config);
        }
    }

    /// Applies a new `repl-backlog-size`.
    pub fn shrink_backlog(&mut self, capacity: usize) {
        self.stream.shrink_to(capacity);
    }

    /// Removes the replica on this connection, if it is one.
    pub fn remove_replica(&mut self, client: ClientId) {
        self.replicas.retain(|replica| replica.client != client);
    }

    pub(super) fn drop_replicas(&mut self, clients: &mut Clients) {
        for replica in self.replicas.drain(..) {
            clients.close(replica.client);
        }
    }

    pub(super) fn replica_mut(&mut self, client: ClientId) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client == client)
    }

    /// The fork time of each snapshot that is being sent. A group of forks shares one time.
    pub fn fork_times(&self) -> impl Iterator<Item = Monotonic> + Clone {
        self.replicas.iter().filter_map(Replica::forked_at)
    }

    /// Returns the time of the group that another snapshot can join or begin now, or `None` if it
    /// must wait. Each group keeps its own copy of the pages that change, so there are at most two,
    /// and the second begins only if the first is slow.
    fn next_fork_time(&self, now: Monotonic) -> Option<Monotonic> {
        let times = self.fork_times();
        let Some(latest) = times.clone().max() else { return Some(now) };
        let age = now.since(latest);
        if times.clone().count() >= MAX_TRANSFERS {
            None
        } else if age <= FORK_GROUP_MS {
            Some(latest)
        } else {
            // If the earliest time is also the latest, there is only one group so far.
            (age >= SLOW_TRANSFER_MS && times.min() == Some(latest)).then_some(now)
        }
    }

    /// Counts the replicas that want the stream and are not known to have it up to `offset`.
    pub fn count_behind(&self, offset: u64, clients: &Clients) -> usize {
        let is_behind = |replica: &&Replica| replica.is_behind(offset, &clients[replica.client]);
        self.replicas.iter().filter(is_behind).count()
    }

    /// Counts the replicas that are online and were heard from within `min-replicas-max-lag`.
    pub fn good_replicas(&self, config: &Config, now: Monotonic) -> usize {
        let is_recent =
            |replica: &Replica| now.since(replica.last_heard) / 1000 <= config.min_replicas_max_lag;
        self.replicas.iter().filter(|replica| replica.is_online() && is_recent(replica)).count()
    }

    /// Counts the replicas that have acknowledged the stream up to `offset`, for WAIT.
    pub fn count_acknowledged(&self, offset: u64) -> usize {
        self.replicas.iter().filter(|replica| replica.has_reached(offset)).count()
    }

    /// Counts the replicas that have fsynced their AOF up to `offset`, for WAITAOF.
    pub fn count_synced(&self, offset: u64) -> usize {
        let has_synced =
            |replica: &&Replica| replica.is_online() && replica.fsynced_offset >= Some(offset);
        self.replicas.iter().filter(has_synced).count()
    }

    /// Sends REPLCONF GETACK, unless the stream ends with one already. A server that passes on its
    /// primary's stream can add nothing to it, and gets acknowledgements only once a second.
    pub fn ask_for_acknowledgements(&mut self, clients: &mut Clients, config: &Config) {
        if self.has_own_stream() && self.getack_offset != Some(self.stream.offset) {
            self.feed(GETACK, clients, config);
            self.getack_offset = Some(self.stream.offset);
        }
    }
}

impl Replicator<'_> {
    /// Makes the client a replica, for PSYNC or SYNC. `position` is the replication ID and offset
    /// that it has. If the backlog holds all that follows, this writes `+CONTINUE` and those bytes
    /// to `reply`, and returns true. Otherwise the replica is queued for a snapshot.
    pub fn attach_replica(
        &mut self,
        id: ClientId,
        position: Option<(&[u8], u64)>,
        uses_psync: bool,
        reply: &mut Reply,
    ) -> bool {
        let now = self.now();
        let stream = &self.state.stream;
        let resumable = position
            .and_then(|(stream_id, offset)| Some((offset, stream.since(stream_id, offset)?)));
        let replica = match resumable {
            Some((offset, missing)) => {
                reply.status(format!("CONTINUE {}", stream.id));
                reply.append_encoded(missing);
                Replica::resumed(id, offset, now)
            }
            None => Replica::queued(id, uses_psync, now),
        };
        let resumes = replica.is_online();
        let kind = if resumes { "resumes the stream" } else { "needs a snapshot" };
        tracing::info!("replica {} {kind}", self.clients[id].peer.address);
        self.clients[id].role = Role::Replica;
        if self.state.replicas.is_empty() {
            self.state.last_ping = now;
        }
        self.state.last_had_replicas = now;
        self.state.replicas.push(replica);
        resumes
    }

    /// Records a REPLCONF ACK, in which `fsynced_offset` is the offset up to which the replica has
    /// fsynced its AOF. Returns false if the client is no replica.
    pub fn note_acknowledgement(
        &mut self,
        id: ClientId,
        offset: u64,
        fsynced_offset: Option<u64>,
        has_failing_disk: bool,
    ) -> bool {
        let now = self.now();
        let Some(replica) = self.state.replica_mut(id) else { return false };
        replica.acknowledged = replica.acknowledged.max(offset);
        replica.fsynced_offset = fsynced_offset;
        replica.has_failing_disk = has_failing_disk;
        replica.last_heard = now;
        replica.has_acknowledged = true;
        true
    }

    /// Disconnects all replicas. They reconnect, and so learn what has changed about the stream.
    pub fn drop_replicas(&mut self) {
        self.state.drop_replicas(self.clients);
    }

    /// Sends the next chunk of a snapshot, if this client is a replica that is ready for one.
    #[inline]
    pub fn continue_transfer(&mut self, id: ClientId) {
        let now = self.now();
        if let Some(replica) = self.state.replica_mut(id) {
            replica.send_snapshot_chunk(&mut self.clients[id], now);
        }
    }

    /// Runs on each tick: starts a snapshot for one queued replica, and continues all transfers.
    pub fn continue_transfers(&mut self) {
        self.start_transfer();
        let now = self.now();
        for replica in &mut self.state.replicas {
            replica.send_snapshot_chunk(&mut self.clients[replica.client], now);
        }
    }

    /// Forks a process for the first queued replica, unless a save or an AOF rewrite is running.
    fn start_transfer(&mut self) {
        if self.persistence.running().is_some() {
            return;
        }
        let Some(forked_at) = self.state.next_fork_time(self.now()) else { return };
        let fields = ReplicaAuxFields {
            stream_db: self.state.stream_db,
            is_partial: self.state.is_partial && self.state.is_replica(),
        };
        let Replication { replicas, stream, .. } = &mut *self.state;
        let Some(replica) = replicas
            .iter_mut()
            .find(|replica| replica.is_queued() && self.clients[replica.client].closing.is_none())
        else {
            return;
        };
        let client = &mut self.clients[replica.client];
        if stream.backlog().is_none() {
            // Without a backlog, writes have not advanced the offset. So the old ID and offset no
            // longer describe the data.
            stream.begin(new_stream_id(self.rng), stream.offset);
        }
        match self.persistence.start_transfer(self.keyspace, fields) {
            Ok(transfer) => replica.begin_snapshot(client, transfer, forked_at, stream),
            Err(error) => client.disconnect(&error.to_string()),
        }
    }

    /// Runs once a second. Drops dead replicas, frees a backlog that has outlived
    /// `repl-backlog-ttl`, and sends the periodic PING.
    pub(super) fn check_replicas(&mut self, stalled_ms: u64) {
        let (now, config) = (self.now(), self.config);
        let state = &mut *self.state;
        for replica in &mut state.replicas {
            replica.check(&mut self.clients[replica.client], config, now, stalled_ms);
        }
        let seconds_since = |then: Monotonic| now.since(then) / 1000;
        if state.is_replica() || !state.replicas.is_empty() {
            state.last_had_replicas = now;
        } else if config.repl_backlog_ttl > 0
            && seconds_since(state.last_had_replicas) > config.repl_backlog_ttl
        {
            state.stream.stop_recording();
        }
        if state.has_own_stream()
            && !state.replicas.is_empty()
            && seconds_since(state.last_ping) >= config.repl_ping_replica_period
        {
            state.last_ping = now;
            state.feed(PING, self.clients, config);
        }
    }
}
