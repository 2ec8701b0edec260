//! A replica's side of a synchronisation: what becomes of the data, and whose history it shares.

use super::Instance;
use crate::clients::Wait;
use crate::formats::resp::encode_request;
use crate::keyspace::Database;
use crate::replication::{
    Connection, Ending, FAILING_DISK_OPTION, Link, Loaded, Loading, Position, is_setd_stream,
    new_stream_id,
};

impl Instance {
    pub(super) fn fail_link(&mut self, cause: &str) {
        self.end_link(cause, None);
    }

    /// Ends the link over something that would come again if the stream were resumed, so the next
    /// one asks for a snapshot.
    pub fn reject_stream(&mut self, cause: &str, ending: Ending) {
        self.replication.upstream = None;
        self.leave_history();
        self.end_link(cause, Some(ending));
    }

    /// The primary holds something that this server does not.
    pub fn become_partial(&mut self) {
        self.mark_partial(true);
        self.branch_off();
    }

    /// PSYNC has been sent, so Sentinel knows of this server. `announced` is the stream of which a
    /// snapshot is coming.
    pub(super) fn await_data(&mut self, announced: Option<String>) {
        let Some(link) = &mut self.replication.link else { return };
        // If the primary is a setd, the data here is merely old, and lacks no other types.
        let is_older_copy =
            announced.as_deref().is_some_and(is_setd_stream) && !self.keyspace.is_empty();
        if let Some(id) = announced {
            link.note_snapshot(id);
        }
        let was_never_up = link.down_since.is_none();
        if was_never_up {
            self.mark_unproven(!is_older_copy);
        }
    }

    /// The primary goes on from this server's position, perhaps under a new id.
    pub(super) fn resume_stream(&mut self, id: Option<String>) {
        self.mark_unproven(false);
        let present = self.replication.position().map(|position| position.id);
        let Some(id) = id.filter(|id| Some(id) != present.as_ref()) else { return };
        let is_setd = is_setd_stream(&id);
        if !is_setd && self.keyspace.databases().iter().any(Database::has_member_expiries) {
            return self.reject_expiries();
        }
        self.replication.doubts_expiries = !is_setd;
        if let Some(upstream) = &mut self.replication.upstream {
            upstream.id = id;
            return;
        }
        self.replication.history.rename(id);
        self.drop_replicas();
        if is_setd {
            // The new primary is a setd with the same data, so this copy of it is whole.
            self.mark_partial(false);
        }
    }

    /// A Redis that took over from a setd has the members of their common history, but no deadline.
    pub fn reject_expiries(&mut self) {
        let cause =
            "the new primary may lack the deadlines of members, so it is asked for a snapshot";
        self.reject_stream(cause, Ending::BadStream);
    }

    /// Tells the primary how far this replica is. Until that is known, only that it is alive.
    pub fn acknowledge(&mut self) {
        let Some(link) = &self.replication.link else { return };
        let Connection::Streaming(client, _) = link.connection else { return };
        let mut request = Vec::new();
        if link.is_up() {
            let offset = self.replication.applied_offset().to_string();
            let synced = self.synced().map(|synced| synced.offset.to_string());
            let mut words = vec!["REPLCONF", "ACK", &offset];
            if let Some(synced) = &synced {
                words.extend(["FACK", synced]);
            }
            if self.check_disk().is_err() {
                words.extend([FAILING_DISK_OPTION, "yes"]);
            }
            encode_request(&mut request, &words);
        } else {
            request.push(b'\n');
        }
        self.clients.push(client, &request, &self.config);
    }

    /// Swaps in the primary's snapshot once it has loaded whole.
    pub(super) fn finish_loading(&mut self) {
        if self.is_waiting_to_stop() {
            return;
        }
        let Some(link) = &mut self.replication.link else { return };
        let Some(outcome) = link.loading.as_ref().and_then(Loading::take_outcome) else { return };
        link.loading = None;
        match outcome {
            Ok(loaded) => self.install(loaded),
            Err(error) => {
                // It may have stopped at a type that setd does not know.
                self.mark_unproven(true);
                self.end_link(&error.to_string(), Some(Ending::BadSnapshot));
            }
        }
    }

