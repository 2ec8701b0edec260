//! The one place that ends waits.

use super::{Instance, NOT_STOPPED, Paused};
use crate::clients::{ClientId, Resumption, Role, Syncs, Wait};
use crate::formats::resp::Reply;
use crate::replication::{Connection, Link};

pub const NO_LOG: &str =
    "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.";
const ROLE_CHANGED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

impl Instance {
    /// The client runs nothing until [`Self::resume_clients`] finds its wait over.
    pub fn suspend(&mut self, id: ClientId, wait: Wait) {
        self.clients.suspend(id, wait);
        match wait {
            Wait::Replicas { .. } => {
                self.replication.ask_for_acknowledgements(&mut self.clients, &self.config)
            }
            Wait::Syncs(wanted) => {
                if wanted.replicas > 0 {
                    self.replication.ask_for_acknowledgements(&mut self.clients, &self.config);
                }
                self.want_tick();
            }
            // These can be long, and must keep nobody else waiting.
            Wait::Writes | Wait::Pause | Wait::Failover | Wait::Stream => {
                self.stop_blocking_others(id)
            }
            Wait::Shutdown | Wait::Loading { .. } => {}
            Wait::Line { ticket } if self.jobs.needs_no_review(ticket) => {}
            Wait::Script
            | Wait::Line { .. }
            | Wait::Memory
            | Wait::Announcements { .. }
            | Wait::ActiveExpiry { .. } => self.want_tick(),
        }
    }

    /// Before a client's turn. If it is the link to a primary, and its stream cannot be applied now,
    /// it starts to wait.
    #[inline]
    pub fn suspend_stream_if_needed(&mut self, id: ClientId) {
        let client = &self.clients[id];
        if client.role == Role::Primary && !client.is_waiting() && self.holds_stream() {
            self.suspend(id, Wait::Stream);
        }
    }

    /// Each tick calls this, and so does whatever may end a wait before the next. It only looks at
    /// how things stand, so a call too many does no harm.
    pub fn resume_clients(&mut self) {
        let waiting = self.clients.waiting().iter();
        let ended = waiting.filter_map(|&(id, wait)| Some((id, self.end_of(wait)?))).collect();
        self.clients.resume(ended, self.monotonic_now());
    }

    /// `None` while the wait goes on.
    fn end_of(&self, wait: Wait) -> Option<Resumption> {
        let now = self.monotonic_now();
        let is_over = match wait {
            Wait::Replicas { count, offset, deadline } => {
                let has_timed_out = deadline.is_some_and(|deadline| deadline <= now);
                return self.answer_to_wait(count, offset, has_timed_out).map(Resumption::Answer);
            }
            Wait::Syncs(wanted) => {
                let has_timed_out = wanted.deadline.is_some_and(|deadline| deadline <= now);
                return self.answer_to_syncs(wanted, has_timed_out).map(Resumption::Answer);
            }
            Wait::Shutdown => {
                return self.is_staying().then(|| Resumption::Answer(Reply::of_error(NOT_STOPPED)));
            }
            // The server is not busy during a slice, so this ends with each.
            Wait::Script => !self.is_busy(),
            Wait::Stream => !self.holds_stream(),
            Wait::Writes => self.is_staying() && !self.is_pausing_writes(),
            Wait::Failover => !self.is_handing_over() || self.has_primary_failed(),
            Wait::Pause => self.paused() != Paused::Everything,
            Wait::Loading { deadline } => {
                self.loading.is_none() || deadline.is_some_and(|deadline| deadline <= now)
            }
            // No background work is done beside a busy script, and these are to hear BUSY too.
            _ if wait.holds_input() && self.is_busy() => true,
            Wait::Line { ticket } => self.jobs.is_called(ticket),
            Wait::Memory => !self.pressure.is_room_coming(),
            Wait::Announcements { removed } => self.active_expiry.has_removed(removed),
            Wait::ActiveExpiry { share } => self.active_expiry.has_repaid(share),
        };
        is_over.then_some(Resumption::GoOn)
    }

    fn answer_to_wait(&self, wanted: usize, offset: u64, has_timed_out: bool) -> Option<Reply> {
        if self.replication.is_replica() {
            return Some(Reply::of_error(ROLE_CHANGED));
        }
        let count = self.replication.count_acknowledged(offset);
        if count < wanted && !has_timed_out {
            return None;
        }
        let mut answer = Reply::default();
        answer.count(count);
        Some(answer)
    }

    /// `None` while WAITAOF has to go on waiting.
    pub fn answer_to_syncs(&self, wanted: Syncs, must_answer: bool) -> Option<Reply> {
        if self.replication.is_replica() {
            return Some(Reply::of_error(ROLE_CHANGED));
        } else if wanted.needs_own_log && self.persistence.log.is_none() {
            return Some(Reply::of_error(NO_LOG));
        }
        let is_synced_here = self.has_synced(wanted.changes);
        let replicas = self.replication.count_synced(wanted.offset);
        let is_met = (is_synced_here || !wanted.needs_own_log) && replicas >= wanted.replicas;
        if !is_met && !must_answer {
            return None;
        }
        let mut answer = Reply::default();
        answer.array(2);
        answer.flag(is_synced_here);
        answer.count(replicas);
        Some(answer)
    }

    /// Whether what a primary sends has to be left unread. A pause lets a handshake go on.
    fn holds_stream(&self) -> bool {
        let is_streaming = |link: &Link| matches!(link.connection, Connection::Streaming(..));
        self.replication.is_loading()
            || self.is_busy()
            || self.is_waiting_to_stop()
            || (self.is_pausing_writes()
                && self.replication.link.as_ref().is_some_and(is_streaming))
    }
}
