//! Subscribing and publishing.

use crate::clients::{ReplyMode, Topic};
use crate::commands::common::{Error, Outcome, Words, wrong_subcommand_use};
use crate::commands::dispatch::{Caller, Context};
use crate::formats::resp::Reply;
use crate::formats::text::Glob;

pub fn subscribe(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    join(context, words, Topic::Channel, "subscribe")
}

pub fn subscribe_to_patterns(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    join(context, words, Topic::Pattern, "psubscribe")
}

pub fn unsubscribe(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    leave(context, words, Topic::Channel, "unsubscribe")
}

pub fn unsubscribe_from_patterns(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    leave(context, words, Topic::Pattern, "punsubscribe")
}

pub fn subscribe_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.caller == Caller::Transaction {
        return Err(Error::Plain("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    join(context, words, Topic::ShardChannel, "ssubscribe")
}

pub fn unsubscribe_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    leave(context, words, Topic::ShardChannel, "sunsubscribe")
}

fn join(context: &mut Context<'_>, words: Words<'_>, topic: Topic, confirmation: &str) -> Outcome {
    for &name in &words[1..] {
        context.instance.listeners.subscriptions.add(
            &mut context.instance.clients[context.id],
            topic,
            name,
        );
        confirm(context, topic, confirmation, Some(name));
    }
    Ok(())
}

fn leave(context: &mut Context<'_>, words: Words<'_>, topic: Topic, confirmation: &str) -> Outcome {
    for &name in &words[1..] {
        leave_one(context, topic, confirmation, name);
    }
    // Without names it leaves all.
    if words.len() == 1 {
        let all = context.client().topics(topic).clone();
        if all.is_empty() {
            confirm(context, topic, confirmation, None);
        }
        for name in &all {
            leave_one(context, topic, confirmation, name);
        }
    }
    Ok(())
}

fn leave_one(context: &mut Context<'_>, topic: Topic, confirmation: &str, name: &[u8]) {
    let instance = &mut *context.instance;
    instance.listeners.subscriptions.remove(&mut instance.clients[context.id], topic, name);
    confirm(context, topic, confirmation, Some(name));
}

fn confirm(context: &mut Context<'_>, topic: Topic, confirmation: &str, name: Option<&[u8]>) {
    let client = context.client();
    let count = if topic == Topic::ShardChannel {
        client.topics(topic).len()
    } else {
        client.topics(Topic::Channel).len() + client.topics(Topic::Pattern).len()
    };
    let write = |reply: &mut Reply| {
        reply.push(3);
        reply.bulk(confirmation);
        reply.bulk_or_null(name);
        reply.count(count);
    };
    if context.client().reply_mode == ReplyMode::On {
        return write(context.reply);
    }
    // CLIENT REPLY silences replies, and this is a push.
    let mut push = Reply::new(context.reply.protocol);
    write(&mut push);
    context.instance.push(context.id, &push);
}

pub fn publish(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let deliveries = context.instance.publish(words[1], words[2]);
    context.count(deliveries)
}

pub fn publish_in_shard(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let deliveries = context.instance.publish_in_shard(words[1], words[2]);
    context.count(deliveries)
}

pub fn channels(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Topic::Channel)
}

pub fn shard_channels(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Topic::ShardChannel)
}

fn list(context: &mut Context<'_>, words: Words<'_>, topic: Topic) -> Outcome {
    if words.len() > 3 {
        return Err(wrong_subcommand_use("PUBSUB", words));
    }
    let names = context.instance.listeners.subscriptions.subscribers(topic).keys();
    context.reply.bulks(
        names
            .filter(|name| words.get(2).is_none_or(|pattern| Glob(pattern).matches(name)))
            .collect::<Vec<_>>(),
    );
    Ok(())
}

pub fn count_subscribers(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Topic::Channel)
}

pub fn count_shard_subscribers(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Topic::ShardChannel)
}

fn count(context: &mut Context<'_>, words: Words<'_>, topic: Topic) -> Outcome {
    let subscribers = context.instance.listeners.subscriptions.subscribers(topic);
    context.reply.array((words.len() - 2) * 2);
    for &channel in &words[2..] {
        context.reply.bulk(channel);
        context.reply.count(subscribers.get(channel).map_or(0, |clients| clients.len()));
    }
    Ok(())
}

pub fn count_patterns(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.count(context.instance.listeners.subscriptions.subscribers(Topic::Pattern).len())
}
