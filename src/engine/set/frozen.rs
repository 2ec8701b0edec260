//! A set as it was at one moment, for readers that outlast the command.

use super::large::Large;
use super::{Repr, Set, View};
use crate::engine::runtime::copy_on_write::{Loan, Orphan};

#[derive(Clone, Debug)]
pub enum FrozenSet {
    /// A small set is copied.
    Copied(Set),
    Lent(Loan<Large>),
}

impl FrozenSet {
    #[inline]
    pub fn view(&self) -> View<'_> {
        match self {
            Self::Copied(set) => set.view(),
            Self::Lent(large) => View::Large(large),
        }
    }

    /// Present once no key has the lent set any more.
    pub fn orphan(&self) -> Option<Orphan> {
        match self {
            Self::Copied(_) => None,
            Self::Lent(large) => large.orphan(),
        }
    }

    /// The memory that is neither a key's nor an orphan's.
    pub fn own_size(&self) -> usize {
        match self {
            Self::Copied(set) => set.view().heap_size(),
            Self::Lent(_) => 0,
        }
    }
}

impl Set {
    pub fn freeze(&mut self) -> FrozenSet {
        match &mut self.0 {
            Repr::Large(large) => FrozenSet::Lent(large.lend(|| Large::new(Default::default()))),
            _ => FrozenSet::Copied(self.clone()),
        }
    }

    /// Whether a change would first have to copy it.
    #[inline]
    pub fn is_lent(&self) -> bool {
        matches!(&self.0, Repr::Large(large) if large.is_lent())
    }
}
