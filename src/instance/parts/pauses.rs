//! Pauses of clients: those that CLIENT PAUSE requests, and the pause of writes during a failover
//! or a shutdown.
//!
//! While writes are paused the data does not change at all: expired keys are not deleted, and
//! nothing is evicted.

use crate::system::clock::Monotonic;

/// Which requests must wait. A later variant includes the earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Paused {
    #[default]
    Nothing,
    Writes,
    /// All requests, except those that replicas send.
    Everything,
}

/// The pause that was requested, and the one in force. They differ until [`Self::update`].
#[derive(Default)]
pub struct Pauses {
    /// What CLIENT PAUSE has requested, and until when.
    requested: Option<(Paused, Monotonic)>,
    in_force: Paused,
}

impl Pauses {
    #[inline]
    pub fn in_force(&self) -> Paused {
        self.in_force
    }

    #[inline]
    pub fn pauses_writes(&self) -> bool {
        self.in_force != Paused::Nothing
    }

    /// The milliseconds for which a CLIENT PAUSE still lasts, if there is one.
    pub fn time_left(&self, now: Monotonic) -> Option<u64> {
        self.requested.map(|(_, until)| until.since(now))
    }

    /// Records a CLIENT PAUSE. It neither shortens nor weakens one that is running.
    pub fn request(&mut self, what: Paused, until: Monotonic, now: Monotonic) {
        let running = self.requested.filter(|&(_, end)| end > now);
        let (earlier, end) = running.unwrap_or((what, until));
        self.requested = Some((what.max(earlier), until.max(end)));
    }

    /// Records a CLIENT UNPAUSE.
    pub fn cancel(&mut self) {
        self.requested = None;
    }

    /// Puts in force what is requested, and at least a pause of writes if `must_pause_writes`.
    /// Returns true if the pause has become weaker, so that waiting clients may resume.
    #[must_use]
    pub fn update(&mut self, must_pause_writes: bool, now: Monotonic) -> bool {
        self.requested.take_if(|&mut (_, until)| until <= now);
        let mut wanted = self.requested.map_or(Paused::Nothing, |(what, _)| what);
        if must_pause_writes {
            wanted = wanted.max(Paused::Writes);
        }
        std::mem::replace(&mut self.in_force, wanted) > wanted
    }
}
