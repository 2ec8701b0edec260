//! The replica's side of replication: what connecting, synchronising and losing the link do to this
//! server's state.
//!
//! `handshake.rs` speaks the protocol, `loading.rs` loads a snapshot, and `executor` applies the
//! commands of the stream. This file decides which replication ID the data has afterwards, and
//! whether it is a *partial copy*: one that lacks some of the primary's data, because setd stores
//! only sets. A partial copy must not be promoted automatically, and a marker file keeps that fact
//! across a restart. A link is *unproven* until a synchronisation shows whether the copy is
//! partial, and meanwhile the same precautions apply.

use super::{
    FAILING_DISK_OPTION, HandshakeError, HandshakeOutcome, LinkState, PrimaryLink, PrimarySnapshot,
    ReplicaHandshake, Replication, ReplicationEffect, Replicator, SnapshotLoad, StreamPosition,
    SyncFailure, is_setd_stream, new_stream_id,
};
use crate::clients::{ClientId, Clients, Peer, Role, Wait};
use crate::cluster::ClusterView;
use crate::config::PrimaryAddress;
use crate::formats::resp::{UnitReader, encode_request};
use crate::keyspace::Database;
use crate::persistence::aof::{Aof, ReceivedBase};
use crate::persistence::{FileError, LoadOptions};

/// What [`Replicator::read_handshake`] has made of a primary's answers, for
/// [`Replicator::continue_handshake`] to act on.
pub struct HandshakeProgress {
    /// The bytes to send next.
    requests: Vec<u8>,
    has_sent_psync: bool,
    /// The replication ID of the snapshot that the primary sends, if it sends one.
    snapshot_id: Option<String>,
    outcome: Result<Option<HandshakeOutcome>, HandshakeError>,
}

/// The data of a primary's snapshot, which must replace this server's.
pub struct ResyncData {
    pub databases: Vec<Database>,
    /// The same data as a base file, for the AOF to start over from.
    pub base: Result<ReceivedBase, FileError>,
}

impl Replication {
    /// The client that stands for the connection to the primary, if there is one.
    pub fn primary_client(&self) -> Option<ClientId> {
        self.link.as_ref()?.client()
    }

    /// Whether this replica is leaving its primary's stream unread, so that silence tells nothing
    /// about the primary.
    pub(super) fn is_stream_unread(&self, clients: &Clients) -> bool {
        let Some(id) = self.primary_client() else { return false };
        self.is_loading()
            || clients[id]
                .wait()
                .is_some_and(|wait| wait == Wait::ReplicationStream || wait.suspends_reading())
    }

    /// Sets whether the data is a partial copy, as the thread that loaded the files at startup read
    /// it from the marker file.
    pub fn restore_partial(&mut self, is_partial: bool) {
        self.is_partial = is_partial;
    }
}

impl<'a> Replicator<'a> {
    /// Returns the primary to connect to, if it is time, and marks the link as connecting.
    /// [`Self::dialed`] must be told the result.
    pub fn dial(&mut self) -> Option<PrimaryAddress> {
        let now = self.now();
        let link = self.state.link.as_mut()?;
        link.start_dialing(now).then(|| link.address.clone())
    }

    /// Starts the handshake on a new connection, and returns the client that stands for it. There
    /// is none if connecting failed, or if the connection is no longer wanted.
    pub fn dialed(
        &mut self,
        address: &PrimaryAddress,
        outcome: Result<Peer, String>,
    ) -> (Option<ClientId>, ReplicationEffect) {
        let (now, position) = (self.now(), self.state.position());
        let is_failover = self.state.failover.asks_target_to_take_over();
        let is_wanted = |link: &&mut PrimaryLink| {
            link.address == *address && matches!(link.state, LinkState::Dialing)
        };
        let Some(link) = self.state.link.as_mut().filter(is_wanted) else {
            return (None, ReplicationEffect::None);
        };
        let peer = match outcome {
            Ok(peer) => peer,
            Err(cause) => return (None, self.fail_link(&cause)),
        };
        let id = self.clients.add(peer, Role::Primary, now);
        let mut request = Vec::new();
        let handshake = ReplicaHandshake::start(self.config, position, is_failover, &mut request);
        link.state = LinkState::Handshake(id, handshake);
        self.clients[id].output_buffer.append(&request);
        (Some(id), ReplicationEffect::None)
    }

