//! The interface through which ACL rules look up commands by name or category.
//!
//! The command table lives in `commands`, a higher layer, which implements [`CommandLookup`]. The
//! ACL code sees each command or subcommand only as a number from 0 to 255.

use super::category::Categories;

/// A set of commands and subcommands, as a bitmap indexed by their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommandSet([u64; 4]);

impl CommandSet {
    pub const ALL: Self = Self([u64::MAX; 4]);

    #[inline]
    pub fn contains(&self, number: u8) -> bool {
        self.0[usize::from(number / 64)] >> (number % 64) & 1 == 1
    }

    pub fn add(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own |= other;
        }
    }

    pub fn remove(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own &= !other;
        }
    }
}

impl FromIterator<u8> for CommandSet {
    fn from_iter<I: IntoIterator<Item = u8>>(numbers: I) -> Self {
        let mut set = Self::default();
        for number in numbers {
            set.0[usize::from(number / 64)] |= 1 << (number % 64);
        }
        set
    }
}

/// The result of looking up a command's name.
pub struct NamedCommand {
    /// The command and its subcommands. The set is empty for a command that Redis has and setd
    /// lacks.
    pub commands: CommandSet,
    pub has_subcommands: bool,
}

/// Resolves the names in ACL rules to sets of commands.
pub trait CommandLookup {
    /// Looks up `name` or `name|subcommand`, given in lower case and as it was before any
    /// `rename-command`. Returns `None` for an unknown name.
    fn command(&self, name: &[u8]) -> Option<NamedCommand>;

    /// Returns the commands in `category`.
    fn category(&self, category: Categories) -> CommandSet;
}
