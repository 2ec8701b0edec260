//! All commands, and how one is found by name.

use super::foreign;
use super::row::Row;
use crate::commands::common::{Error, MAX_QUOTED, Words, is};

#[derive(Clone)]
pub struct Table<H> {
    rows: Vec<Row<H>>,
    by_name: ahash::HashMap<PackedName, u8>,
    /// Names from `rename-command` that are too short or too long to be packed.
    odd_names: Vec<(Vec<u8>, u8)>,
}

impl<H> Table<H> {
    /// Takes each group's name, as COMMAND DOCS gives it, and its rows. Subcommands follow their
    /// container.
    pub fn new(groups: Vec<(&'static str, Vec<Row<H>>)>) -> Self {
        let mut rows = Vec::new();
        for (group, members) in groups {
            rows.extend(members.into_iter().map(|row| Row { group, ..row }));
        }
        let containers: Vec<_> = rows.iter().filter_map(Row::container).collect();
        let mut by_name = ahash::HashMap::default();
        for (number, row) in rows.iter_mut().enumerate() {
            row.number = number.try_into().expect("there are at most 256 commands");
            row.is_container = containers.contains(&row.name);
            row.is_subcommand = row.container().is_some();
            row.categories = row.derive_categories();
            if !row.is_subcommand {
                let name = pack(row.name.as_bytes()).expect("a name has 2 to 16 letters");
                by_name.insert(name, row.number);
            }
        }
        Self { rows, by_name, odd_names: Vec::new() }
    }

    /// Subcommands included.
    pub fn all(&self) -> &[Row<H>] {
        &self.rows
    }

    #[inline]
    pub fn top_level(&self, name: &[u8]) -> Option<&Row<H>> {
        let number = match pack(name) {
            Some(packed) => *self.by_name.get(&packed)?,
            None => self.odd_names[self.find_odd_name(name)?].1,
        };
        Some(&self.rows[usize::from(number)])
    }

    #[cold]
    fn find_odd_name(&self, name: &[u8]) -> Option<usize> {
        self.odd_names.iter().position(|(known, _)| known.eq_ignore_ascii_case(name))
    }

    /// Returns the number of the command that had it.
    pub(super) fn take_name(&mut self, name: &[u8]) -> Option<u8> {
        match pack(name) {
            Some(packed) => self.by_name.remove(&packed),
            None => Some(self.odd_names.remove(self.find_odd_name(name)?).1),
        }
    }

    pub(super) fn give_name(&mut self, name: &[u8], number: u8) {
        match pack(name) {
            Some(packed) => _ = self.by_name.insert(packed, number),
            None => self.odd_names.push((name.to_vec(), number)),
        }
    }

    /// The commands that a request can name, with their subcommands.
    pub fn reachable(&self) -> impl Iterator<Item = &Row<H>> {
        let mut has_name = [false; 256];
        for &number in self.by_name.values().chain(self.odd_names.iter().map(|(_, it)| it)) {
            has_name[usize::from(number)] = true;
        }
        let named = self.rows.iter().filter(move |row| has_name[usize::from(row.number)]);
        named.flat_map(|row| [row].into_iter().chain(self.subcommands(row)))
    }

    /// Whether this is a command of setd, or one of Redis's that a stream may hold.
    pub fn knows(&self, name: &[u8]) -> bool {
        self.top_level(name).is_some() || foreign::is_known(name)
    }

    /// The command or subcommand that a request names.
    #[inline]
    pub fn find(&self, words: Words<'_>) -> Result<&Row<H>, Error> {
        match (self.top_level(words[0]), words.get(1)) {
            (Some(container), Some(name)) if container.is_container => {
                self.subcommand(container, name)
            }
            (Some(command), _) => Ok(command),
            (None, _) => Err(unknown(words)),
        }
    }

    pub fn subcommands(&self, container: &Row<H>) -> impl Iterator<Item = &Row<H>> + Clone {
        let following = self.rows[usize::from(container.number) + 1..].iter();
        following.take_while(|row| row.container() == Some(container.name))
    }

    fn subcommand(&self, container: &Row<H>, name: &[u8]) -> Result<&Row<H>, Error> {
        self.subcommands(container).find(|row| is(name, row.own_name())).ok_or_else(|| {
            let advice = format!("'. Try {} HELP.", container.name.to_uppercase());
            Error::quoting("unknown subcommand '", name, &advice)
        })
    }
}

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
