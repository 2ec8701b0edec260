//! What is known about one command.

use std::borrow::Cow;

use crate::clients::acl::{Categories, Rights};
use crate::commands::common::{Error, Outcome, Words, is};
use crate::formats::text::parse_integer;

bitflags::bitflags! {
    /// In the order in which COMMAND lists them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 17;
        const LOADING = 1 << 6;
        const STALE = 1 << 7;
        const SKIP_MONITOR = 1 << 8;
        const SKIP_SLOWLOG = 1 << 9;
        const ASKING = 1 << 18;
        const FAST = 1 << 10;
        const NO_AUTH = 1 << 11;
        const NO_MANDATORY_KEYS = 1 << 12;
        const NO_ASYNC_LOADING = 1 << 13;
        const NO_MULTI = 1 << 14;
        const MOVABLEKEYS = 1 << 15;
        const ALLOW_BUSY = 1 << 16;

        /// Runs at once inside MULTI.
        const UNQUEUED = 1 << 24;
        /// Allowed on a RESP2 connection that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 25;
        /// Fast only without arguments after its key.
        const TAKES_COUNT = 1 << 26;
        /// In Redis's `@dangerous` category without being `ADMIN`.
        const DANGEROUS = 1 << 27;
        /// Runs a script, whose commands decide what it reads and writes.
        const RUNS_SCRIPT = 1 << 28;
        /// May end in `XX`. Any other extra word is one too many, as in Redis, which has no `XX`.
        const TAKES_XX = 1 << 29;
        /// Served while the files load. `LOADING` is only what Redis says of it.
        const BEFORE_DATA = 1 << 30;
    }
}

impl Flags {
    /// Those that COMMAND shows.
    pub fn public(self) -> Self {
        Self::from_bits_truncate(self.bits() % Self::UNQUEUED.bits())
    }
}

/// How many words a request has, the command's name included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arity {
    Exactly(usize),
    AtLeast(usize),
}

/// Which words are keys, by their positions. The command's name is at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    None,
    At(usize),
    /// Both included.
    Between(usize, usize),
    From(usize),
    /// The word at this position says how many follow it.
    CountedAt(usize),
    /// The first argument, which is written, and as with `CountedAt` those that are read.
    FirstAndCountedAt(usize),
}

bitflags::bitflags! {
    /// What a command does with a key, in the words of Redis's key specifications.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyUse: u16 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        /// It answers with what the key holds, or copies that.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// It is a shard's channel, which cluster clients route as they do a key.
        const NOT_KEY = 1 << 8;
    }
}

impl KeyUse {
    pub const READS: Self = Self::RO.union(Self::ACCESS);
    pub const ADDS: Self = Self::RW.union(Self::INSERT);
    pub const CHANGES: Self = Self::RW.union(Self::UPDATE);
    pub const TAKES_FROM: Self = Self::RW.union(Self::ACCESS).union(Self::DELETE);
    pub const OVERWRITES: Self = Self::OW.union(Self::UPDATE);

    #[inline]
    pub fn rights(self) -> Rights {
        let mut rights = Rights::empty();
        rights.set(Rights::READ, self.contains(Self::ACCESS));
        rights.set(Rights::WRITE, self.intersects(Self::UPDATE | Self::INSERT | Self::DELETE));
        rights
    }
}

/// Which of a command's words need the right to a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelUse {
    None,
    /// Its first argument.
    Publishes,
    /// All its arguments.
    Subscribes,
    SubscribesToPatterns,
}

/// The databases that a user must be allowed to use for a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatabaseUse {
    /// The selected one, if the command takes keys or is in the category `@keyspace`. Otherwise none.
    Selected,
    /// The one that its first argument names, which becomes the selected one.
    Selects,
    /// Those that its arguments name.
    Arguments,
    /// The selected one, and the one that the word at this position names.
    SelectedAndAt(usize),
    /// The selected one, and those that a `DB` option names. The options begin at this position.
    SelectedAndOptionFrom(usize),
    All,
}

/// What a command that may write does to its keys, and so which borrowers it waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    /// It changes their sets in place.
    Members,
    /// As `Members`, if any that it names after its key is missing.
    MissingMembers,
    /// As `Members`, if any that it names after its key is there.
    PresentMembers,
    /// It deletes, moves or replaces them, or sets their own deadlines.
    Keys,
    /// It replaces the key at this position, and reads the others.
    KeyAt(usize),
    /// Only what setd refuses makes it a write in Redis.
    Nothing,
}

/// One row of the table. `H` is what runs the command.
#[derive(Clone)]
pub struct CommandSpec<H> {
    /// A subcommand's is `container|name`.
    pub name: &'static str,
    pub arity: Arity,
    pub handler: H,
    pub flags: Flags,
    pub keys: Keys,
    /// For the first key, and for the others.
    pub key_uses: [KeyUse; 2],
    pub channels: ChannelUse,
    pub databases: DatabaseUse,
    pub writes: Writes,
    /// In place of the category of its group.
    pub subject: Option<Categories>,
    /// In the notation of `commands/server/syntax.rs`.
    pub syntax: &'static str,
    pub summary: &'static str,
    // The table fills in the rest.
    pub group: &'static str,
    /// Its place in the table.
    pub number: u8,
    pub is_container: bool,
    pub is_subcommand: bool,
    pub categories: Categories,
}

