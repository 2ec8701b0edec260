//! Flow control for background expiry, which can announce keys much faster than a client reads.
//!
//! Each receiver of notifications, invalidations or the replication stream has a window, which lies
//! well below its output buffer limit. Expiry waits while its messages fill the window of a receiver
//! that is still reading.

use std::collections::BTreeMap;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::system::clock::Monotonic;

/// A receiver that has taken no output for this long has stopped, and is not waited for. A socket
/// asks for more only after some hundred kilobytes, so a slow reader seems silent for a second or two.
const STOPPED_AFTER_MS: u64 = 3000;
/// The window is this part of the receiver's lowest limit. The rest is left for other messages.
const WINDOWS_PER_LIMIT: usize = 4;

#[derive(Default)]
pub(super) struct Pacing {
    /// Present while expiry is sending its messages.
    sending_at: Option<Monotonic>,
    backlogs: BTreeMap<ClientId, Backlog>,
}

/// The messages from expiry that one receiver has not taken yet.
struct Backlog {
    bytes: usize,
    last_progress: Monotonic,
}

impl Pacing {
    #[inline]
    pub fn note_push(&mut self, id: ClientId, len: usize) {
        if let Some(now) = self.sending_at {
            self.backlogs.entry(id).or_insert(Backlog { bytes: 0, last_progress: now }).bytes +=
                len;
        }
    }

    pub fn forget(&mut self, id: ClientId) {
        self.backlogs.remove(&id);
    }
}

impl Clients {
    /// With a time, what is pushed from now on comes from expiry. `None` ends that.
    pub fn set_expiry_sending(&mut self, now: Option<Monotonic>) {
        self.pacing.sending_at = now;
    }

    /// Before `len` bytes leave the client's outbox. Expiry's messages are taken to be spread evenly
    /// among the others, so that a client which is busy with those does not stop expiry altogether.
    #[inline]
    pub fn note_output_taken(&mut self, id: ClientId, len: usize, now: Monotonic) {
        let Some(backlog) = self.pacing.backlogs.get_mut(&id) else { return };
        let waiting = self.connected[id.slot].outbox.len().max(1);
        let kept = backlog.bytes as u128 * waiting.saturating_sub(len) as u128 / waiting as u128;
        *backlog = Backlog { bytes: kept as usize, last_progress: now };
        if kept == 0 {
            self.pacing.forget(id);
        }
    }

    /// Whether expiry has filled the window of a receiver that is still reading.
    pub fn is_expiry_window_full(&self, config: &Config, now: Monotonic) -> bool {
        self.pacing.backlogs.iter().any(|(&id, backlog)| {
            now.since(backlog.last_progress) < STOPPED_AFTER_MS
                && self[id].closing.is_none()
                && backlog.bytes > window(&self[id], config)
        })
    }
}

fn window(client: &Client, config: &Config) -> usize {
    let own = client.limit_on_pushes(config);
    let limits = [own.hard, own.soft, config.client_memory_limits().all];
    limits.into_iter().filter(|&limit| limit > 0).min().unwrap_or(usize::MAX) / WINDOWS_PER_LIMIT
}
