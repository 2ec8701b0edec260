//! Publish and subscribe.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{Client, ClientId, Clients};
use crate::config::Config;
use crate::resp::{Protocol, Reply};
use crate::text::Glob;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
}

#[derive(Default)]
pub struct Subscriptions {
    by_topic: [BTreeMap<Bytes, BTreeSet<ClientId>>; 2],
}

impl Client {
    pub fn topics(&self, topic: Topic) -> &BTreeSet<Bytes> {
        &self.topics[topic as usize]
    }
}

impl Subscriptions {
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
        client.topics[topic as usize].insert(name);
    }

    pub fn remove(&mut self, client: &mut Client, topic: Topic, name: &[u8]) {
        client.topics[topic as usize].remove(name);
        let by_name = &mut self.by_topic[topic as usize];
        let Some(clients) = by_name.get_mut(name) else { return };
        clients.remove(&client.id);
        if clients.is_empty() {
            by_name.remove(name);
        }
    }

    pub fn remove_all(&mut self, client: &mut Client) {
        for topic in [Topic::Channel, Topic::Pattern] {
            for name in std::mem::take(&mut client.topics[topic as usize]) {
                self.remove(client, topic, &name);
            }
        }
    }

    /// Returns the number of deliveries.
    pub fn publish(
        &self,
        clients: &mut Clients,
        config: &Config,
        channel: &[u8],
        message: &[u8],
    ) -> usize {
        let mut deliver = |subscribers: &BTreeSet<ClientId>, words: &[&[u8]]| {
            let mut by_protocol = [None, None];
            for &id in subscribers {
                let protocol = clients[id].protocol;
                let push =
                    by_protocol[protocol as usize].get_or_insert_with(|| push_of(words, protocol));
                clients.push(id, push.bytes(), config);
            }
            subscribers.len()
        };
        let direct = self.subscribers(Topic::Channel).get(channel);
        let mut count =
            direct.map_or(0, |subscribers| deliver(subscribers, &[b"message", channel, message]));
        for (pattern, subscribers) in self.subscribers(Topic::Pattern) {
            if Glob(pattern).matches(channel) {
                count += deliver(subscribers, &[b"pmessage", pattern, channel, message]);
            }
        }
        count
    }
}

fn push_of(words: &[&[u8]], protocol: Protocol) -> Reply {
    let mut push = Reply::new(protocol);
    push.push(words.len());
    for word in words {
        push.bulk(word);
    }
    push
}
