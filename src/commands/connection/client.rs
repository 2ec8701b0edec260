//! CLIENT: naming, listing and closing connections.

use crate::clients::{Client, Closing, ReplyMode, Role, Topic, TrackingMode};
use crate::commands::common::{Error, Keyword, Options, Outcome, Words, at_least, is};
use crate::commands::dispatch::Context;
use crate::replication::Replica;
use crate::text::parse_integer;

/// Names go unquoted into CLIENT LIST's lines.
fn plain_word(word: &[u8]) -> Option<String> {
    word.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(word).into_owned())
}

pub fn valid_name(word: &[u8]) -> Result<String, Error> {
    plain_word(word)
        .ok_or(Error::Plain("Client names cannot contain spaces, newlines or special characters."))
}

pub fn id(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.count(context.id.number as usize)
}

pub fn set_name(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.client().name = valid_name(words[2])?;
    context.ok()
}

pub fn name(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let name = &context.instance.clients[context.id].name;
    if name.is_empty() {
        context.reply.null();
    } else {
        context.reply.bulk(name);
    }
    Ok(())
}

pub fn set_info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let field = match Keyword::of(words[2]).bytes() {
        b"lib-name" => &mut context.client().library_name,
        b"lib-ver" => &mut context.client().library_version,
        _ => return Err(Error::quoting("Unrecognized option '", words[2], "'")),
    };
    let invalid =
        || Error::quoting("", words[2], " cannot contain spaces, newlines or special characters.");
    *field = plain_word(words[3]).ok_or_else(invalid)?;
    context.ok()
}

pub fn reply_mode(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mode = &mut context.client().reply_mode;
    *mode = match Keyword::of(words[2]).bytes() {
        b"on" => ReplyMode::On,
        b"skip" if *mode != ReplyMode::Off => ReplyMode::SkipNext,
        b"off" | b"skip" => ReplyMode::Off,
        _ => return Err(Error::Syntax),
    };
    context.ok()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Normal,
    Subscriber,
    Replica,
    Primary,
}

impl Kind {
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match Keyword::of(word).bytes() {
            b"normal" => Ok(Self::Normal),
            b"pubsub" => Ok(Self::Subscriber),
            b"replica" | b"slave" => Ok(Self::Replica),
            b"master" => Ok(Self::Primary),
            _ => Err(Error::quoting("Unknown client type '", word, "'")),
        }
    }

    fn of(client: &Client) -> Self {
        match client.role {
            Role::Replica => Self::Replica,
            Role::Primary => Self::Primary,
            _ if client.subscription_count() > 0 => Self::Subscriber,
            Role::Normal | Role::Monitor => Self::Normal,
        }
    }
}

pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let line = describe(context, words, &context.instance.clients[context.id]);
    context.reply.verbatim(line);
    Ok(())
}

pub fn list(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut clients: Vec<_> = context.instance.clients.iter().collect();
    clients.sort_unstable_by_key(|client| client.id);
    match words[2..] {
        [] => {}
        [option, kind] if is(option, "type") => {
            let kind = Kind::parse(kind)?;
            clients.retain(|client| Kind::of(client) == kind);
        }
        [option, ref ids @ ..] if is(option, "id") && !ids.is_empty() => {
            let ids: Option<std::collections::BTreeSet<_>> =
                ids.iter().map(|id| parse_integer(id)).collect();
            let ids = ids.ok_or(Error::Plain("Invalid client ID"))?;
            clients.retain(|client| ids.contains(&(client.id.number as i64)));
        }
        _ => return Err(Error::Syntax),
    }
    let lines: String =
        clients.into_iter().map(|client| describe(context, words, client)).collect();
    context.reply.verbatim(lines);
    Ok(())
}

#[derive(Default)]
struct Filter<'a> {
    number: Option<u64>,
    kind: Option<Kind>,
    address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    includes_caller: bool,
}