    /// Consumes the primary's answers from the front of `input`, and lets them decide a failover
    /// that is under way. The effect must be carried out before [`Self::continue_handshake`]. There
    /// is no progress if the failover is to be aborted, or if no handshake is running.
    pub fn read_handshake(
        &mut self,
        id: ClientId,
        input: &mut &[u8],
    ) -> (Option<HandshakeProgress>, ReplicationEffect) {
        let Replication { link, failover, .. } = &mut *self.state;
        let Some(PrimaryLink { state: LinkState::Handshake(_, handshake), cluster, .. }) = link
        else {
            return (None, ReplicationEffect::None);
        };
        let mut requests = Vec::new();
        let had_sent_psync = handshake.has_sent_psync();
        let outcome = handshake.receive(input, &mut requests);
        let has_sent_psync = handshake.has_sent_psync();
        let snapshot_id = match &outcome {
            Ok(Some(HandshakeOutcome::Snapshot(_, position))) => Some(position.id.clone()),
            _ => handshake.announced_id().map(str::to_owned),
        };
        if has_sent_psync && !had_sent_psync {
            let greeting = handshake.greeting();
            *cluster = ClusterView::new(greeting, self.clients[id].peer.host());
            let is_own_replica = greeting.is_some_and(|greeting| greeting.is_askers_replica);
            if let Err(abort) = failover.note_psync_sent(is_own_replica) {
                return (None, abort);
            }
        }
        let mut effect = ReplicationEffect::None;
        if snapshot_id.is_some() || matches!(outcome, Ok(Some(_))) {
            match failover.note_psync_accepted(snapshot_id.is_some()) {
                Err(abort) => return (None, abort),
                Ok(true) => {
                    // The failover is complete.
                    self.state.store_role(self.config);
                    effect = ReplicationEffect::UpdatePause;
                }
                Ok(false) => {}
            }
        } else if let Err(HandshakeError::Refused { command: "PSYNC", answer }) = &outcome {
            failover.note_psync_refused(answer);
        }
        (Some(HandshakeProgress { requests, has_sent_psync, snapshot_id, outcome }), effect)
    }

    /// Sends the next requests, or acts on the end of the handshake: resumes the stream, starts to
    /// load the snapshot with `options`, or fails the link. Returns true if the handshake has
    /// succeeded.
    pub fn continue_handshake(
        &mut self,
        id: ClientId,
        progress: HandshakeProgress,
        options: LoadOptions,
    ) -> (bool, ReplicationEffect) {
        if progress.has_sent_psync {
            self.note_psync_in_progress(progress.snapshot_id);
        }
        self.clients[id].output_buffer.append(&progress.requests);
        let (outcome, link) = match (progress.outcome, &mut self.state.link) {
            (Err(error), _) => return (false, self.fail_link(&error.to_string())),
            (Ok(Some(outcome)), Some(link)) => (outcome, link),
            _ => return (false, ReplicationEffect::None),
        };
        let effect = match outcome {
            HandshakeOutcome::Continued(stream_id) => {
                tracing::info!("the primary resumes its stream");
                link.state = LinkState::Streaming(id, UnitReader::default());
                self.resume_stream(stream_id)
            }
            HandshakeOutcome::Snapshot(file, position) => {
                let aof = self.persistence.aof.as_ref();
                let base = aof.ok_or(FileError::NoBase).and_then(Aof::create_received_base);
                match SnapshotLoad::start(file, position, options, base) {
                    Ok(load) => link.loading = Some(load),
                    Err(error) => return (false, self.fail_link(&error.to_string())),
                }
                link.state = LinkState::Streaming(id, UnitReader::default());
                ReplicationEffect::WantTick
            }
        };
        self.acknowledge();
        (true, effect)
    }

    /// Marks a new link as unproven once PSYNC has been sent. From then on the primary lists this
    /// server as a replica, so Sentinel could promote it. Also records `snapshot_id`, the
    /// replication ID of any snapshot that is on its way, for the backoff.
    fn note_psync_in_progress(&mut self, snapshot_id: Option<String>) {
        let Some(link) = &mut self.state.link else { return };
        // A setd primary holds only sets. So data that is already here is at worst out of date,
        // like any replica's, and need not be marked.
        let is_older_copy =
            snapshot_id.as_deref().is_some_and(is_setd_stream) && !self.keyspace.is_empty();
        if let Some(id) = snapshot_id {
            link.note_snapshot(id);
        }
        let was_never_up = link.down_since.is_none();
        if was_never_up {
            self.mark_unproven(!is_older_copy);
        }
    }

