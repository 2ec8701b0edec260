//! Registers clients as listeners, and sends them what they did not just request: Pub/Sub messages,
//! invalidations for client-side caching (tracking), and MONITOR lines.
//!
//! A listener is recorded both in its `Client` and in the server's [`Listeners`]. Handlers change
//! the two only through [`Notifier`], which keeps them in step.

use super::keyspace_events;
use crate::clients::{
    ClientId, Clients, Listeners, Role, StateAtWatch, Topic, Tracking, TrackingOptions,
};
use crate::config::Config;
use crate::formats::resp::Reply;
use crate::keyspace::Event;

/// The listeners, borrowed together with the clients that their messages go to.
pub struct Notifier<'a> {
    listeners: &'a mut Listeners,
    clients: &'a mut Clients,
    config: &'a Config,
}

impl<'a> Notifier<'a> {
    #[inline]
    pub fn new(listeners: &'a mut Listeners, clients: &'a mut Clients, config: &'a Config) -> Self {
        Self { listeners, clients, config }
    }

    pub fn subscribe(&mut self, id: ClientId, topic: Topic, name: &[u8]) {
        self.listeners.subscriptions.add(&mut self.clients[id], topic, name);
    }

    pub fn unsubscribe(&mut self, id: ClientId, topic: Topic, name: &[u8]) {
        self.listeners.subscriptions.remove(&mut self.clients[id], topic, name);
    }

    /// Adds a key to the client's WATCH. `seen` is the key's state at this moment.
    pub fn watch(&mut self, id: ClientId, db: usize, key: &[u8], seen: StateAtWatch) {
        self.listeners.watches.add(id, db, key, seen);
    }

    pub fn unwatch_all(&mut self, id: ClientId) {
        self.listeners.watches.remove_all(id);
    }

    pub fn enable_tracking(&mut self, id: ClientId, options: TrackingOptions) {
        self.listeners.tracking.enable(&mut self.clients[id], options);
    }

    pub fn disable_tracking(&mut self, id: ClientId) {
        self.listeners.tracking.disable(&mut self.clients[id]);
    }

    /// Makes the client a monitor, unless it is one already or is part of a replication link.
    pub fn add_monitor(&mut self, id: ClientId) {
        if self.clients[id].role == Role::Normal {
            self.clients[id].role = Role::Monitor;
            self.listeners.monitors.push(id);
        }
    }

    /// Discards the client's open MULTI, and ends everything that it listens to.
    pub fn detach(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        client.transaction = None;
        self.listeners.remove(client);
    }

    /// Arranges for the client to get an invalidation when any of `keys` changes.
    pub fn track_reads(&mut self, id: ClientId, keys: &[&[u8]]) {
        for key in keys {
            self.listeners.tracking.record_read(self.clients, self.config, id, key);
        }
    }

    /// Tells the client not to cache `keys`, because its reply shows them as they were before a
    /// change.
    pub fn invalidate_reply(&mut self, id: ClientId, keys: &[&[u8]]) {
        Tracking::invalidate_reply(self.clients, self.config, id, keys);
    }

    /// Appends to `replies` the messages for the client whose requests are running. They were held
    /// back so as not to land inside a reply, so call this between two replies.
    #[inline]
    pub fn deliver_deferred(&mut self, replies: &mut Reply) {
        self.clients.deliver_deferred(replies);
    }

    /// Sends the client an out-of-band message.
    pub fn push(&mut self, id: ClientId, push: &Reply) {
        self.clients.push(id, push.bytes(), self.config);
    }

    pub fn push_to_monitors(&mut self, line: &Reply) {
        for &monitor in &self.listeners.monitors {
            self.clients.push(monitor, line.bytes(), self.config);
        }
    }

    /// Delivers a message to the subscribers on this server only. Returns the number of deliveries.
    pub fn deliver(&mut self, channel: &[u8], message: &[u8]) -> usize {
        self.listeners.subscriptions.publish(self.clients, self.config, channel, message)
    }

    /// Tells WATCH, tracking and keyspace notifications of an event on one key. `members` are those
    /// that it concerns, if they were recorded, and `now` is in milliseconds since 1970.
    pub(in crate::instance) fn announce_key(
        &mut self,
        db: usize,
        key: &[u8],
        event: Event,
        members: &[Vec<u8>],
        now: i64,
    ) {
        if event != Event::Keymiss {
            // `seen` is the key's state at the WATCH. Deleting what had already expired then is no
            // change for that watcher.
            self.listeners.watches.mark_key_dirty(db, key, |seen| match event {
                Event::Sexpired => seen.has_lost_member(now),
                Event::Expired | Event::Evicted | Event::Del | Event::Srem => seen.existed,
                _ => true,
            });
            // NOLOOP hides a client's own changes, but an expiry or eviction has no author.
            let has_no_author = matches!(event, Event::Expired | Event::Sexpired | Event::Evicted);
            let author = if has_no_author { None } else { self.clients.current() };
            self.listeners.tracking.invalidate(self.clients, self.config, key, author);
        }
        let wanted = self.config.notify_keyspace_events;
        keyspace_events::for_each_message(wanted, db, key, event, members, |channel, message| {
            self.deliver(channel, message);
        });
    }
}
