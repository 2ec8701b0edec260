//! Client-side caching: remembers who read which key, and tells them when it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use bytes::Bytes;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::formats::resp::{Protocol, Reply};

const INVALIDATION_CHANNEL: &str = "__redis__:invalidate";
/// Bounds the table where its keys are few but long.
const MAX_KEY_BYTES: usize = 256 << 20;
/// Bounds how long a lowered limit keeps clients waiting at a time.
const KEYS_PER_STEP: usize = 2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TrackingMode {
    #[default]
    Reads,
    OptIn,
    OptOut,
    Broadcast,
}

/// One client's settings.
#[derive(Debug, Default)]
pub struct Tracker {
    pub mode: TrackingMode,
    pub prefixes: BTreeSet<Bytes>,
    pub no_loop: bool,
    pub redirect: Option<ClientId>,
    /// CLIENT CACHING made an exception for the next command.
    pub exception: bool,
}

impl Tracker {
    pub fn wants_reads(&self) -> bool {
        match self.mode {
            TrackingMode::Reads => true,
            TrackingMode::OptIn => self.exception,
            TrackingMode::OptOut => !self.exception,
            TrackingMode::Broadcast => false,
        }
    }
}

#[derive(Default)]
pub struct Tracking {
    clients: BTreeSet<ClientId>,
    /// Sorted lists, which may still name clients that have gone.
    readers: BTreeMap<Bytes, Vec<ClientId>>,
    key_bytes: usize,
    /// Where the next [`Self::sweep`] goes on.
    swept_to: Option<Bytes>,
    by_prefix: BTreeMap<Bytes, BTreeSet<ClientId>>,
    /// The keys of the running request, as one message for each prefix of each client.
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

    pub fn enable(&mut self, client: &mut Client, mut tracker: Tracker) {
        for prefix in &tracker.prefixes {
            self.by_prefix.entry(prefix.clone()).or_default().insert(client.id);
        }
        if let Some(earlier) = client.tracker.take() {
            // The earlier prefixes can be many, so the new ones join them.
            let new = std::mem::replace(&mut tracker.prefixes, earlier.prefixes);
            tracker.prefixes.extend(new);
        }
        client.tracker = Some(Box::new(tracker));
        self.clients.insert(client.id);
    }

    pub fn disable(&mut self, client: &mut Client) {
        let Some(tracker) = client.tracker.take() else { return };
        for prefix in tracker.prefixes {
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

    /// Over `tracking-table-max-keys`, other keys are invalidated to make room.
    pub fn remember(&mut self, clients: &mut Clients, config: &Config, id: ClientId, key: &[u8]) {
        if let Some(readers) = self.readers.get_mut(key) {
            if readers.len() == readers.capacity() {
                readers.retain(|reader| self.clients.contains(reader));
            }
            if let Err(at) = readers.binary_search(&id) {
                readers.insert(at, id);
            }
            return;
        }
        let max_keys = config.tracking_table_max_keys;
        // After the limit was lowered, only one key goes here; `shrink` removes the excess.
        let most = self.readers.len().max(max_keys);
        while (max_keys > 0 && self.readers.len() >= most) || self.key_bytes > MAX_KEY_BYTES {
            // The victim is the next key in order, which is about as fair as a random one.
            let after = self.readers.range::<[u8], _>((Bound::Excluded(key), Bound::Unbounded));
            let Some((victim, _)) = after.chain(&self.readers).next() else { break };
            self.invalidate_readers(clients, config, &victim.clone(), None);
        }
        self.key_bytes += key.len();
        self.readers.insert(Bytes::copy_from_slice(key), vec![id]);
    }

    /// Invalidates some of the keys over the limit, and tells whether more are over it.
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

    /// Looks at the next `count` keys that clients have read, and invalidates those that `are_stale`.
    /// After the last key it starts again.
    pub fn sweep(
        &mut self,
        clients: &mut Clients,
        config: &Config,
        count: usize,
        are_stale: impl Fn(&[u8]) -> bool,
    ) {
        let start = self.swept_to.take().map_or(Bound::Unbounded, Bound::Excluded);
        let next = self.readers.range((start, Bound::Unbounded)).take(count);
        let keys: Vec<_> = next.map(|(key, _)| key.clone()).collect();
        for key in keys.iter().filter(|key| are_stale(key)) {
            self.invalidate_readers(clients, config, key, None);
        }
        self.swept_to = keys.into_iter().nth(count - 1);
    }

    /// `author` is the client whose command changed the key.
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

    /// For a client whose reply shows the keys as they were before a change.
    pub fn invalidate_reply(clients: &mut Clients, config: &Config, id: ClientId, keys: &[&[u8]]) {
        if clients[id]
            .tracker
            .as_ref()
            .is_some_and(|tracker| tracker.wants_reads() || tracker.mode == TrackingMode::Broadcast)
        {
            // One message for each key: redis-py's cache fails on two keys of one cached reply.
            for key in keys {
                notify(clients, config, id, |push| push.bulks([key]));
            }
        }
    }

    #[inline]
    pub fn has_broadcasts(&self) -> bool {
        !self.broadcasts.is_empty()
    }

    pub fn send_broadcasts(&mut self, clients: &mut Clients, config: &Config) {
        for ((_, id), keys) in std::mem::take(&mut self.broadcasts) {
            notify(clients, config, id, |push| push.bulks(&keys));
        }
    }

    pub fn invalidate_all(&mut self, clients: &mut Clients, config: &Config) {
        self.forget_readers();
        for &id in &self.clients {
            notify(clients, config, id, Reply::null);
        }
    }

    fn forget_readers(&mut self) {
        self.key_bytes = 0;
        if !self.readers.is_empty() {
            crate::engine::runtime::disposal::dispose(std::mem::take(&mut self.readers));
        }
    }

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
                .tracker
                .as_ref()
                .is_some_and(|tracker| tracker.mode == TrackingMode::Broadcast);
            if !broadcast && !is_own_change(&clients[id], author) {
                notify(clients, config, id, |push| push.bulks([key]));
            }
        }
    }
}

fn is_own_change(client: &Client, author: Option<ClientId>) -> bool {
    author == Some(client.id) && client.tracker.as_ref().is_some_and(|tracker| tracker.no_loop)
}

/// RESP2 has no pushes, so there only a subscriber that is redirected to can be told.
fn notify(
    clients: &mut Clients,
    config: &Config,
    id: ClientId,
    write_keys: impl FnOnce(&mut Reply),
) {
    let Some(tracker) = clients.get_mut(id).and_then(|client| client.tracker.as_ref()) else {
        return;
    };
    let redirect = tracker.redirect;
    let receiver = redirect.filter(|&target| clients.contains(target)).unwrap_or(id);
    let mut push = Reply::new(clients[receiver].protocol);
    match (push.protocol, redirect) {
        (Protocol::Resp3, Some(gone)) if gone != receiver => {
            push.push(2);
            push.bulk("tracking-redir-broken");
            push.count(gone.number as usize);
        }
        (Protocol::Resp3, _) => {
            push.push(2);
            push.bulk("invalidate");
            write_keys(&mut push);
        }
        (Protocol::Resp2, _) if redirect == Some(receiver) && clients[receiver].is_subscriber() => {
            push.push(3);
            push.bulk("message");
            push.bulk(INVALIDATION_CHANNEL);
            write_keys(&mut push);
        }
        (Protocol::Resp2, _) => return,
    }
    clients.push(receiver, push.bytes(), config);
}
