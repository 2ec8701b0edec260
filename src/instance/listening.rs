//! What listeners are told that is no change to the data.

use super::Instance;
use crate::clients::{ClientId, Tracking};
use crate::cluster::bus::Path;
use crate::formats::resp::Reply;

impl Instance {
    /// Replicas publish it too, and in cluster mode every node. Returns the number of deliveries here.
    pub fn publish(&mut self, channel: &[u8], message: &[u8]) -> usize {
        if self.config.cluster_enabled && self.replication.is_replica() && !self.is_replaying {
            self.relay_published(None, &Path::default(), channel, message);
        } else if self.replication.records_writes() {
            self.keyspace.journal.forward(&[b"PUBLISH", channel, message]);
        }
        self.listeners.subscriptions.publish(&mut self.clients, &self.config, channel, message)
    }

    /// As [`Self::publish`], on a shard's channel.
    pub fn publish_in_shard(&mut self, channel: &[u8], message: &[u8]) -> usize {
        if self.replication.records_writes() {
            self.keyspace.journal.forward(&[b"SPUBLISH", channel, message]);
        }
        let subscriptions = &self.listeners.subscriptions;
        subscriptions.publish_in_shard(&mut self.clients, &self.config, channel, message)
    }

    /// The client is to be told when any of `keys` changes.
    pub fn track_reads(&mut self, id: ClientId, keys: &[&[u8]]) {
        for key in keys {
            self.listeners.tracking.remember(&mut self.clients, &self.config, id, key);
        }
    }

    /// The client's reply shows these keys as they were before a change, so it must not cache them.
    pub fn invalidate_reply(&mut self, id: ClientId, keys: &[&[u8]]) {
        Tracking::invalidate_reply(&mut self.clients, &self.config, id, keys);
    }

    pub fn push(&mut self, id: ClientId, push: &Reply) {
        self.clients.push(id, push.bytes(), &self.config);
    }

    pub fn push_to_monitors(&mut self, line: &Reply) {
        for &monitor in &self.listeners.monitors {
            self.clients.push(monitor, line.bytes(), &self.config);
        }
    }
}
