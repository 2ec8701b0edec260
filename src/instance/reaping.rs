//! How much time goes to removing what has expired.
//!
//! It runs in short slices between the clients' turns, so with nobody else to serve it has all the
//! time. If it still falls behind, the clients that set deadlines wait until it has made up for
//! them. No rate of writes can outrun that, and no other client waits longer for it.

use std::time::{Duration, Instant};

use super::Instance;
use crate::clients::{Blocked, ClientId};

/// The least that one slice may take.
pub(super) const SLICE: Duration = Duration::from_micros(250);
/// After longer turns of the clients a slice is this much of their time, so they cannot starve it.
const SHARE: u32 = 4;
const LONGEST_SLICE: Duration = Duration::from_millis(25);
/// With something held for longer than this after it has expired, reaping is behind.
const MAX_LAG_MS: i64 = 50;
/// While it is behind, this many members are removed for each new deadline.
const REPAYMENT: u64 = 2;
/// With nothing left to do, it lets this much expire before it looks again.
const SHORTEST_REST_MS: i64 = 10;

#[derive(Default)]
pub(super) struct Reaping {
    /// When the last slice ended, if it left something undone.
    interrupted: Option<Instant>,
    is_behind: bool,
    /// Members removed so far, and how many must be before the last waiting client goes on.
    removed: u64,
    promised: u64,
}

impl Reaping {
    pub fn has_repaid(&self, removed: u64) -> bool {
        !self.is_behind || self.removed >= removed
    }
}

impl Instance {
    /// Runs one slice, and returns how long the next can wait.
    pub(super) fn reap_in_background(&mut self) -> Duration {
        let away = self.reaping.interrupted.map_or(Duration::ZERO, |since| since.elapsed());
        let (began, slice) = (Instant::now(), (away / SHARE).clamp(SLICE, LONGEST_SLICE));
        while self.reap_step() && began.elapsed() < slice {}

        let lag = self.keyspace.next_due().map_or(i64::MIN, |due| self.now().saturating_sub(due));
        self.reaping.is_behind = lag > MAX_LAG_MS;
        self.reaping.interrupted = (lag >= 0).then(Instant::now);
        if !self.reaping.is_behind {
            self.reaping.promised = 0;
        }
        if lag >= 0 {
            return Duration::ZERO;
        }
        Duration::from_millis(lag.saturating_neg().max(SHORTEST_REST_MS) as u64)
    }

    /// Tells whether there was anything to remove.
    pub(super) fn reap_step(&mut self) -> bool {
        let removed = self.keyspace.reap();
        self.reaping.removed += removed as u64;
        self.commit();
        removed > 0
    }

    /// After a client's turn: makes it wait if it has set deadlines while reaping is behind.
    #[inline]
    pub fn charge_for_deadlines(&mut self, id: ClientId) {
        let new = self.keyspace.journal.new_deadlines;
        let reaping = &mut self.reaping;
        if new > 0 && reaping.is_behind && self.clients[id].blocked.is_none() {
            reaping.promised = reaping.promised.max(reaping.removed) + REPAYMENT * new as u64;
            let removed = reaping.promised;
            self.hold(id, Blocked::OnReaping { removed });
        }
    }
}