    /// Handles `+CONTINUE`: the primary goes on from this server's position, perhaps under a new
    /// ID.
    fn resume_stream(&mut self, id: Option<String>) -> ReplicationEffect {
        self.mark_unproven(false);
        let present = self.state.position().map(|position| position.id);
        let Some(id) = id.filter(|id| Some(id) != present.as_ref()) else {
            return ReplicationEffect::None;
        };
        let is_setd = is_setd_stream(&id);
        // The ID has changed, so a replica was promoted. If that one is a Redis, it has lost the
        // expiry times of members.
        if !is_setd && self.keyspace.databases().iter().any(Database::has_member_expiries) {
            return self.reject_expiries();
        }
        self.state.distrusts_expiries = !is_setd;
        if let Some(upstream) = &mut self.state.upstream {
            upstream.id = id;
        } else {
            self.state.stream.rename(id);
            self.drop_replicas();
            if is_setd {
                // The new primary is a setd with the same data, so this copy of it is complete.
                self.mark_partial(false);
            }
        }
        ReplicationEffect::None
    }

    /// Returns `None` unless the load of a primary's snapshot has just ended. If it succeeded, this
    /// server takes the snapshot's position, and the caller must put its data in place and then
    /// call [`Self::acknowledge`]. If it failed, the link is ended.
    #[must_use]
    pub fn take_loaded_snapshot(&mut self) -> Option<Result<ResyncData, ReplicationEffect>> {
        let link = self.state.link.as_mut()?;
        let outcome = link.loading.as_ref()?.take_outcome()?;
        link.loading = None;
        Some(match outcome {
            Ok(loaded) => Ok(self.adopt_snapshot(loaded)),
            Err(error) => {
                // The load may have stopped at a type that setd does not know.
                self.mark_unproven(true);
                Err(self.end_link(&error.to_string(), Some(SyncFailure::BadSnapshot)))
            }
        })
    }

    /// Takes the position of a loaded snapshot, records whether the copy is partial, and returns
    /// the data.
    fn adopt_snapshot(&mut self, loaded: PrimarySnapshot) -> ResyncData {
        let PrimarySnapshot { snapshot, position: StreamPosition { id, offset }, base } = loaded;
        tracing::info!("loaded the primary's snapshot");
        let has_skipped = !snapshot.skipped.0.is_empty();
        if has_skipped && let Some(link) = &mut self.state.link {
            let skipped = &snapshot.skipped;
            tracing::warn!("skipped what is not a set in the primary's snapshot: {skipped}");
            link.skipped_keys += skipped.0.values().sum::<u64>();
        }
        // A Redis that replicates from setd writes its snapshots without members' expiry times.
        let lacks_expiries = is_setd_stream(&id) && !snapshot.is_by_setd;
        self.drop_replicas();
        self.state.stream.begin(id, offset);
        self.state.upstream = None;
        self.state.distrusts_expiries = false;
        self.state.stream_db = snapshot.for_replica.stream_db.min(self.config.databases - 1);
        self.mark_partial(has_skipped || snapshot.for_replica.is_partial);
        self.mark_unproven(false);
        if has_skipped || lacks_expiries {
            self.begin_own_stream();
        }
        ResyncData { databases: snapshot.databases, base }
    }

