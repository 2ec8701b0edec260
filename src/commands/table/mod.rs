//! What is known about each command, and how one is found by name.

mod entries;

use std::sync::LazyLock;

use super::arguments::is;
use super::error::MAX_QUOTED;
use super::{Context, Error, Outcome, Words, foreign};
use crate::text::parse_integer;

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
        const LOADING = 1 << 6;
        const STALE = 1 << 7;
        const SKIP_MONITOR = 1 << 8;
        const SKIP_SLOWLOG = 1 << 9;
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
    }
}

impl Flags {
    /// Those that COMMAND shows.
    pub fn public(self) -> Self {
        Self::from_bits_truncate(self.bits() % Self::UNQUEUED.bits())
    }
}

/// Which words are keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    None,
    /// The first and last position; -1 is the last word.
    Range(usize, isize),
    /// The word at this position says how many follow it.
    Counted(usize),
}

pub type Handler = fn(&mut Context<'_>, Words<'_>) -> Outcome;

pub struct Command {
    /// A subcommand's is `container|name`.
    pub name: &'static str,
    /// The number of words, or if negative the least number.
    pub arity: isize,
    pub flags: Flags,
    pub keys: Keys,
    pub handler: Handler,
    /// In the notation that `syntax` reads.
    pub syntax: &'static str,
    pub summary: &'static str,
    pub group: &'static str,
    /// Its place in the table.
    pub number: u8,
    pub is_container: bool,
}

struct Table {
    commands: Vec<Command>,
    by_name: ahash::HashMap<PackedName, u8>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut commands = entries::all();
    let containers: Vec<_> = commands.iter().filter_map(Command::container).collect();
    let mut by_name = ahash::HashMap::default();
    for (number, command) in commands.iter_mut().enumerate() {
        command.number = number.try_into().expect("statistics are kept for 256 commands");
        command.is_container = containers.contains(&command.name);
        if command.container().is_none() {
            by_name.insert(
                pack(command.name.as_bytes()).expect("a name has 2 to 16 letters"),
                command.number,
            );
        }
    }
    Table { commands, by_name }
});

/// A name's length, and its first and last bytes in lower case, which together cover all of it.
type PackedName = (u128, u8);

#[inline(always)]
fn pack(name: &[u8]) -> Option<PackedName> {
    #[inline(always)]
    fn ends<const N: usize>(name: &[u8]) -> [u64; 2] {
        [&name[..N], &name[name.len() - N..]].map(|end| {
            let mut word = [0; 8];
            word[..N].copy_from_slice(end);
            u64::from_le_bytes(word)
        })
    }
    let [front, back] = match name.len() {
        2..4 => ends::<2>(name),
        4..8 => ends::<4>(name),
        8..=16 => ends::<8>(name),
        _ => return None,
    };
    Some((u128::from(lower_case(front)) << 64 | u128::from(lower_case(back)), name.len() as u8))
}

/// Of eight bytes at once.
#[inline(always)]
fn lower_case(bytes: u64) -> u64 {
    const EACH: u64 = u64::MAX / 255;
    let at_least = |bound: u8| (bytes & (EACH * 0x7f)) + EACH * u64::from(0x80 - bound);
    let capitals = at_least(b'A') & !at_least(b'Z' + 1) & !bytes & (EACH * 0x80);
    bytes | capitals >> 2
}

/// Subcommands included.
pub fn all() -> &'static [Command] {
    &TABLE.commands
}

#[inline]
pub fn top_level(name: &[u8]) -> Option<&'static Command> {
    let table = &*TABLE;
    table.by_name.get(&pack(name)?).map(|&number| &table.commands[usize::from(number)])
}

/// The command or subcommand that a request names.
#[inline]
pub fn find(words: Words<'_>) -> Result<&'static Command, Error> {
    match (top_level(words[0]), words.get(1)) {
        (Some(container), Some(name)) if container.is_container => container.subcommand(name),
        (Some(command), _) => Ok(command),
        (None, _) => Err(unknown(words)),
    }
}

#[cold]
fn unknown(words: Words<'_>) -> Error {
    // Redis formats these as C strings.
    let shown = |word: &[u8], room: usize| {
        word.iter().copied().take_while(|&byte| byte != 0).take(room).collect::<Vec<_>>()
    };
    let mut arguments = Vec::new();
    for word in &words[1..] {
        let Some(room @ 1..) = MAX_QUOTED.checked_sub(arguments.len()) else { break };
        arguments.extend([b"'", &shown(word, room)[..], b"' "].concat());
    }
    let hint = if foreign::is_known(words[0]) { "(setd stores only sets)" } else { "" };
    let name = shown(words[0], MAX_QUOTED);
    Error::Composed(
        [
            b"ERR unknown command '",
            &name[..],
            b"', with args beginning with: ",
            &arguments,
            hint.as_bytes(),
        ]
        .concat(),
    )
}

impl Command {
    pub fn container(&self) -> Option<&'static str> {
        self.name.split_once('|').map(|(container, _)| container)
    }

    /// Without its container's.
    pub fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    pub fn subcommands(&self) -> impl Iterator<Item = &'static Self> + Clone {
        let name = self.name;
        all()[usize::from(self.number) + 1..]
            .iter()
            .take_while(move |command| command.container() == Some(name))
    }

    #[inline]
    pub fn check_arity(&self, words: Words<'_>) -> Outcome {
        let count = words.len() as isize;
        let fits = match count - self.arity.abs() {
            0 => true,
            1 if self.flags.contains(Flags::TAKES_XX) => is(words[words.len() - 1], "xx"),
            extra => extra > 0 && self.arity < 0 && !self.flags.contains(Flags::TAKES_XX),
        };
        if fits { Ok(()) } else { Err(Error::Arity(self.name)) }
    }

    /// `None` if a count of keys is wrong. The arity must have been checked.
    pub fn keys_in<'a>(&self, words: Words<'a>) -> Option<Words<'a>> {
        match self.keys {
            Keys::None => Some(&[]),
            Keys::Range(first, ..0) => words.get(first..),
            Keys::Range(first, last) => words.get(first..=last as usize),
            Keys::Counted(at) => {
                words[at + 1..].get(..usize::try_from(parse_integer(words[at])?).ok()?)
            }
        }
    }

    fn subcommand(&self, name: &[u8]) -> Result<&'static Self, Error> {
        let found = self
            .subcommands()
            .find(|command| command.own_name().as_bytes().eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            Error::quoting(
                "unknown subcommand '",
                name,
                &format!("'. Try {} HELP.", self.name.to_uppercase()),
            )
        })
    }
}
