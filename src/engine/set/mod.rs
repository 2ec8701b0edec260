//! The set data type: Redis's rules for encodings, the layouts behind them, and set algebra.
//!
//! A set's *encoding* is what Redis would report for it (`intset`, `listpack` or `hashtable`). Its
//! *layout* is how setd really stores it. A [`Set`] has one of three representations, and converts
//! as it grows. It never converts back when it shrinks.
//!
//! ```text
//! intset ---> packed ---> large = ordered integers + a series for each form + a hash table
//!    |                      ^
//!    +----------------------+
//! ```
//!
//! The first two are *small* sets, which are one byte string each. A *form* is fixed text around a
//! number, as in `user:N`. A *series* holds the members of one form as their numbers. [`Set`] owns
//! and changes a set, and all reading goes through a [`View`].
//!
//! | Modules | Contents |
//! |---|---|
//! | [`intset`], [`packed`] | Small sets: a sorted array of integers, and strings in one buffer |
//! | [`large`], [`ordered`] | Large sets, and their Roaring-like layout for numbers |
//! | [`member`], [`integer`], [`pattern`] | A member, and the ways to store it in fewer bytes |
//! | [`view`], [`snapshot`] | Read access, during a command and beyond it |
//! | [`iter_cursor`], [`scan`], [`random`] | Resumable iteration, SSCAN, and random members |
//! | [`batch`], [`loader`] | Prefetched lookups, and bulk loading |
//! | [`location`] | Short identifiers of members, for the expiry index |
//! | [`sequence`], [`top_k`] | A compact list of members, and the first k in a sort order |
//! | [`algebra`], [`streaming`] | Intersection, union and difference, and nested queries |
//!
//! This folder uses nothing outside `engine`, and knows nothing of keys, clients or commands.

pub mod algebra;
mod batch;
mod cost;
mod integer;
mod intset;
mod iter_cursor;
mod large;
mod loader;
mod location;
mod member;
mod ordered;
mod packed;
mod pattern;
mod random;
mod scan;
mod sequence;
mod snapshot;
pub mod streaming;
mod top_k;
mod view;

#[cfg(test)]
mod tests;

pub use batch::{BATCH, LookupIntent};
pub use cost::surplus_forms_cost;
pub use integer::parse_integer;
use intset::Intset;
pub use intset::{IntsetView, Width};
pub use iter_cursor::IterCursor;
use large::{Compression, Large};
pub use loader::SetLoader;
pub use location::MemberLocation;
pub use member::{Coded, Member};
pub use ordered::Direction;
use packed::{Packed, PackedInsertion};
pub use packed::{PackedView, SingleMemberBuffer};
pub use pattern::TextBuffer;
pub use scan::ExactCursor;
pub use sequence::{Sequence, SequenceBuilder};
pub use snapshot::SetSnapshot;
pub use top_k::{TopK, text_key};
pub use view::View;

use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::runtime::memory::Movable;

/// Values for the `listpack` arguments in this file: the encoding that a packed set reports.
const AS_LISTPACK: bool = true;
const AS_HASHTABLE: bool = false;

/// The most members that a set with the `hashtable` encoding holds in the packed layout. A hash
/// table of them would take half as much memory again.
const PACKED_MAX_MEMBERS: usize = 128;

/// The maximum length in bytes of a member that joins a packed set as its `members`-th. A lookup is
/// a linear search of the buffer, so only the first few members may be long.
fn max_packed_member_len(members: usize) -> usize {
    if members <= 16 { 254 } else { 64 }
}

/// The values of the configuration directives that choose encodings and layouts. Each field is
/// named after its `set-*` directive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    pub max_intset_entries: usize,
    pub max_listpack_entries: usize,
    pub max_listpack_value: usize,
    pub compress_integers: bool,
    pub compress_strings: bool,
}

/// Whether an insertion into a large set may move other members between its hash table and its
/// series. The index of members' expiry times refers to each member by its [`MemberLocation`],
/// which a move changes. A set with such an index therefore forbids moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moves {
    Allowed,
    Forbidden,
}

impl Policy {
    fn compression(&self) -> Compression {
        Compression { integers: self.compress_integers, strings: self.compress_strings }
    }

    /// The most members that an intset or a packed set can have.
    fn max_small_members(&self) -> usize {
        self.max_intset_entries.max(self.max_packed_members())
    }

    /// The most members that a packed set can have, under either of its encodings.
    fn max_packed_members(&self) -> usize {
        self.max_listpack_entries.max(PACKED_MAX_MEMBERS)
    }

