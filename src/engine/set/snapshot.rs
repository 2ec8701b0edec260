//! Set snapshots: a set as it was at one moment, for readers that outlast their command, such as
//! jobs on worker threads and streamed replies.
//!
//! A small set is copied. A large set is shared in constant time, and is copied only if its owner
//! writes while the snapshot exists (copy-on-write).

use super::large::Large;
use super::{Repr, Set, View};
use crate::engine::runtime::copy_on_write::{DetachedValue, SharedRef};

/// An immutable set, which later changes to the original do not affect.
#[derive(Clone, Debug)]
pub enum SetSnapshot {
    /// A private copy, as is made of a small set.
    Copied(Set),
    /// A reference to a large set, which its key may still hold too.
    Shared(SharedRef<Large>),
}

impl SetSnapshot {
    #[inline]
    pub fn view(&self) -> View<'_> {
        match self {
            Self::Copied(set) => set.view(),
            Self::Shared(large) => View::Large(large),
        }
    }

    /// The shared set's identity and size if the snapshot is detached, which means that no key
    /// holds that set any more. Otherwise `None`.
    pub fn detached(&self) -> Option<DetachedValue> {
        match self {
            Self::Copied(_) => None,
            Self::Shared(large) => large.detached(),
        }
    }

    /// The heap bytes of a private copy. A shared set gives 0, since its memory is counted under
    /// its key, or through [`Self::detached`] once no key holds it.
    pub fn own_size(&self) -> usize {
        match self {
            Self::Copied(set) => set.view().heap_size(),
            Self::Shared(_) => 0,
        }
    }
}

impl Set {
    /// Takes a snapshot. This needs `&mut self` to put a large set behind a reference count, and
    /// changes no member.
    pub fn take_snapshot(&mut self) -> SetSnapshot {
        match &mut self.0 {
            Repr::Large(large) => {
                let placeholder = || Large::new(Default::default());
                SetSnapshot::Shared(large.share(placeholder))
            }
            _ => SetSnapshot::Copied(self.clone()),
        }
    }

    /// Whether a snapshot shares this set, so that a change would first have to copy it whole.
    #[inline]
    pub fn is_shared(&self) -> bool {
        matches!(&self.0, Repr::Large(large) if large.is_shared())
    }
}
