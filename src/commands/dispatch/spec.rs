//! The command spec: all that is declared about one command, such as its arity, flags and keys.
//!
//! The admission gate, ACL rules, COMMAND and HELP all work from these declarations. Each folder of
//! handlers builds its specs with [`CommandSpec::new`] and the builder methods.

use std::borrow::Cow;

use crate::clients::acl::{Categories, KeyPermissions};
use crate::commands::common::{Error, Outcome, Words, is};
use crate::formats::text::parse_integer;

bitflags::bitflags! {
    /// A command's flags. Those below bit 24 are Redis's, in the order in which COMMAND lists them.
    /// The others are internal.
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

        /// The command runs at once inside MULTI, and is not queued.
        const UNQUEUED = 1 << 24;
        /// The command is allowed on a RESP2 connection that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 25;
        /// The command is fast only without arguments after its key.
        const TAKES_COUNT = 1 << 26;
        /// The command is in Redis's `@dangerous` category without being `ADMIN`.
        const DANGEROUS = 1 << 27;
        /// The command runs a script, whose commands decide what it reads and writes.
        const RUNS_SCRIPT = 1 << 28;
        /// The command may end in `XX`. Any other extra word is an arity error, as in Redis, which
        /// has no `XX`.
        const TAKES_XX = 1 << 29;
        /// setd serves the command while its files load at startup. The flag `LOADING` does not
        /// decide that: it exists only so that COMMAND reports what Redis would.
        const SERVED_WHILE_LOADING = 1 << 30;
    }
}

impl Flags {
    /// The flags that COMMAND shows, without the internal ones.
    pub fn public(self) -> Self {
        // `UNQUEUED` is the lowest internal bit.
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
pub enum KeyPositions {
    None,
    At(usize),
    /// The words from the first position to the second, both included.
    Between(usize, usize),
    /// All words from this position on.
    From(usize),
    /// The word at this position says how many keys follow it.
    CountedAt(usize),
    /// The first argument is a key that is written. The word at this position says how many keys
    /// follow it, and those are read.
    FirstAndCountedAt(usize),
}

bitflags::bitflags! {
    /// What a command does with a key, in the words of Redis's key specifications.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyUse: u16 {
        /// The key is only read.
        const RO = 1;
        /// The key is read and modified.
        const RW = 1 << 1;
        /// The key is overwritten.
        const OW = 1 << 2;
        /// The key is removed.
        const RM = 1 << 3;
        /// The command replies with what the key holds, or copies that.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// The word is a shard channel, which cluster clients route as they do a key.
        const NOT_KEY = 1 << 8;
    }
}

impl KeyUse {
    pub const READS: Self = Self::RO.union(Self::ACCESS);
    pub const ADDS: Self = Self::RW.union(Self::INSERT);
    pub const CHANGES: Self = Self::RW.union(Self::UPDATE);
    pub const TAKES_FROM: Self = Self::RW.union(Self::ACCESS).union(Self::DELETE);
    pub const OVERWRITES: Self = Self::OW.union(Self::UPDATE);

    /// The ACL rights to the key that this use requires.
    #[inline]
    pub fn rights(self) -> KeyPermissions {
        let mut rights = KeyPermissions::empty();
        rights.set(KeyPermissions::READ, self.contains(Self::ACCESS));
        rights.set(
            KeyPermissions::WRITE,
            self.intersects(Self::UPDATE | Self::INSERT | Self::DELETE),
        );
        rights
    }
}

/// Which of a command's words need the right to a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelUse {
    None,
    /// The first argument is a channel.
    Publishes,
    /// All arguments are channels.
    Subscribes,
    /// All arguments are patterns of channels.
    SubscribesToPatterns,
}

/// The databases that a user must be allowed to use for a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatabaseUse {
    /// The selected database, if the command takes keys or is in the category `@keyspace`.
    /// Otherwise the command needs none.
    Selected,
    /// The database that the first argument names, which becomes the selected one.
    Selects,
    /// The databases that the arguments name.
    Arguments,
    /// The selected database, and the one that the word at this position names.
    SelectedAndAt(usize),
    /// The selected database, and any that a `DB` option names. Options begin at this position.
    SelectedAndOptionFrom(usize),
    All,
}

