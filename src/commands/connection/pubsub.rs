//! Handlers for the Pub/Sub commands: subscribing, unsubscribing, publishing and `PUBSUB`.
//!
//! A client can subscribe to three kinds of [`Topic`]: channels, glob patterns over channel names,
//! and Redis Cluster's shard channels. Shard channels are a namespace of their own, which patterns
//! do not match. The subscriptions are stored, and messages delivered, in `clients`.

use crate::clients::{ReplyMode, Topic};
use crate::commands::common::{Error, Outcome, Words, wrong_subcommand_use};
use crate::commands::dispatch::{Caller, Context};
use crate::formats::resp::Reply;
use crate::formats::text::Glob;

/// `SUBSCRIBE channel [channel ...]`: subscribes to channels.
pub fn subscribe(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    add_subscriptions(context, words, Topic::Channel, "subscribe")
}

/// `PSUBSCRIBE pattern [pattern ...]`: subscribes to all channels that match the patterns.
pub fn subscribe_to_patterns(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    add_subscriptions(context, words, Topic::Pattern, "psubscribe")
}

/// `UNSUBSCRIBE [channel ...]`: unsubscribes from the given channels, or from all.
pub fn unsubscribe(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    remove_subscriptions(context, words, Topic::Channel, "unsubscribe")
}

/// `PUNSUBSCRIBE [pattern ...]`: unsubscribes from the given patterns, or from all.
pub fn unsubscribe_from_patterns(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    remove_subscriptions(context, words, Topic::Pattern, "punsubscribe")
}

/// `SSUBSCRIBE shardchannel [shardchannel ...]`: subscribes to shard channels. Unlike `SUBSCRIBE`,
/// the command is refused in a transaction.
pub fn subscribe_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.caller == Caller::Transaction {
        return Err(Error::Plain("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    add_subscriptions(context, words, Topic::ShardChannel, "ssubscribe")
}

/// `SUNSUBSCRIBE [shardchannel ...]`: unsubscribes from the given shard channels, or from all.
pub fn unsubscribe_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    remove_subscriptions(context, words, Topic::ShardChannel, "sunsubscribe")
}

/// Subscribes the client to each name in the request, and confirms each one separately.
/// `confirmation` is the first word of those messages: the command's name in lower case.
fn add_subscriptions(
    context: &mut Context<'_>,
    words: Words<'_>,
    topic: Topic,
    confirmation: &str,
) -> Outcome {
    for &name in &words[1..] {
        context.instance.notifier().subscribe(context.id, topic, name);
        confirm(context, topic, confirmation, Some(name));
    }
    Ok(())
}

/// Unsubscribes the client from each name in the request, and confirms each one separately, even if
/// the client was not subscribed to it.
fn remove_subscriptions(
    context: &mut Context<'_>,
    words: Words<'_>,
    topic: Topic,
    confirmation: &str,
) -> Outcome {
    for &name in &words[1..] {
        remove_subscription(context, topic, confirmation, name);
    }
    // A request without names ends all subscriptions of this kind. If there are none, the client
    // still gets one confirmation, with a null name.
    if words.len() == 1 {
        let all = context.client().topics(topic).clone();
        if all.is_empty() {
            confirm(context, topic, confirmation, None);
        }
        for name in &all {
            remove_subscription(context, topic, confirmation, name);
        }
    }
    Ok(())
}

fn remove_subscription(context: &mut Context<'_>, topic: Topic, confirmation: &str, name: &[u8]) {
    context.instance.notifier().unsubscribe(context.id, topic, name);
    confirm(context, topic, confirmation, Some(name));
}

/// Sends the push message that confirms a change of subscription: the word `confirmation`, the
/// name, and how many subscriptions the client has. Channels and patterns are counted together, and
/// shard channels apart.
fn confirm(context: &mut Context<'_>, topic: Topic, confirmation: &str, name: Option<&[u8]>) {
    let client = context.client();
    let count = if topic == Topic::ShardChannel {
        client.topics(topic).len()
    } else {
        client.topics(Topic::Channel).len() + client.topics(Topic::Pattern).len()
    };
    let write = |reply: &mut Reply| {
        reply.push_message(3);
        reply.bulk(confirmation);
        reply.bulk_or_null(name);
        reply.count(count);
    };
    if context.client().reply_mode == ReplyMode::On {
        return write(context.reply);
    }
    // CLIENT REPLY OFF and SKIP discard what is written to `context.reply`. They must not silence a
    // push message, so this one is sent to the client directly.
    let mut message = Reply::new(context.reply.protocol);
    write(&mut message);
    context.instance.notifier().push(context.id, &message);
}

/// `PUBLISH channel message`: sends a message to the subscribers here and on replicas, and in
/// cluster mode on every node. Replies with the number of deliveries on this server only.
pub fn publish(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let deliveries = context.instance.publish(words[1], words[2]);
    context.reply_count(deliveries)
}

/// `SPUBLISH shardchannel message`: sends a message to a shard channel's subscribers here and on
/// replicas. Replies with the number of deliveries on this server only.
pub fn publish_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let deliveries = context.instance.publish_in_shard(words[1], words[2]);
    context.reply_count(deliveries)
}

/// `PUBSUB CHANNELS [pattern]`: replies with the channels that have subscribers. Subscriptions to
/// patterns do not count.
pub fn channels(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list_channels(context, words, Topic::Channel)
}

/// `PUBSUB SHARDCHANNELS [pattern]`: replies with the shard channels that have subscribers.
pub fn shard_channels(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list_channels(context, words, Topic::ShardChannel)
}

/// Replies with the names of this kind that have subscribers and match the request's pattern, if it
/// has one.
fn list_channels(context: &mut Context<'_>, words: Words<'_>, topic: Topic) -> Outcome {
    if words.len() > 3 {
        return Err(wrong_subcommand_use("PUBSUB", words));
    }
    let names = context.instance.listeners().subscriptions.subscribers(topic).keys();
    context.reply.bulk_array(
        names
            .filter(|name| words.get(2).is_none_or(|pattern| Glob(pattern).matches(name)))
            .collect::<Vec<_>>(),
    );
    Ok(())
}

/// `PUBSUB NUMSUB [channel ...]`: replies with each channel and its number of subscribers.
pub fn count_subscribers(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count_per_channel(context, words, Topic::Channel)
}

/// `PUBSUB SHARDNUMSUB [shardchannel ...]`: replies with each shard channel and its number of
/// subscribers.
pub fn count_shard_subscribers(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count_per_channel(context, words, Topic::ShardChannel)
}

/// Replies with each name in the request and its number of subscribers. The reply is a flat array,
/// even in RESP3.
fn count_per_channel(context: &mut Context<'_>, words: Words<'_>, topic: Topic) -> Outcome {
    let subscribers = context.instance.listeners().subscriptions.subscribers(topic);
    context.reply.array((words.len() - 2) * 2);
    for &channel in &words[2..] {
        context.reply.bulk(channel);
        context.reply.count(subscribers.get(channel).map_or(0, |clients| clients.len()));
    }
    Ok(())
}

/// `PUBSUB NUMPAT`: replies with the number of distinct patterns that have subscribers.
pub fn count_patterns(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context
        .reply_count(context.instance.listeners().subscriptions.subscribers(Topic::Pattern).len())
}
