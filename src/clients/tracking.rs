//! Server-assisted client-side caching (CLIENT TRACKING): sends invalidation messages to the
//! clients that may have cached a key.
//!
//! In the default mode, the *tracking table* remembers which clients have read each key. A change
//! to the key notifies them once and removes the entry. The table is bounded, and evicts a key by
//! invalidating it early. In broadcast mode, nothing is remembered, and a client is told of every
//! changed key that starts with one of its prefixes.
//!
//! As in Redis, keys are tracked by name alone, whatever their database.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use bytes::Bytes;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::formats::resp::{Protocol, Reply};

/// The Pub/Sub channel on which RESP2 clients receive invalidations.
const INVALIDATION_CHANNEL: &str = "__redis__:invalidate";
/// The maximum total length of the keys in the tracking table. It bounds the table where keys are
/// few but long.
const MAX_KEY_BYTES: usize = 256 << 20;
/// The maximum number of keys that one call of [`Tracking::shrink`] evicts, so that lowering the
/// limit does not stall clients.
const KEYS_PER_STEP: usize = 2000;

/// Which keys a client is told about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TrackingMode {
    /// Every key that it reads.
    #[default]
    Reads,
    /// OPTIN: only the keys read by a command that follows `CLIENT CACHING yes`.
    OptIn,
    /// OPTOUT: every key that it reads, except by a command that follows `CLIENT CACHING no`.
    OptOut,
    /// BCAST: every key that starts with one of its prefixes.
    Broadcast,
}

/// One client's CLIENT TRACKING settings.
#[derive(Debug, Default)]
pub struct TrackingOptions {
    pub mode: TrackingMode,
    /// The key prefixes for broadcast mode.
    pub prefixes: BTreeSet<Bytes>,
    /// NOLOOP: the client is not told of its own changes.
    pub no_loop: bool,
    /// REDIRECT: the client that receives the invalidations instead.
    pub redirect: Option<ClientId>,
    /// Whether CLIENT CACHING has made an exception to OPTIN or OPTOUT for the next command.
    pub has_exception: bool,
}

impl TrackingOptions {
    /// Returns true if the keys that the current command reads must be remembered.
    pub fn wants_reads(&self) -> bool {
        match self.mode {
            TrackingMode::Reads => true,
            TrackingMode::OptIn => self.has_exception,
            TrackingMode::OptOut => !self.has_exception,
            TrackingMode::Broadcast => false,
        }
    }
}

/// The tracking state of all clients.
#[derive(Default)]
pub struct Tracking {
    /// The clients that have tracking on.
    clients: BTreeSet<ClientId>,
    /// The tracking table: for each key, the sorted ids of the clients that have read it. They may
    /// include clients that have disconnected or stopped tracking.
    readers: BTreeMap<Bytes, Vec<ClientId>>,
    /// The total length of the keys in `readers`.
    key_bytes: usize,
    /// The key after which the next [`Self::sweep`] continues.
    swept_to: Option<Bytes>,
    /// The broadcast clients of each prefix.
    by_prefix: BTreeMap<Bytes, BTreeSet<ClientId>>,
    /// The keys that the running request has changed. They are sent as one message for each prefix
    /// of each client.
    broadcasts: BTreeMap<(Bytes, ClientId), BTreeSet<Vec<u8>>>,
}

impl Tracking {
    #[inline]
    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub fn key_count(&self) -> usize {
        self.readers.len()
    }

    pub fn prefix_count(&self) -> usize {
        self.by_prefix.len()
    }

    /// Turns tracking on for `client`, or replaces its settings. Prefixes are added to those that
    /// it has.
    pub fn enable(&mut self, client: &mut Client, mut settings: TrackingOptions) {
        for prefix in &settings.prefixes {
            self.by_prefix.entry(prefix.clone()).or_default().insert(client.id);
        }
        if let Some(earlier) = client.tracking.take() {
            // There may be many earlier prefixes, so the new ones are inserted into their set.
            let new = std::mem::replace(&mut settings.prefixes, earlier.prefixes);
            settings.prefixes.extend(new);
        }
        client.tracking = Some(Box::new(settings));
        self.clients.insert(client.id);
    }