/// What a command that may write does to its keys. This decides whether it has to wait for jobs and
/// streamed replies that share their sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    /// The command changes the keys' sets in place.
    Members,
    /// As `Members`, but only if a member that is named after the key is missing from the set.
    MissingMembers,
    /// As `Members`, but only if a member that is named after the key is in the set.
    PresentMembers,
    /// The command deletes, moves or replaces the keys, or sets their own expiry times.
    Keys,
    /// The command replaces the key at this position, and only reads the others.
    KeyAt(usize),
    /// The command is a write in Redis only through options that setd refuses.
    Nothing,
}

/// The declaration of one command or subcommand. `H` is the type of its handler, which is a
/// parameter so that this file does not depend on the handlers' contexts.
#[derive(Clone)]
pub struct CommandSpec<H> {
    /// The name in lower case. A subcommand's has the form `container|name`, as in `config|get`.
    pub name: &'static str,
    pub arity: Arity,
    pub handler: H,
    pub flags: Flags,
    pub keys: KeyPositions,
    /// What the command does with its first key, and with each of the others.
    pub key_uses: [KeyUse; 2],
    pub channels: ChannelUse,
    pub databases: DatabaseUse,
    pub writes: Writes,
    /// An ACL category that replaces the one implied by `group`, as for SORT, whose group is
    /// `generic`.
    pub subject: Option<Categories>,
    /// The arguments, in the notation of `commands/server/syntax.rs`.
    pub syntax: &'static str,
    /// One sentence for COMMAND DOCS and HELP.
    pub summary: &'static str,
    // The command table fills in the remaining fields.
    /// The group that COMMAND DOCS reports.
    pub group: &'static str,
    /// The command's index in the command table, in the statistics and in ACL rules.
    pub number: u8,
    /// Whether the command has subcommands, as CONFIG does.
    pub is_container: bool,
    pub is_subcommand: bool,
    /// All ACL categories that the command is in.
    pub categories: Categories,
}

impl<H> CommandSpec<H> {
    pub fn new(name: &'static str, arity: Arity, handler: H) -> Self {
        Self {
            name,
            arity,
            handler,
            flags: Flags::empty(),
            keys: KeyPositions::None,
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

    pub fn keys(self, keys: KeyPositions, key_use: KeyUse) -> Self {
        Self { keys, key_uses: [key_use; 2], ..self }
    }

    /// Declares a different use for the keys after the first. Call this after [`Self::keys`].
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

    /// The name of the command that this is a subcommand of, if any.
    pub fn container(&self) -> Option<&'static str> {
        self.name.split_once('|').map(|(container, _)| container)
    }

    /// The name without any `container|` in front.
    pub fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    /// The ACL categories: that of the subject or group, and those that the flags imply.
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
        self.keys != KeyPositions::None && self.key_uses[0] != KeyUse::NOT_KEY
    }

    #[inline]
    pub fn check_arity(&self, words: Words<'_>) -> Outcome {
        let fits = match self.arity {
            Arity::Exactly(count) | Arity::AtLeast(count) if words.len() == count => true,
            Arity::Exactly(_) => false,
            Arity::AtLeast(min) if self.flags.contains(Flags::TAKES_XX) => {
                words.len() == min + 1 && is(words[min], "xx")
            }
            Arity::AtLeast(min) => words.len() > min,
        };
        if fits { Ok(()) } else { Err(Error::Arity(self.name)) }
    }

    /// The keys among a request's words, or `None` if its count of keys is wrong. The arity must
    /// have been checked.
    pub fn keys_in<'a>(&self, words: Words<'a>) -> Option<Cow<'a, [&'a [u8]]>> {
        let counted_at =
            |at: usize| words[at + 1..].get(..usize::try_from(parse_integer(words[at])?).ok()?);
        Some(match self.keys {
            _ if self.key_uses[0] == KeyUse::NOT_KEY => Cow::Borrowed(&[]),
            KeyPositions::None => Cow::Borrowed(&[]),
            KeyPositions::At(at) => words.get(at..=at)?.into(),
            KeyPositions::Between(first, last) => words.get(first..=last)?.into(),
            KeyPositions::From(first) => words.get(first..)?.into(),
            KeyPositions::CountedAt(at) => counted_at(at)?.into(),
            KeyPositions::FirstAndCountedAt(at) => [&words[1..2], counted_at(at)?].concat().into(),
        })
    }
}
