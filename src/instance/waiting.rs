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
            Wait::Shutdown | Wait::Writes => {}
            Wait::Script | Wait::Memory | Wait::Announcements { .. } | Wait::Reaping { .. } => {
                self.want_tick()
            }
        }
    }

    /// Whether the client cannot run now. If so, it is woken when it can.
    #[inline]
    pub fn must_wait(&mut self, id: ClientId) -> bool {
        let client = &self.clients[id];
        if client.role != Role::Primary {
            return client.is_waiting();
        }
        let is_held = self.holds_stream();
        if let Some(link) = &mut self.replication.link {
            link.is_held |= is_held;
        }
        is_held
    }

    /// Each tick calls this, and so does whatever may end a wait before the next. It only looks at
    /// how things stand, so a call too many does no harm. `now` decides on timeouts.
    pub fn resume_clients(&mut self, now: i64) {
        let waiting = self.clients.waiting();
        let ended = waiting.filter_map(|(id, wait)| Some((id, self.end_of(wait, now)?))).collect();
        self.clients.resume(ended);

        if !self.holds_stream()
            && let Some(link) = &mut self.replication.link
            && std::mem::take(&mut link.is_held)
            && let Some(id) = link.client()
        {
            self.clients[id].outbox.wake();
        }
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
            Wait::Script => !self.is_busy(),
            Wait::Writes => self.is_staying(),
            // No background work is done beside a busy script, and these are to hear BUSY too.
            Wait::Memory | Wait::Announcements { .. } | Wait::Reaping { .. } if self.is_busy() => {
                true
            }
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
