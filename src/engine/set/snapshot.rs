//! A set as it was at one moment, for readers that outlast the command.

use super::large::Large;
use super::{Repr, Set, View};
use crate::engine::runtime::copy_on_write::{Orphan, SharedRef};

#[derive(Clone, Debug)]
pub enum SetSnapshot {
    /// A small set is copied.
    Copied(Set),
    Lent(SharedRef<Large>),
}

impl SetSnapshot {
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
    pub fn take_snapshot(&mut self) -> SetSnapshot {
        match &mut self.0 {
            Repr::Large(large) => SetSnapshot::Lent(large.share(|| Large::new(Default::default()))),
            _ => SetSnapshot::Copied(self.clone()),
        }
    }

    /// Whether a change would first have to copy it.
    #[inline]
    pub fn is_shared(&self) -> bool {
        matches!(&self.0, Repr::Large(large) if large.is_shared())
    }
}
