//! The command table: all command specs, and the case-insensitive lookup by name.
//!
//! Nearly every request needs a lookup, so a name of 2 to 16 bytes is packed into integers and
//! lowercased eight bytes at a time, without a copy or a loop.

use super::foreign;
use super::spec::CommandSpec;
use crate::commands::common::{Error, MAX_QUOTED, Words, is};

/// All command specs, with handlers of type `H`.
#[derive(Clone)]
pub struct CommandTable<H> {
    /// The specs, indexed by their numbers. Subcommands directly follow their container.
    specs: Vec<CommandSpec<H>>,
    /// The number of each top-level command that has a name.
    by_name: ahash::HashMap<PackedName, u8>,
    /// Names from `rename-command` that are too short or too long to be packed.
    unpacked_names: Vec<(Vec<u8>, u8)>,
}

impl<H> CommandTable<H> {
    /// Takes each group's name, as COMMAND DOCS gives it, and its specs. Subcommands must directly
    /// follow their container.
    pub fn new(groups: Vec<(&'static str, Vec<CommandSpec<H>>)>) -> Self {
        let mut specs = Vec::new();
        for (group, members) in groups {
            specs.extend(members.into_iter().map(|spec| CommandSpec { group, ..spec }));
        }
        let containers: Vec<_> = specs.iter().filter_map(CommandSpec::container).collect();
        let mut by_name = ahash::HashMap::default();
        for (number, spec) in specs.iter_mut().enumerate() {
            spec.number = number.try_into().expect("there are at most 256 commands");
            spec.is_container = containers.contains(&spec.name);
            spec.is_subcommand = spec.container().is_some();
            spec.categories = spec.derive_categories();
            if !spec.is_subcommand {
                let name = pack(spec.name.as_bytes()).expect("a name has 2 to 16 letters");
                by_name.insert(name, spec.number);
            }
        }
        Self { specs, by_name, unpacked_names: Vec::new() }
    }

    /// All specs, including subcommands and commands that `rename-command` has disabled.
    pub fn all(&self) -> &[CommandSpec<H>] {
        &self.specs
    }

    /// Finds a command that is not a subcommand, ignoring case.
    #[inline]
    pub fn top_level(&self, name: &[u8]) -> Option<&CommandSpec<H>> {
        let number = match pack(name) {
            Some(packed) => *self.by_name.get(&packed)?,
            None => self.unpacked_names[self.find_unpacked_name(name)?].1,
        };
        Some(&self.specs[usize::from(number)])
    }

    #[cold]
    fn find_unpacked_name(&self, name: &[u8]) -> Option<usize> {
        self.unpacked_names.iter().position(|(known, _)| known.eq_ignore_ascii_case(name))
    }

    /// Removes a name, and returns the number of the command that had it.
    pub(super) fn take_name(&mut self, name: &[u8]) -> Option<u8> {
        match pack(name) {
            Some(packed) => self.by_name.remove(&packed),
            None => Some(self.unpacked_names.remove(self.find_unpacked_name(name)?).1),
        }
    }

    /// Makes `name` refer to the command `number`.
    pub(super) fn give_name(&mut self, name: &[u8], number: u8) {
        match pack(name) {
            Some(packed) => _ = self.by_name.insert(packed, number),
            None => self.unpacked_names.push((name.to_vec(), number)),
        }
    }

    /// The commands that a request can name, with their subcommands.
    pub fn reachable(&self) -> impl Iterator<Item = &CommandSpec<H>> {
        let mut has_name = [false; 256];
        for &number in self.by_name.values().chain(self.unpacked_names.iter().map(|(_, it)| it)) {
            has_name[usize::from(number)] = true;
        }
        let named = self.specs.iter().filter(move |spec| has_name[usize::from(spec.number)]);
        named.flat_map(|spec| [spec].into_iter().chain(self.subcommands(spec)))
    }

    /// Whether `name` is a command of setd, or one of Redis's that an AOF or replication stream may
    /// hold.
    pub fn knows(&self, name: &[u8]) -> bool {
        self.top_level(name).is_some() || foreign::is_known(name)
    }

    /// The command or subcommand that a request names.
    #[inline]
    pub fn find(&self, words: Words<'_>) -> Result<&CommandSpec<H>, Error> {
        match (self.top_level(words[0]), words.get(1)) {
            (Some(container), Some(name)) if container.is_container => {
                self.subcommand(container, name)
            }
            (Some(command), _) => Ok(command),
            (None, _) => Err(unknown(words)),
        }
    }

    pub fn subcommands(
        &self,
        container: &CommandSpec<H>,
    ) -> impl Iterator<Item = &CommandSpec<H>> + Clone {
        let following = self.specs[usize::from(container.number) + 1..].iter();
        following.take_while(|spec| spec.container() == Some(container.name))
    }

    fn subcommand(
        &self,
        container: &CommandSpec<H>,
        name: &[u8],
    ) -> Result<&CommandSpec<H>, Error> {
        self.subcommands(container).find(|spec| is(name, spec.own_name())).ok_or_else(|| {
            let advice = format!("'. Try {} HELP.", container.name.to_uppercase());
            Error::quoting("unknown subcommand '", name, &advice)
        })
    }
}

/// A name's length, and its first and last bytes in lower case, which together cover all of it.
type PackedName = (u128, u8);

/// Returns `None` unless the name has 2 to 16 bytes.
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

/// Lowercases the ASCII capitals among eight bytes at once (SIMD within a register).
#[inline(always)]
fn lower_case(bytes: u64) -> u64 {
    const EACH: u64 = u64::MAX / 255;
    // The sum carries into a byte's top bit if its low seven bits are at least `bound`. Shifted
    // right by two, that bit is 0x20, which tells lower case from upper case.
    let at_least = |bound: u8| (bytes & (EACH * 0x7f)) + EACH * u64::from(0x80 - bound);
    let capitals = at_least(b'A') & !at_least(b'Z' + 1) & !bytes & (EACH * 0x80);
    bytes | capitals >> 2
}

/// The error for an unknown command, in Redis's words.
#[cold]
fn unknown(words: Words<'_>) -> Error {
    // Redis formats the words as C strings, which end at a zero byte.
    let shown = |word: &[u8], max_len: usize| {
        word.iter().copied().take_while(|&byte| byte != 0).take(max_len).collect::<Vec<_>>()
    };
    let mut arguments = Vec::new();
    for word in &words[1..] {
        let Some(max_len @ 1..) = MAX_QUOTED.checked_sub(arguments.len()) else { break };
        arguments.extend([b"'", &shown(word, max_len)[..], b"' "].concat());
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