    /// Whether a packed set may have this many `members` and one of `longest` bytes. `listpack`
    /// tells whether its encoding is `listpack` or `hashtable`.
    fn fits_packed(&self, listpack: bool, members: usize, longest: usize) -> bool {
        if listpack {
            members <= self.max_listpack_entries.min(u32::MAX as usize)
                && longest <= self.max_listpack_value
        } else {
            members <= PACKED_MAX_MEMBERS && longest <= max_packed_member_len(members)
        }
    }
}

/// An owned set of byte strings. Read it through [`Self::view`].
#[derive(Clone, Debug)]
pub struct Set(Repr);

#[derive(Clone, Debug)]
enum Repr {
    Intset(Intset),
    Packed(Packed),
    Large(CowBox<Large>),
}

impl Default for Set {
    #[inline]
    fn default() -> Self {
        Self(Repr::Intset(Intset::default()))
    }
}

impl Set {
    /// Copies an intset that was read from an RDB file. It keeps its width, unless it has more
    /// members than `policy` allows and becomes a large set.
    pub fn from_intset(intset: IntsetView<'_>, policy: &Policy) -> Self {
        let view = View::Intset(intset);
        if view.len() <= policy.max_intset_entries {
            return view.to_set();
        }
        Self::large(Large::of(view, policy.compression()))
    }

    #[inline]
    pub fn view(&self) -> View<'_> {
        match &self.0 {
            Repr::Intset(intset) => View::Intset(intset.view()),
            Repr::Packed(packed) => View::Packed(packed.view()),
            Repr::Large(large) => View::Large(large),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.view().len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Converts the set ahead of a command that adds `count` members, starting with `first`.
    ///
    /// With listpacks enabled, encodings follow Redis 7.2, which also goes by the number of members
    /// in one command, duplicates included.
    fn convert_for_batch(&mut self, first: Member<'_>, count: usize, policy: &Policy) {
        let too_many_integers = count > policy.max_intset_entries;
        let too_many_packed = count > policy.max_listpack_entries;
        match self.view() {
            new if new.is_empty() && (too_many_integers || first.as_integer().is_none()) => {
                self.0 = Repr::Packed(Packed::new(!too_many_packed));
            }
            View::Intset(_) if too_many_integers => self.become_hashtable(0, policy),
            View::Packed(packed) if packed.listpack && too_many_packed => {
                self.become_hashtable(0, policy)
            }
            _ => {}
        }
    }

    /// Adds a member, and returns whether it is new. A set that is shared with a [`SetSnapshot`] is
    /// copied first if it changes.
    #[inline]
    pub fn insert(&mut self, member: Member<'_>, policy: &Policy) -> bool {
        self.insert_with(member, policy, Moves::Allowed)
    }

    #[inline]
    fn insert_with(&mut self, member: Member<'_>, policy: &Policy, moves: Moves) -> bool {
        match &mut self.0 {
            Repr::Large(large) if large.is_shared() && large.contains(member) => false,
            Repr::Large(large) => {
                let large = large.make_mut();
                let is_new = large.insert(member);
                if is_new {
                    large.maintain(moves);
                }
                is_new
            }
            _ => self.insert_small(member, policy),
        }
    }

    /// Removes a member, and returns whether it was there. A shared set is copied first if it
    /// changes.
    pub fn remove(&mut self, member: Member<'_>) -> bool {
        match (&mut self.0, member) {
            (Repr::Intset(intset), Member::Integer(value)) => intset.remove(value),
            (Repr::Intset(_), _) => false,
            (Repr::Packed(packed), _) => member.with_bytes(|bytes| packed.remove(bytes)),
            (Repr::Large(large), _) if large.is_shared() && !large.contains(member) => false,
            (Repr::Large(large), _) => large.make_mut().remove(member),
        }
    }

    /// Lists the allocations of a large set for defragmentation, unless a snapshot shares the set.
    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        if let Repr::Large(large) = &mut self.0
            && let Some(large) = large.get_mut()
        {
            large.list_movables(movables);
        }
    }

    /// Returns a set of the same members, in the encoding that they would get in a new set. A
    /// shared set is copied.
    pub fn reencoded(self, policy: &Policy) -> Self {
        match self.0 {
            Repr::Large(large) => Self::encoded(large.into_inner(), policy),
            _ => Self::of_distinct(&self.view().to_members(), policy),
        }
    }