impl<H> CommandSpec<H> {
    pub fn new(name: &'static str, arity: Arity, handler: H) -> Self {
        Self {
            name,
            arity,
            handler,
            flags: Flags::empty(),
            keys: Keys::None,
            key_uses: Default::default(),
            channels: ChannelUse::None,
            databases: DatabaseUse::Selected,
            writes: Writes::Members,
            subject: None,
            syntax: "",
            summary: "",
            group: "",
            number: 0,
            is_container: false,
            is_subcommand: false,
            categories: Categories::empty(),
        }
    }

    pub fn flags(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    pub fn keys(self, keys: Keys, key_use: KeyUse) -> Self {
        Self { keys, key_uses: [key_use; 2], ..self }
    }

    /// For the keys after the first, if it treats them otherwise.
    pub fn other_keys(self, key_use: KeyUse) -> Self {
        Self { key_uses: [self.key_uses[0], key_use], ..self }
    }

    pub fn channels(self, channels: ChannelUse) -> Self {
        Self { channels, ..self }
    }

    pub fn databases(self, databases: DatabaseUse) -> Self {
        Self { databases, ..self }
    }

    pub fn subject(self, subject: Categories) -> Self {
        Self { subject: Some(subject), ..self }
    }

    pub fn writes(self, writes: Writes) -> Self {
        Self { writes, ..self }
    }

    pub fn syntax(self, syntax: &'static str) -> Self {
        Self { syntax, ..self }
    }

    pub fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub fn container(&self) -> Option<&'static str> {
        self.name.split_once('|').map(|(container, _)| container)
    }

    /// Without its container's.
    pub fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    /// Its subject's, and those that follow from its flags.
    pub(super) fn derive_categories(&self) -> Categories {
        let of_group = match self.group {
            _ if self.is_container => Categories::empty(),
            "set" => Categories::SET,
            "generic" => Categories::KEYSPACE,
            "connection" => Categories::CONNECTION,
            "transactions" => Categories::TRANSACTION,
            "scripting" => Categories::SCRIPTING,
            _ => Categories::empty(),
        };
        let mut categories = self.subject.unwrap_or(of_group);
        for (flag, implied) in [
            (Flags::WRITE, Categories::WRITE),
            (Flags::READONLY, Categories::READ),
            (Flags::ADMIN, Categories::ADMIN | Categories::DANGEROUS),
            (Flags::DANGEROUS, Categories::DANGEROUS),
            (Flags::PUBSUB, Categories::PUBSUB),
            (Flags::BLOCKING, Categories::BLOCKING),
            (Flags::FAST, Categories::FAST),
        ] {
            // The commands that a script calls decide what it reads.
            if self.flags.contains(flag) && !self.flags.contains(Flags::RUNS_SCRIPT) {
                categories |= implied;
            }
        }
        categories.set(Categories::SLOW, !categories.contains(Categories::FAST));
        categories
    }

    pub fn has_keys(&self) -> bool {
        self.keys != Keys::None && self.key_uses[0] != KeyUse::NOT_KEY
    }

    #[inline]
    pub fn check_arity(&self, words: Words<'_>) -> Outcome {
        let fits = match self.arity {
            Arity::Exactly(count) | Arity::AtLeast(count) if words.len() == count => true,
            Arity::Exactly(_) => false,
            Arity::AtLeast(least) if self.flags.contains(Flags::TAKES_XX) => {
                words.len() == least + 1 && is(words[least], "xx")
            }
            Arity::AtLeast(least) => words.len() > least,
        };
        if fits { Ok(()) } else { Err(Error::Arity(self.name)) }
    }

    /// `None` if a count of keys is wrong. The arity must have been checked.
    pub fn keys_in<'a>(&self, words: Words<'a>) -> Option<Cow<'a, [&'a [u8]]>> {
        let counted_at =
            |at: usize| words[at + 1..].get(..usize::try_from(parse_integer(words[at])?).ok()?);
        Some(match self.keys {
            _ if self.key_uses[0] == KeyUse::NOT_KEY => Cow::Borrowed(&[]),
            Keys::None => Cow::Borrowed(&[]),
            Keys::At(at) => words.get(at..=at)?.into(),
            Keys::Between(first, last) => words.get(first..=last)?.into(),
            Keys::From(first) => words.get(first..)?.into(),
            Keys::CountedAt(at) => counted_at(at)?.into(),
            Keys::FirstAndCountedAt(at) => [&words[1..2], counted_at(at)?].concat().into(),
        })
    }
}
