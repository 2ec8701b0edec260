//! The one place that ends waits.

use super::{Instance, NOT_STOPPED};
use crate::clients::{ClientId, Resumption, Role, Wait};
use crate::resp::Reply;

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
            // This one can be long, and must keep nobody else waiting.
            Wait::Writes => self.leave_line(id),
            Wait::Shutdown | Wait::Stream | Wait::Loading { .. } => {}
            Wait::Line { ticket } if self.jobs.needs_no_review(ticket) => {}
            Wait::Script
            | Wait::Line { .. }
            | Wait::Memory
            | Wait::Announcements { .. }
            | Wait::Reaping { .. } => self.want_tick(),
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
    /// how things stand, so a call too many does no harm. `now` decides on timeouts.
    pub fn resume_clients(&mut self, now: i64) {
        let waiting = self.clients.waiting().iter();
        let ended = waiting.filter_map(|&(id, wait)| Some((id, self.end_of(wait, now)?))).collect();
        self.clients.resume(ended, self.time_of_day());
    }

    /// `None` while the wait goes on.
    fn end_of(&self, wait: Wait, now: i64) -> Option<Resumption> {
        let is_over = match wait {
            Wait::Replicas { count, offset, deadline } => {
                let has_timed_out = deadline.is_some_and(|deadline| deadline <= now);
                return self.answer_to_wait(count, offset, has_timed_out).map(Resumption::Answer);
            }
            Wait::Shutdown => {
                return self.is_staying().then(|| Resumption::Answer(Reply::of_error(NOT_STOPPED)));
            }
            // The server is not busy during a slice, so this ends with each.
            Wait::Script => !self.is_busy(),
            Wait::Stream => !self.holds_stream(),
            Wait::Writes => self.is_staying(),
            Wait::Loading { deadline } => {
                self.loading.is_none() || deadline.is_some_and(|deadline| deadline <= now)
            }
            // No background work is done beside a busy script, and these are to hear BUSY too.
            _ if wait.holds_input() && self.is_busy() => true,
            Wait::Line { ticket } => self.jobs.is_called(ticket),
            Wait::Memory => !self.pressure.is_room_coming(),
            Wait::Announcements { removed } => self.reaping.has_removed(removed),
            Wait::Reaping { share } => self.reaping.has_repaid(share),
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

    /// Whether a primary's stream has to be left unread.
    fn holds_stream(&self) -> bool {
        self.replication.is_loading() || self.is_busy() || self.is_pausing_writes()
    }
}