    pub fn disable(&mut self, client: &mut Client) {
        let Some(settings) = client.tracking.take() else { return };
        for prefix in settings.prefixes {
            let Some(ids) = self.by_prefix.get_mut(&prefix) else { continue };
            ids.remove(&client.id);
            if ids.is_empty() {
                self.by_prefix.remove(&prefix);
            }
        }
        self.clients.remove(&client.id);
        if self.clients.is_empty() {
            self.forget_readers();
        }
    }

    /// Records that client `id` has read `key`. If the table is at `tracking-table-max-keys` or
    /// `MAX_KEY_BYTES`, other keys are invalidated to make space.
    pub fn record_read(
        &mut self,
        clients: &mut Clients,
        config: &Config,
        id: ClientId,
        key: &[u8],
    ) {
        if let Some(readers) = self.readers.get_mut(key) {
            // Before the list grows, drop the clients that no longer track.
            if readers.len() == readers.capacity() {
                readers.retain(|reader| self.clients.contains(reader));
            }
            if let Err(at) = readers.binary_search(&id) {
                readers.insert(at, id);
            }
            return;
        }
        let max_keys = config.tracking_table_max_keys;
        // If the limit was lowered, only one key is evicted here, and `shrink` removes the excess.
        let limit = self.readers.len().max(max_keys);
        while (max_keys > 0 && self.readers.len() >= limit) || self.key_bytes > MAX_KEY_BYTES {
            // The victim is the next key after `key` in sorted order, wrapping around, which is
            // about as fair as a random one.
            let after = self.readers.range::<[u8], _>((Bound::Excluded(key), Bound::Unbounded));
            let Some((victim, _)) = after.chain(&self.readers).next() else { break };
            self.invalidate_readers(clients, config, &victim.clone(), None);
        }
        self.key_bytes += key.len();
        self.readers.insert(Bytes::copy_from_slice(key), vec![id]);
    }

    /// Invalidates some of the keys in excess of `tracking-table-max-keys`. Returns true if an
    /// excess remains.
    pub fn shrink(&mut self, clients: &mut Clients, config: &Config) -> bool {
        let max_keys = config.tracking_table_max_keys;
        if max_keys == 0 {
            return false;
        }
        let excess = self.readers.len().saturating_sub(max_keys);
        let victims: Vec<_> =
            self.readers.keys().take(excess.min(KEYS_PER_STEP)).cloned().collect();
        for victim in &victims {
            self.invalidate_readers(clients, config, victim, None);
        }
        excess > KEYS_PER_STEP
    }

    /// Examines the next `count` keys of the tracking table, and invalidates those for which
    /// `is_stale` returns true. After the last key it starts over. `count` must not be 0. The
    /// caller uses this for keys whose data has expired and is not yet deleted: only the deletion
    /// would invalidate them, and it may come much later.
    pub fn sweep(
        &mut self,
        clients: &mut Clients,
        config: &Config,
        count: usize,
        is_stale: impl Fn(&[u8]) -> bool,
    ) {
        let start = self.swept_to.take().map_or(Bound::Unbounded, Bound::Excluded);
        let next = self.readers.range((start, Bound::Unbounded)).take(count);
        let keys: Vec<_> = next.map(|(key, _)| key.clone()).collect();
        for key in keys.iter().filter(|key| is_stale(key)) {
            self.invalidate_readers(clients, config, key, None);
        }
        // With fewer than `count` keys left this is `None`, so the next sweep starts over.
        self.swept_to = keys.into_iter().nth(count - 1);
    }

    /// Handles a change to `key`: notifies its readers at once, and queues it for
    /// [`Self::send_broadcasts`]. `author` is the client whose command changed the key, if any.
    pub fn invalidate(
        &mut self,
        clients: &mut Clients,
        config: &Config,
        key: &[u8],
        author: Option<ClientId>,
    ) {
        self.invalidate_readers(clients, config, key, author);
        for (prefix, ids) in self.by_prefix.iter().filter(|(prefix, _)| key.starts_with(prefix)) {
            for &id in ids.iter().filter(|&&id| !is_own_change(&clients[id], author)) {
                self.broadcasts.entry((prefix.clone(), id)).or_default().insert(key.to_vec());
            }
        }
    }

