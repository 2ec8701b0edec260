//! Pub/Sub: the registry of subscriptions, and the delivery of published messages to this server's
//! clients.
//!
//! Each subscription is stored twice: here by name, for publishing, and in its [`Client`], for
//! listing and cleanup. The methods of [`Subscriptions`] keep the two in step.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::formats::resp::{Protocol, Reply};
use crate::formats::text::Glob;

/// The kind of a subscription. Each kind has its own namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A channel, from SUBSCRIBE.
    Channel,
    /// A glob pattern of channels, from PSUBSCRIBE.
    Pattern,
    /// A channel of sharded Pub/Sub, from SSUBSCRIBE. No pattern matches these.
    ShardChannel,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

/// The subscriptions of all clients.
#[derive(Default)]
pub struct Subscriptions {
    /// For each [`Topic`], the subscribers of each name. A name without subscribers is removed.
    by_topic: [BTreeMap<Bytes, BTreeSet<ClientId>>; 3],
}

impl Client {
    /// Returns the channels or patterns of this kind that the client is subscribed to.
    pub fn topics(&self, topic: Topic) -> &BTreeSet<Bytes> {
        static NONE: BTreeSet<Bytes> = BTreeSet::new();
        self.topics.as_ref().map_or(&NONE, |topics| &topics[topic as usize])
    }
}

impl Subscriptions {
    /// Returns each channel or pattern of this kind, with its subscribers.
    pub fn subscribers(&self, topic: Topic) -> &BTreeMap<Bytes, BTreeSet<ClientId>> {
        &self.by_topic[topic as usize]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_topic.iter().all(BTreeMap::is_empty)
    }

    pub fn add(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        let name = Bytes::copy_from_slice(name);
        self.by_topic[topic as usize].entry(name.clone()).or_default().insert(client.id);
        client.topics.get_or_insert_default()[topic as usize].insert(name);
    }

    pub fn remove(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        if let Some(topics) = &mut client.topics {
            topics[topic as usize].remove(name);
        }
        client.topics.take_if(|topics| topics.iter().all(BTreeSet::is_empty));
        let by_name = &mut self.by_topic[topic as usize];
        let Some(clients) = by_name.get_mut(name) else { return };
        clients.remove(&client.id);
        if clients.is_empty() {
            by_name.remove(name);
        }
    }

    pub fn remove_all(&mut self, client: &mut Client) {
        let Some(topics) = client.topics.take() else { return };
        for (topic, names) in Topic::ALL.into_iter().zip(*topics) {
            for name in names {
                self.remove(client, topic, &name);
            }
        }
    }

    /// Sends `message` to the subscribers of `channel` and of each pattern that matches it. Returns
    /// the number of deliveries.
    pub fn publish(
        &self,
        clients: &mut Clients,
        config: &Config,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let mut count = 0;
        if let Some(subscribers) = self.subscribers(Topic::Channel).get(channel) {
            count += deliver(clients, config, subscribers, &[b"message", channel, message]);
        }
        for (pattern, subscribers) in self.subscribers(Topic::Pattern) {
            if Glob(pattern).matches(channel) {
                let words = [b"pmessage", &pattern[..], channel, message];
                count += deliver(clients, config, subscribers, &words);
            }
        }
        count
    }

    /// Does the same as [`Self::publish`] for a shard channel (SPUBLISH).
    pub fn publish_in_shard(
        &self,
        clients: &mut Clients,
        config: &Config,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let Some(subscribers) = self.subscribers(Topic::ShardChannel).get(channel) else {
            return 0;
        };
        deliver(clients, config, subscribers, &[b"smessage", channel, message])
    }
}

/// Pushes `words` to each subscriber, encoding them once per protocol version. Returns the number
/// of subscribers.
fn deliver(
    clients: &mut Clients,
    config: &Config,
    subscribers: &BTreeSet<ClientId>,
    words: &[&[u8]],
) -> usize {
    let mut by_protocol = [None, None];
    for &id in subscribers {
        let protocol = clients[id].protocol;
        let message =
            by_protocol[protocol as usize].get_or_insert_with(|| encode_push(words, protocol));
        clients.push(id, message.bytes(), config);
    }
    subscribers.len()
}

/// Encodes `words` as a push message.
fn encode_push(words: &[&[u8]], protocol: Protocol) -> Reply {
    let mut message = Reply::new(protocol);
    message.push_message(words.len());
    for word in words {
        message.bulk(word);
    }
    message
}