    /// Inserts into a small set. If the member does not fit, converts the set and calls
    /// [`Self::insert`] again.
    fn insert_small(&mut self, member: Member<'_>, policy: &Policy) -> bool {
        match (&mut self.0, member) {
            (Repr::Intset(intset), Member::Integer(value)) => {
                let Err(index) = intset.view().search(value) else { return false };
                if intset.view().len() < policy.max_intset_entries {
                    intset.insert_at(index, value);
                    return true;
                }
                // With `set-max-intset-entries 0`, Redis starts a new set as a listpack if it may.
                let listpack = intset.view().is_empty() && policy.fits_packed(AS_LISTPACK, 1, 0);
                *self = if listpack {
                    Self(Repr::Packed(Packed::new(AS_LISTPACK)))
                } else {
                    Self::large(Large::of(self.view(), policy.compression()))
                };
            }
            (Repr::Intset(_), _) => {
                let len = member.with_bytes(<[u8]>::len);
                if !self.repack(AS_LISTPACK, len, policy) {
                    self.become_hashtable(len, policy);
                }
            }
            (Repr::Packed(packed), _) => {
                let listpack = packed.view().listpack;
                let members = packed.view().len + 1;
                let (insertion, len) = member.with_bytes(|bytes| {
                    let has_capacity = policy.fits_packed(listpack, members, bytes.len());
                    (packed.insert(bytes, has_capacity, policy.compress_strings), bytes.len())
                });
                match insertion {
                    PackedInsertion::Full => self.become_hashtable(len, policy),
                    _ => return insertion != PackedInsertion::Present,
                }
            }
            (Repr::Large(_), _) => {}
        }
        self.insert(member, policy)
    }

    /// Converts a small set to the `hashtable` encoding, in a layout that can take one more member
    /// of `len` bytes. `len` is 0 if that length is not known yet.
    fn become_hashtable(&mut self, len: usize, policy: &Policy) {
        if !self.repack(AS_HASHTABLE, len, policy) {
            *self = Self::large(Large::of(self.view(), policy.compression()));
        }
    }

    /// Converts the set to the packed layout if that could take one more member of `len` bytes.
    /// Returns whether it did.
    fn repack(&mut self, listpack: bool, len: usize, policy: &Policy) -> bool {
        let members = self.len() + 1;
        let fits = |len| policy.fits_packed(listpack, members, len);
        if fits(len)
            && let Some(packed) =
                Packed::of(&self.view().to_members(), listpack, policy.compress_strings, fits)
        {
            self.0 = Repr::Packed(packed);
            return true;
        }
        false
    }

    /// Turns a result of set algebra into a set, in the encoding that its members would get in a
    /// new set.
    fn encoded(large: Large, policy: &Policy) -> Self {
        let has_strings = large.compression.integers && large.integers.len() < large.len();
        let max_len =
            if has_strings { policy.max_packed_members() } else { policy.max_small_members() };
        let may_be_small = large.len() <= max_len;
        let small = may_be_small.then(|| Self::small(&View::Large(&large).to_members(), policy));
        small.flatten().unwrap_or_else(|| Self::large(large))
    }

    /// Wraps a newly built large set, after choosing its series.
    fn large(mut large: Large) -> Self {
        large.optimize_layout();
        Self(Repr::Large(CowBox::new(large)))
    }

    /// Builds a set from members without duplicates, in the encoding that they would get in a new
    /// set.
    pub fn of_distinct(members: &[Member<'_>], policy: &Policy) -> Self {
        Self::small(members, policy).unwrap_or_else(|| {
            let mut large = Large::new(policy.compression());
            for &member in members {
                large.insert(member);
            }
            Self::large(large)
        })
    }

    /// Builds an intset or a packed set from distinct members, or returns `None` if they need a
    /// large set.
    fn small(members: &[Member<'_>], policy: &Policy) -> Option<Self> {
        let packed = |listpack| {
            let fits = |len| policy.fits_packed(listpack, members.len(), len);
            Packed::of(members, listpack, policy.compress_strings, fits).map(Repr::Packed)
        };
        let repr =
            match members.iter().map(|member| member.as_integer()).collect::<Option<Vec<_>>>() {
                Some(mut values) if values.len() <= policy.max_intset_entries => {
                    values.sort_unstable();
                    Repr::Intset(Intset::of(&values))
                }
                Some(_) => packed(AS_LISTPACK)?,
                None => packed(AS_LISTPACK).or_else(|| packed(AS_HASHTABLE))?,
            };
        Some(Self(repr))
    }
}