    /// Tells client `id` not to cache `keys`, because the reply that it is getting shows them as
    /// they were before a change.
    pub fn invalidate_reply(clients: &mut Clients, config: &Config, id: ClientId, keys: &[&[u8]]) {
        if clients[id].tracking.as_ref().is_some_and(|settings| {
            settings.wants_reads() || settings.mode == TrackingMode::Broadcast
        }) {
            // Each key gets its own message, because redis-py's cache fails on a message with two
            // keys of one cached reply.
            for key in keys {
                notify(clients, config, id, |message| message.bulk_array([key]));
            }
        }
    }

    #[inline]
    pub fn has_broadcasts(&self) -> bool {
        !self.broadcasts.is_empty()
    }

    /// Sends the keys that [`Self::invalidate`] has queued for broadcast clients.
    pub fn send_broadcasts(&mut self, clients: &mut Clients, config: &Config) {
        for ((_, id), keys) in std::mem::take(&mut self.broadcasts) {
            notify(clients, config, id, |message| message.bulk_array(&keys));
        }
    }

    /// Tells every tracking client to drop its whole cache, as after FLUSHALL.
    pub fn invalidate_all(&mut self, clients: &mut Clients, config: &Config) {
        self.forget_readers();
        for &id in &self.clients {
            notify(clients, config, id, Reply::null);
        }
    }

    /// Empties the tracking table, and frees it in the background.
    fn forget_readers(&mut self) {
        self.key_bytes = 0;
        if !self.readers.is_empty() {
            crate::engine::runtime::disposal::dispose(std::mem::take(&mut self.readers));
        }
    }

    /// Removes `key` from the tracking table, and notifies the clients that had read it. `author`
    /// is the client that changed the key. It is `None` if no client did, as when the key is
    /// evicted from the table.
    fn invalidate_readers(
        &mut self,
        clients: &mut Clients,
        config: &Config,
        key: &[u8],
        author: Option<ClientId>,
    ) {
        let Some(readers) = self.readers.remove(key) else { return };
        self.key_bytes -= key.len();
        for id in readers.into_iter().filter(|id| self.clients.contains(id)) {
            let broadcast = clients[id]
                .tracking
                .as_ref()
                .is_some_and(|settings| settings.mode == TrackingMode::Broadcast);
            if !broadcast && !is_own_change(&clients[id], author) {
                notify(clients, config, id, |message| message.bulk_array([key]));
            }
        }
    }
}

/// Returns true if `client` made the change itself and has set NOLOOP.
fn is_own_change(client: &Client, author: Option<ClientId>) -> bool {
    author == Some(client.id) && client.tracking.as_ref().is_some_and(|settings| settings.no_loop)
}

/// Sends an invalidation for client `id`, to that client or to the target of its redirection.
/// `write_keys` encodes the list of keys.
///
/// RESP2 has no push messages, so in RESP2 only the target of a redirection can be told, and only
/// while it is a subscriber.
fn notify(
    clients: &mut Clients,
    config: &Config,
    id: ClientId,
    write_keys: impl FnOnce(&mut Reply),
) {
    let Some(settings) = clients.get_mut(id).and_then(|client| client.tracking.as_ref()) else {
        return;
    };
    let redirect = settings.redirect;
    let receiver = redirect.filter(|&target| clients.contains(target)).unwrap_or(id);
    let mut message = Reply::new(clients[receiver].protocol);
    match (message.protocol, redirect) {
        // The target of the redirection has disconnected, so the client is told that instead.
        (Protocol::Resp3, Some(gone)) if gone != receiver => {
            message.push_message(2);
            message.bulk("tracking-redir-broken");
            message.count(gone.number as usize);
        }
        (Protocol::Resp3, _) => {
            message.push_message(2);
            message.bulk("invalidate");
            write_keys(&mut message);
        }
        (Protocol::Resp2, _) if redirect == Some(receiver) && clients[receiver].is_subscriber() => {
            message.push_message(3);
            message.bulk("message");
            message.bulk(INVALIDATION_CHANNEL);
            write_keys(&mut message);
        }
        (Protocol::Resp2, _) => return,
    }
    clients.push(receiver, message.bytes(), config);
}
