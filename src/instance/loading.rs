//! The time in which another thread reads the files that the server starts from.

use std::collections::BTreeMap;

use super::Instance;
use crate::clients::{ClientId, Wait};
use crate::keyspace::Keyspace;
use crate::persistence::{Bookmark, Persistence};
use crate::system::clock::Monotonic;

/// A short load should not fail a client's first PING, and a long one must not look dead.
const PING_PATIENCE_MS: u64 = 500;

pub struct Loading {
    /// Milliseconds since 1970.
    pub start_time: i64,
    pub began: Monotonic,
    /// When each client's PINGs, which came together, have waited long enough.
    ping_expiries: BTreeMap<ClientId, Monotonic>,
}

/// All that an instance has got from its files.
pub struct Stock {
    keyspace: Keyspace,
    persistence: Persistence,
    is_partial: bool,
    bookmark: Option<Bookmark>,
}

impl Instance {
    #[inline]
    pub fn loading(&self) -> Option<&Loading> {
        self.loading.as_deref()
    }

    /// Until [`Self::end_loading`], nothing touches the data or the files.
    pub fn begin_loading(&mut self) {
        let loading = Loading {
            start_time: self.now(),
            began: self.monotonic_now(),
            ping_expiries: BTreeMap::new(),
        };
        self.loading = Some(Box::new(loading));
    }

    pub fn into_stock(self, bookmark: Option<Bookmark>) -> Stock {
        let is_partial = self.replication.is_partial;
        Stock { keyspace: self.keyspace, persistence: self.persistence, is_partial, bookmark }
    }

    pub fn end_loading(&mut self, stock: Stock) {
        self.keyspace = stock.keyspace;
        self.persistence = stock.persistence;
        self.replication.is_partial = stock.is_partial;
        self.loading = None;
        self.read_clock();
        // No connection is tried during the load, so the primary's silence counts from here.
        self.begin_link();
        if let Some(bookmark) = stock.bookmark {
            self.return_to(bookmark);
        }
        self.resume_clients();
    }

    /// `None` if a PING has waited long enough.
    pub fn wait_to_ping(&mut self, id: ClientId) -> Option<Wait> {
        let now = self.monotonic_now();
        let expiries = &mut self.loading.as_mut()?.ping_expiries;
        let deadline = *expiries.entry(id).or_insert(now.plus(PING_PATIENCE_MS));
        (now < deadline).then_some(Wait::Loading { deadline: Some(deadline) })
    }

    /// The client has no request left, so its next PING waits anew.
    #[inline]
    pub fn forget_ping(&mut self, id: ClientId) {
        if let Some(loading) = &mut self.loading {
            loading.ping_expiries.remove(&id);
        }
    }
}
