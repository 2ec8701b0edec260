//! Subscribing and publishing.

use crate::clients::{ReplyMode, Topic};
use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::Context;
use crate::resp::Reply;
use crate::text::Glob;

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

fn join(context: &mut Context<'_>, words: Words<'_>, topic: Topic, confirmation: &str) -> Outcome {
    for &name in &words[1..] {
        context.instance.listeners.subscriptions.add(
            &mut context.instance.clients[context.id],
            topic,
            name,
        );
        confirm(context, confirmation, Some(name));
    }
    Ok(())
}

fn leave(context: &mut Context<'_>, words: Words<'_>, topic: Topic, confirmation: &str) -> Outcome {
    let all =
        if words.len() == 1 { context.client().topics(topic).clone() } else { Default::default() };
    if words.len() == 1 && all.is_empty() {
        confirm(context, confirmation, None);
    }
    for name in words[1..].iter().copied().chain(all.iter().map(|name| &name[..])) {
        context.instance.listeners.subscriptions.remove(
            &mut context.instance.clients[context.id],
            topic,
            name,
        );
        confirm(context, confirmation, Some(name));
    }
    Ok(())
}

fn confirm(context: &mut Context<'_>, confirmation: &str, name: Option<&[u8]>) {
    let count = context.client().subscription_count();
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

pub fn channels(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if words.len() > 3 {
        return Err(Error::quoting(
            "unknown subcommand or wrong number of arguments for '",
            words[1],
            "'. Try PUBSUB HELP.",
        ));
    }
    let names = context.instance.listeners.subscriptions.subscribers(Topic::Channel).keys();
    context.reply.bulks(
        names
            .filter(|name| words.get(2).is_none_or(|pattern| Glob(pattern).matches(name)))
            .collect::<Vec<_>>(),
    );
    Ok(())
}

pub fn count_subscribers(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let subscribers = context.instance.listeners.subscriptions.subscribers(Topic::Channel);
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
