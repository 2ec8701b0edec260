//! Window-based flow control (backpressure) for active expiry, the background deletion of expired
//! keys and members.
//!
//! Active expiry can produce messages much faster than a client reads them, which would get the
//! client disconnected for exceeding its output buffer limit. So each receiver of keyspace
//! notifications, invalidations or the replication stream has a *window*: the number of bytes of
//! such messages that may be unread, which is well below that limit. Active expiry pauses while its
//! messages fill the window of a receiver that is still reading.

use std::collections::BTreeMap;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::system::clock::Monotonic;

/// A receiver that has taken no output for this long counts as stopped, and expiry does not wait
/// for it. A full socket accepts more output only after its peer has read some hundred kilobytes,
/// so even a slow reader seems silent for a second or two.
const STOPPED_AFTER_MS: u64 = 3000;
/// The window is the receiver's lowest limit divided by this. The rest is left for other messages.
const WINDOWS_PER_LIMIT: usize = 4;

/// Tracks how many bytes from active expiry each client has yet to read.
#[derive(Default)]
pub(super) struct Pacing {
    /// The current time while active expiry is sending its messages, and otherwise `None`.
    sending_at: Option<Monotonic>,
    unread_by_client: BTreeMap<ClientId, UnreadExpiryMessages>,
}

/// The messages from active expiry that one receiver has not taken yet.
struct UnreadExpiryMessages {
    bytes: usize,
    /// When the receiver last took output, or else when the first of these messages was sent.
    last_progress: Monotonic,
}

impl Pacing {
    /// Counts `len` bytes that were pushed to a client, if active expiry is sending them.
    #[inline]
    pub fn note_push(&mut self, id: ClientId, len: usize) {
        if let Some(now) = self.sending_at {
            self.unread_by_client
                .entry(id)
                .or_insert(UnreadExpiryMessages { bytes: 0, last_progress: now })
                .bytes += len;
        }
    }

    pub fn forget(&mut self, id: ClientId) {
        self.unread_by_client.remove(&id);
    }
}

impl Clients {
    /// With `Some` of the current time, attributes all messages pushed from here on to active
    /// expiry. `None` ends that.
    pub fn set_expiry_sending(&mut self, now: Option<Monotonic>) {
        self.pacing.sending_at = now;
    }

    /// Notes that the socket has taken `len` bytes. Call it before they leave the client's output
    /// buffer.
    ///
    /// Expiry's messages are assumed to be spread evenly among the others, so their count shrinks
    /// by the same fraction as the buffer. A client that is busy with other output thus does not
    /// stop expiry altogether.
    #[inline]
    pub fn note_output_taken(&mut self, id: ClientId, len: usize, now: Monotonic) {
        let Some(unread) = self.pacing.unread_by_client.get_mut(&id) else { return };
        let buffered = self.connected[id.slot].output_buffer.len().max(1);
        let still_unread =
            unread.bytes as u128 * buffered.saturating_sub(len) as u128 / buffered as u128;
        *unread = UnreadExpiryMessages { bytes: still_unread as usize, last_progress: now };
        if still_unread == 0 {
            self.pacing.forget(id);
        }
    }

    /// Returns true if active expiry has filled the window of a receiver that is still reading.
    pub fn is_expiry_window_full(&self, config: &Config, now: Monotonic) -> bool {
        self.pacing.unread_by_client.iter().any(|(&id, unread)| {
            now.since(unread.last_progress) < STOPPED_AFTER_MS
                && self[id].closing.is_none()
                && unread.bytes > window(&self[id], config)
        })
    }
}

/// Returns the client's window in bytes, which is practically unlimited if no limit applies to it.
fn window(client: &Client, config: &Config) -> usize {
    let push_limit = client.limit_on_pushes(config);
    let limits = [push_limit.hard, push_limit.soft, config.client_memory_limits().all];
    limits.into_iter().filter(|&limit| limit > 0).min().unwrap_or(usize::MAX) / WINDOWS_PER_LIMIT
}