impl<'a> Filter<'a> {
    fn parse(words: Words<'a>) -> Result<Self, Error> {
        let mut options = Options(words);
        let mut filter = Self::default();
        while let Some(option) = options.keyword() {
            match (option.bytes(), options.value()?) {
                (b"id", id) => {
                    filter.number =
                        Some(at_least(1, id, "client-id should be greater than 0")? as u64)
                }
                (b"type", kind) => filter.kind = Some(Kind::parse(kind)?),
                (b"addr", address) => filter.address = Some(address),
                (b"laddr", address) => filter.local_address = Some(address),
                (b"user", b"default") => {}
                (b"user", user) => return Err(Error::quoting("No such user '", user, "'")),
                (b"skipme", answer) if is(answer, "yes") || is(answer, "no") => {
                    filter.includes_caller = is(answer, "no")
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(filter)
    }

    fn accepts(&self, client: &Client) -> bool {
        self.number.is_none_or(|number| number == client.id.number)
            && self.kind.is_none_or(|kind| kind == Kind::of(client))
            && self.address.is_none_or(|address| address == client.peer.address.as_bytes())
            && self
                .local_address
                .is_none_or(|address| address == client.peer.local_address.as_bytes())
    }
}

pub fn kill(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let filter = match words[2..] {
        [address] => Filter { address: Some(address), includes_caller: true, ..Filter::default() },
        _ => Filter::parse(&words[2..])?,
    };
    let mut killed = 0;
    for client in
        context.instance.clients.iter_mut().filter(|client| client.closing != Some(Closing::Now))
    {
        let is_caller = client.id == context.id;
        if filter.accepts(client) && (filter.includes_caller || !is_caller) {
            client.close(if is_caller { Closing::AfterReplies } else { Closing::Now });
            killed += 1;
        }
    }
    match (words.len(), killed) {
        (3, 0) => Err(Error::Plain("No such client")),
        (3, _) => context.ok(),
        _ => context.count(killed),
    }
}

/// A client's buffers, in the fields of CLIENT LIST. `words` is the running request.
fn describe_buffers(context: &Context<'_>, words: Words<'_>, client: &Client) -> String {
    let mut arguments = 0;
    let mut pending = client.outbox.len();
    let mut elsewhere = 0;
    if client.id == context.id {
        // The replies of a turn reach the outbox only at its end.
        arguments = words.iter().map(|word| word.len()).sum();
        pending += context.reply.bytes().len();
        elsewhere += context.reply.heap_size();
    }
    let mut replicas = context.instance.replication.replicas.iter();
    let held = replicas.find(|replica| replica.client == client.id).map_or(0, Replica::held_memory);
    format!(
        "qbuf={} qbuf-free={} argv-mem={arguments} multi-mem={} rbs={} rbp={pending} obl={pending} \
         oll={} omem={} tot-mem={} events={}",
        client.buffered_input,
        client.input_room,
        client.transaction.as_ref().map_or(0, |queue| queue.memory),
        client.outbox.heap_size() + elsewhere,
        usize::from(pending > 0) + usize::from(held > 0),
        pending + held,
        client.memory() + client.input_room + elsewhere + held,
        if client.outbox.is_empty() { "r" } else { "rw" },
    )
}

fn describe(context: &Context<'_>, words: Words<'_>, client: &Client) -> String {
    let instance = &*context.instance;
    let tracker = client.tracker.as_deref();
    let transaction = client.transaction.as_ref();
    let letters = [
        (client.role == Role::Monitor, 'O'),
        (client.role == Role::Replica, 'S'),
        (client.role == Role::Primary, 'M'),
        (client.subscription_count() > 0, 'P'),
        (transaction.is_some(), 'x'),
        (client.is_blocked(), 'b'),
        (tracker.is_some(), 't'),
        (tracker.is_some_and(|tracker| tracker.mode == TrackingMode::Broadcast), 'B'),
        (instance.listeners.watches.of(client.id).is_some_and(|watcher| watcher.tripped), 'd'),
        (client.closing.is_some(), 'c'),
        (client.peer.is_unix_socket, 'U'),
    ];
    let flags: String =
        letters.iter().filter(|(applies, _)| *applies).map(|(_, letter)| letter).collect();
    let seconds_since = |then: i64| (instance.now() - then).max(0) / 1000;
    format!(
        "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub=0 multi={} {} \
         cmd={} user=default redir={} resp={} lib-name={} lib-ver={}\n",
        client.id.number,
        client.peer.address,
        client.peer.local_address,
        client.peer.descriptor,
        client.name,
        seconds_since(client.created),
        seconds_since(client.last_active),
        if flags.is_empty() { "N" } else { &flags },
        client.db,
        client.topics(Topic::Channel).len(),
        client.topics(Topic::Pattern).len(),
        transaction.map_or(-1, |queue| queue.queued.len() as i64),
        describe_buffers(context, words, client),
        client.last_command,
        super::tracking::redirect_number(client),
        client.protocol.number(),
        client.library_name,
        client.library_version,
    )
}
