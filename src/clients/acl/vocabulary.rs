//! What rules need to know of the table of commands.

use super::category::Categories;

/// Commands and subcommands, by their numbers.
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

/// What the name of a command stands for.
pub struct Named {
    /// With its subcommands. It is empty for a command that only Redis has.
    pub commands: CommandSet,
    pub has_subcommands: bool,
}

pub trait Vocabulary {
    /// Takes `name` or `name|subcommand` in lower case, as it was before any `rename-command`.
    fn command(&self, name: &[u8]) -> Option<Named>;

    fn category(&self, category: Categories) -> CommandSet;
}
