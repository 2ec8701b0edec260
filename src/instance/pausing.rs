//! Pauses: those that CLIENT PAUSE asks for, and those of a failover or a shutdown.
//!
//! While writes are paused the data stands still: nothing expires, and nothing is evicted.

use super::Instance;
use crate::system::clock::Monotonic;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    #[default]
    Nothing,
    Writes,
    /// But for what replicas send.
    Everything,
}

#[derive(Default)]
pub(super) struct Pauses {
    /// By CLIENT PAUSE, and until when.
    asked: Option<(Paused, Monotonic)>,
    in_force: Paused,
}

impl Instance {
    #[inline]
    pub fn paused(&self) -> Paused {
        self.pauses.in_force
    }

    #[inline]
    pub fn is_pausing_writes(&self) -> bool {
        self.paused() != Paused::Nothing
    }

    /// It neither shortens nor weakens a pause that is running.
    pub fn pause(&mut self, what: Paused, until: Monotonic) {
        let now = self.monotonic_now();
        let running = self.pauses.asked.filter(|&(_, end)| end > now);
        let (earlier, end) = running.unwrap_or((what, until));
        self.pauses.asked = Some((what.max(earlier), until.max(end)));
        self.review_pauses();
    }

    pub fn unpause(&mut self) {
        self.pauses.asked = None;
        self.review_pauses();
    }

    /// The milliseconds that CLIENT PAUSE still lasts.
    pub fn pause_left(&self) -> Option<u64> {
        self.pauses.asked.map(|(_, until)| until.since(self.monotonic_now()))
    }

    /// Puts in force what is asked for. A transaction ends under the rules that it began with.
    pub(super) fn review_pauses(&mut self) {
        if self.transaction.is_some() {
            return;
        }
        let now = self.monotonic_now();
        self.pauses.asked.take_if(|&mut (_, until)| until <= now);
        let mut wanted = self.pauses.asked.map_or(Paused::Nothing, |(what, _)| what);
        if self.failover.is_some() || self.is_waiting_to_stop() {
            wanted = wanted.max(Paused::Writes);
        }
        if std::mem::replace(&mut self.pauses.in_force, wanted) > wanted {
            self.resume_clients();
        }
    }
}