    /// Once a second. Silence does not count for the `stalled_ms` in which nobody was listening.
    pub(super) fn check_link(&mut self, stalled_ms: u64) {
        let now = self.monotonic_now();
        let timeout = self.config.repl_timeout * 1000 + stalled_ms;
        let is_unread = self.is_stream_unread();
        let Some(link) = &mut self.replication.link else { return };
        let Some(client) = link.client().map(|id| &mut self.clients[id]) else { return };
        if is_unread {
            client.last_active = now;
        } else if now.since(client.last_active) > timeout {
            return self.fail_link("the primary has been silent for longer than repl-timeout");
        } else if link.is_up() {
            link.note_up(now);
        }
        self.acknowledge();
    }

    /// Whether this replica is leaving its primary's stream unread, so that silence tells nothing.
    pub(super) fn is_stream_unread(&self) -> bool {
        let Some(id) = self.replication.link.as_ref().and_then(Link::client) else { return false };
        self.replication.is_loading()
            || self.clients[id]
                .wait()
                .is_some_and(|wait| wait == Wait::Stream || wait.holds_input())
    }

    pub(super) fn store_partial_mark(&mut self) {
        self.persistence.store_partial_mark(&self.config, self.replication.may_lack_data());
    }

    fn install(&mut self, Loaded { snapshot, position, base }: Loaded) {
        tracing::info!("loaded the primary's snapshot");
        let has_skipped = !snapshot.skipped.0.is_empty();
        if has_skipped && let Some(link) = &mut self.replication.link {
            let skipped = &snapshot.skipped;
            tracing::warn!("skipped what is not a set in the primary's snapshot: {skipped}");
            link.skipped_keys += skipped.0.values().sum::<u64>();
        }
        let Position { id, offset } = position;
        let lacks_expiries = is_setd_stream(&id) && !snapshot.is_by_setd;
        self.drop_replicas();
        self.replication.history.begin(id, offset);
        self.replication.upstream = None;
        self.replication.doubts_expiries = false;
        self.replication.stream_db = snapshot.for_replica.stream_db.min(self.config.databases - 1);
        self.mark_partial(has_skipped || snapshot.for_replica.is_partial);
        self.mark_unproven(false);
        if has_skipped || lacks_expiries {
            self.branch_off();
        }
        self.replace_data(snapshot.databases);
        self.commit();
        self.flush_log();
        self.persistence.start_over(base, &self.config, &mut self.keyspace);
        // Also wakes the connection, which goes on to the stream.
        self.acknowledge();
    }

    fn end_link(&mut self, cause: &str, rejected: Option<Ending>) {
        let now = self.monotonic_now();
        let link = self.replication.link.as_mut();
        if let Some(client) = link.and_then(|link| link.fail(cause, rejected, now)) {
            self.clients.close(client);
        }
        self.note_handover_failed(cause);
    }

    fn mark_partial(&mut self, is_partial: bool) {
        if self.replication.is_partial == is_partial {
            return;
        }
        if is_partial {
            tracing::warn!(
                "this is a partial copy of the primary, so it reports replica priority 0"
            );
        }
        self.replication.is_partial = is_partial;
        self.store_partial_mark();
    }

    fn mark_unproven(&mut self, is_unproven: bool) {
        if let Some(link) =
            self.replication.link.as_mut().filter(|it| it.is_unproven != is_unproven)
        {
            link.is_unproven = is_unproven;
            self.store_partial_mark();
        }
    }

    /// Goes on following the primary's stream, and stops passing it on.
    fn branch_off(&mut self) {
        if self.replication.upstream.is_none() {
            self.replication.upstream = self.replication.position();
            self.leave_history();
        }
    }

    fn leave_history(&mut self) {
        self.replication.history.abandon(new_stream_id(&mut self.rng));
        self.drop_replicas();
    }
}
