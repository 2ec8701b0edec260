//! The channels and messages of keyspace notifications: Redis's `__keyspace@` and `__keyevent@` for
//! keys, and Redis 8.8's subkey channels for members.

use crate::config::EventClasses;
use crate::keyspace::Event;

/// A longer list of members is sent as several messages.
const MEMBERS_PER_MESSAGE: usize = 1024;

/// Calls `send` with the channel and the message of each `wanted` notification of one event.
/// `members` are those that the event concerns, if they were recorded.
pub fn for_each_message(
    wanted: EventClasses,
    db: usize,
    key: &[u8],
    event: Event,
    members: &[Vec<u8>],
    mut send: impl FnMut(&[u8], &[u8]),
) {
    let (name, class) = describe(event);
    let name = name.as_bytes();
    if !wanted.contains(class) {
        return;
    }
    let mut publish = |channel: &str, subject: &[&[u8]], message: &[&[u8]]| {
        let channel = [format!("__{channel}@{db}__:").as_bytes(), &subject.concat()].concat();
        send(&channel, &message.concat());
    };
    if wanted.contains(EventClasses::KEYSPACE) {
        publish("keyspace", &[key], &[name]);
    }
    if wanted.contains(EventClasses::KEYEVENT) {
        publish("keyevent", &[name], &[key]);
    }
    for members in members.chunks(MEMBERS_PER_MESSAGE) {
        let list = length_prefixed(members);
        if wanted.contains(EventClasses::SUBKEYSPACE) {
            publish("subkeyspace", &[key], &[name, b"|", &list]);
        }
        if wanted.contains(EventClasses::SUBKEYEVENT) {
            publish("subkeyevent", &[name], &[&length_prefixed(&[key]), b"|", &list]);
        }
        // In this channel's name the first newline ends the key, so the key may not have one.
        if wanted.contains(EventClasses::SUBKEYSPACE_ITEM) && !key.contains(&b'\n') {
            for member in members {
                publish("subkeyspaceitem", &[key, b"\n", member], &[name]);
            }
        }
        if wanted.contains(EventClasses::SUBKEYSPACE_EVENT) {
            publish("subkeyspaceevent", &[name, b"|", key], &[&list]);
        }
    }
}

/// Writes each name as `<length>:<name>`, and joins them with commas.
fn length_prefixed(names: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut list = Vec::new();
    for name in names {
        list.extend_from_slice(itoa::Buffer::new().format(name.as_ref().len()).as_bytes());
        list.push(b':');
        list.extend_from_slice(name.as_ref());
        list.push(b',');
    }
    list.pop();
    list
}

/// Returns the name of an event, and the class of `notify-keyspace-events` that enables it.
fn describe(event: Event) -> (&'static str, EventClasses) {
    let set = EventClasses::SET;
    let generic = EventClasses::GENERIC;
    match event {
        Event::Sadd => ("sadd", set),
        Event::Srem => ("srem", set),
        Event::Spop => ("spop", set),
        Event::Sinterstore => ("sinterstore", set),
        Event::Sunionstore => ("sunionstore", set),
        Event::Sdiffstore => ("sdiffstore", set),
        Event::Squerystore => ("squerystore", set),
        Event::Sexpire => ("sexpire", set),
        Event::Spersist => ("spersist", set),
        Event::Sexpired => ("sexpired", set),
        Event::Del => ("del", generic),
        Event::Expire => ("expire", generic),
        Event::Persist => ("persist", generic),
        Event::RenameFrom => ("rename_from", generic),
        Event::RenameTo => ("rename_to", generic),
        Event::MoveFrom => ("move_from", generic),
        Event::MoveTo => ("move_to", generic),
        Event::CopyTo => ("copy_to", generic),
        Event::Restore => ("restore", generic),
        Event::Expired => ("expired", EventClasses::EXPIRED),
        Event::Evicted => ("evicted", EventClasses::EVICTED),
        Event::New => ("new", EventClasses::NEW),
        Event::Keymiss => ("keymiss", EventClasses::KEY_MISS),
    }
}
