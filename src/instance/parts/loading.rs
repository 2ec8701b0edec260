//! The state of a server while another thread loads its AOF or RDB file at startup.
//!
//! Clients can connect meanwhile, and most of their commands get a LOADING error. A PING first
//! waits a little for the load to end.

use std::collections::BTreeMap;

use crate::clients::{ClientId, Wait};
use crate::system::clock::Monotonic;

/// How long a PING waits. A short load should not fail a client's first PING, and a long one must
/// not make the server look dead.
const MAX_PING_WAIT_MS: u64 = 500;

/// A load in progress.
pub struct StartupLoad {
    start_time: i64,
    began: Monotonic,
    /// When each client's PINGs stop waiting. PINGs that were pipelined share one deadline.
    ping_deadlines: BTreeMap<ClientId, Monotonic>,
}

impl StartupLoad {
    pub fn new(start_time: i64, began: Monotonic) -> Self {
        Self { start_time, began, ping_deadlines: BTreeMap::new() }
    }

    /// When the load began, in milliseconds since 1970.
    pub fn start_time(&self) -> i64 {
        self.start_time
    }

    /// When the load began, on the monotonic clock.
    pub fn began(&self) -> Monotonic {
        self.began
    }

    /// Returns the wait for this client's PING, or `None` if it has waited long enough.
    pub fn wait_to_ping(&mut self, id: ClientId, now: Monotonic) -> Option<Wait> {
        let deadline = *self.ping_deadlines.entry(id).or_insert(now.plus(MAX_PING_WAIT_MS));
        (now < deadline).then_some(Wait::Loading { deadline: Some(deadline) })
    }

    /// Lets the client's next PING wait anew. Call this when the client has no request left.
    #[inline]
    pub fn forget_ping(&mut self, id: ClientId) {
        self.ping_deadlines.remove(&id);
    }
}