    /// The reader that splits the primary's stream into units (a command or a whole transaction),
    /// once the handshake is over.
    #[inline]
    pub fn unit_reader(self) -> Option<&'a mut UnitReader> {
        match &mut self.state.link.as_mut()?.state {
            LinkState::Streaming(_, reader) => Some(reader),
            _ => None,
        }
    }

    /// Counts a unit of the primary's stream as applied, and passes it on to this server's replicas
    /// if they share that stream. `selected_db` is the database that is selected after the unit.
    #[inline]
    pub fn advance(&mut self, unit: &[u8], selected_db: usize) {
        let state = &mut *self.state;
        state.stream_db = selected_db;
        let Some(upstream) = &mut state.upstream else {
            return state.feed(unit, self.clients, self.config);
        };
        upstream.offset += unit.len() as u64;
        // Without a backlog nothing advances this server's own offset, so it follows the primary's.
        if state.stream.backlog().is_none() {
            state.stream.offset = upstream.offset;
        }
    }

    /// Counts a command of the primary's stream that was skipped, for INFO and the server log.
    pub fn count_skipped(&mut self, command: &[u8]) {
        if let Some(link) = &mut self.state.link {
            link.count_skipped(command);
        }
    }

    /// Sends REPLCONF ACK with this replica's offsets. While a snapshot is loading it sends an
    /// empty line instead, which only shows that the replica is alive.
    pub fn acknowledge(&mut self) {
        let Some(link) = &self.state.link else { return };
        let LinkState::Streaming(client, _) = link.state else { return };
        let mut request = Vec::new();
        if link.is_up() {
            let offset = self.state.applied_offset().to_string();
            let synced = self.persistence.synced().map(|synced| synced.offset.to_string());
            let mut words = vec!["REPLCONF", "ACK", &offset];
            if let Some(synced) = &synced {
                words.extend(["FACK", synced]);
            }
            if self.persistence.check_disk(self.config).is_err() {
                words.extend([FAILING_DISK_OPTION, "yes"]);
            }
            encode_request(&mut request, &words);
        } else {
            request.push(b'\n');
        }
        self.clients.push(client, &request, self.config);
    }

    /// Fails the link if the primary has been silent for `repl-timeout`, and otherwise sends the
    /// periodic acknowledgement.
    pub(super) fn check_link(&mut self, stalled_ms: u64) -> ReplicationEffect {
        let now = self.now();
        let timeout = self.config.repl_timeout * 1000 + stalled_ms;
        let is_unread = self.state.is_stream_unread(self.clients);
        if let Some(link) = &mut self.state.link
            && let Some(client) = link.client().map(|id| &mut self.clients[id])
        {
            // This server is not reading, so the silence is not the primary's fault.
            if is_unread {
                client.last_active = now;
            } else if now.since(client.last_active) > timeout {
                return self.fail_link("the primary has been silent for longer than repl-timeout");
            } else if link.is_up() {
                link.note_up(now);
            }
            self.acknowledge();
        }
        ReplicationEffect::None
    }

    /// Closes the connection to the primary. The next one asks to resume the stream.
    pub fn fail_link(&mut self, cause: &str) -> ReplicationEffect {
        self.end_link(cause, None)
    }

    /// Closes the connection over something that a resumed stream would bring again, so the next
    /// connection asks for a snapshot.
    pub fn reject_stream(&mut self, cause: &str, failure: SyncFailure) -> ReplicationEffect {
        self.state.upstream = None;
        self.abandon_stream();
        self.end_link(cause, Some(failure))
    }

    /// Asks for a snapshot, because the primary may be a Redis that took over from a setd. Such a
    /// Redis has the same members as this server, but none of their expiry times.
    pub fn reject_expiries(&mut self) -> ReplicationEffect {
        let cause =
            "the new primary may lack the deadlines of members, so it is asked for a snapshot";
        self.reject_stream(cause, SyncFailure::BadStream)
    }

    /// Closes the connection, schedules the next attempt, and aborts a failover that depended on
    /// it. `rejected` is present if this side refused the snapshot or the stream, which lengthens
    /// the backoff.
    fn end_link(&mut self, cause: &str, rejected: Option<SyncFailure>) -> ReplicationEffect {
        let now = self.now();
        let link = self.state.link.as_mut();
        if let Some(client) = link.and_then(|link| link.fail(cause, rejected, now)) {
            self.clients.close(client);
        }
        self.state.failover.after_link_failure(cause)
    }

    /// Records that the primary holds something that this server does not.
    pub fn become_partial(&mut self) {
        self.mark_partial(true);
        self.begin_own_stream();
    }

    /// Reads the marker file of a partial copy, at startup.
    pub fn read_partial_mark(&mut self) {
        self.state.is_partial = self.persistence.read_partial_mark(self.config);
    }

    /// Creates or removes the marker file, unless it is up to date. A call once a second retries a
    /// write that failed.
    pub fn store_partial_mark(&mut self) {
        self.persistence.store_partial_mark(self.config, self.state.may_lack_data());
    }

    fn mark_partial(&mut self, is_partial: bool) {
        if self.state.is_partial == is_partial {
            return;
        }
        if is_partial {
            tracing::warn!(
                "this is a partial copy of the primary, so it reports replica priority 0"
            );
        }
        self.state.is_partial = is_partial;
        self.store_partial_mark();
    }

    fn mark_unproven(&mut self, is_unproven: bool) {
        if let Some(link) = self.state.link.as_mut().filter(|it| it.is_unproven != is_unproven) {
            link.is_unproven = is_unproven;
            self.store_partial_mark();
        }
    }

    /// Goes on applying the primary's stream, but stops passing it on, because the data here
    /// differs from what that stream describes.
    fn begin_own_stream(&mut self) {
        if self.state.upstream.is_none() {
            self.state.upstream = self.state.position();
            self.abandon_stream();
        }
    }

    /// Takes a new replication ID, so that this server's replicas need a snapshot.
    fn abandon_stream(&mut self) {
        self.state.stream.abandon(new_stream_id(self.rng));
        self.drop_replicas();
    }
}
