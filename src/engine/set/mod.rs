//! Sets: Redis's rules for encodings, the layouts behind them, and their algebra.

pub mod algebra;
mod batch;
mod cost;
mod integer;
mod intset;
mod large;
mod leaders;
mod loader;
mod member;
mod ordered;
mod packed;
mod pattern;
mod place;
pub mod query;
mod random;
mod scan;
mod sequence;
mod snapshot;
mod view;
mod walk;

pub use batch::{Aim, BATCH};
pub use cost::surplus_forms_cost;
pub use integer::parse_integer;
use intset::Intset;
pub use intset::{IntsetView, Width};
use large::{Compression, Large};
pub use leaders::{Leaders, text_key};
pub use loader::{DuplicateMember, Loader};
pub use member::{Coded, Member};
pub use ordered::Direction;
use packed::{Insertion, Packed};
pub use packed::{PackedView, RoomForOne};
pub use pattern::Room;
pub use place::Place;
pub use scan::ExactCursor;
pub use sequence::{Sequence, SequenceBuilder};
pub use snapshot::SetSnapshot;
pub use view::View;
pub use walk::Walk;

use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::runtime::memory::Movable;

/// A `hashtable` stays one packed run up to this many members: a table takes half as much again.
const PACKED_MAX_MEMBERS: usize = 128;

/// A search walks the run, so only its first few members may be long.
fn longest_packed(members: usize) -> usize {
    if members <= 16 { 254 } else { 64 }
}

/// The directives that choose encodings and layouts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    pub max_intset_entries: usize,
    pub max_listpack_entries: usize,
    pub max_listpack_value: usize,
    pub compress_integers: bool,
    pub compress_strings: bool,
}

/// Whether adding a member to a large set may give others another [`Place`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moves {
    Allowed,
    Forbidden,
}

impl Policy {
    fn compression(&self) -> Compression {
        Compression { integers: self.compress_integers, strings: self.compress_strings }
    }

    fn largest_small_set(&self) -> usize {
        self.max_intset_entries.max(self.largest_packed())
    }

    fn largest_packed(&self) -> usize {
        self.max_listpack_entries.max(PACKED_MAX_MEMBERS)
    }

    fn fits_packed(&self, listpack: bool, members: usize, longest: usize) -> bool {
        if listpack {
            members <= self.max_listpack_entries.min(u32::MAX as usize)
                && longest <= self.max_listpack_value
        } else {
            members <= PACKED_MAX_MEMBERS && longest <= longest_packed(members)
        }
    }
}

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
    /// An intset from a file keeps its width, unless it is too long to be one here.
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

    /// Redis 7.2, whose rules hold once listpacks are switched on, also goes by how many members
    /// one command brings, duplicates included.
    fn expect(&mut self, first: Member<'_>, count: usize, policy: &Policy) {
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
                    large.tend(moves);
                }
                is_new
            }
            _ => self.insert_small(member, policy),
        }
    }

    pub fn remove(&mut self, member: Member<'_>) -> bool {
        match (&mut self.0, member) {
            (Repr::Intset(intset), Member::Integer(value)) => intset.remove(value),
            (Repr::Intset(_), _) => false,
            (Repr::Packed(packed), _) => member.with_bytes(|bytes| packed.remove(bytes)),
            (Repr::Large(large), _) if large.is_shared() && !large.contains(member) => false,
            (Repr::Large(large), _) => large.make_mut().remove(member),
        }
    }

    /// Names the parts of a large set.
    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        if let Repr::Large(large) = &mut self.0
            && let Some(large) = large.get_mut()
        {
            large.list_movables(movables);
        }
    }

    /// The same members, in the encoding that they would get in a new set.
    pub fn renewed(self, policy: &Policy) -> Self {
        match self.0 {
            Repr::Large(large) => Self::encoded(large.into_inner(), policy),
            _ => Self::of_distinct(&self.view().to_members(), policy),
        }
    }

    fn insert_small(&mut self, member: Member<'_>, policy: &Policy) -> bool {
        match (&mut self.0, member) {
            (Repr::Intset(intset), Member::Integer(value)) => {
                let Err(index) = intset.view().search(value) else { return false };
                if intset.view().len() < policy.max_intset_entries {
                    intset.insert_at(index, value);
                    return true;
                }
                // With `set-max-intset-entries 0`, Redis starts a new set as a listpack if it may.
                let listpack = intset.view().is_empty() && policy.fits_packed(true, 1, 0);
                *self = if listpack {
                    Self(Repr::Packed(Packed::new(true)))
                } else {
                    Self::large(Large::of(self.view(), policy.compression()))
                };
            }
            (Repr::Intset(_), _) => {
                let len = member.with_bytes(<[u8]>::len);
                if !self.repack(true, len, policy) {
                    self.become_hashtable(len, policy);
                }
            }
            (Repr::Packed(packed), _) => {
                let listpack = packed.view().listpack;
                let members = packed.view().len + 1;
                let (insertion, len) = member.with_bytes(|bytes| {
                    let has_room = policy.fits_packed(listpack, members, bytes.len());
                    (packed.insert(bytes, has_room, policy.compress_strings), bytes.len())
                });
                match insertion {
                    Insertion::NoRoom => self.become_hashtable(len, policy),
                    _ => return insertion != Insertion::Present,
                }
            }
            (Repr::Large(_), _) => {}
        }
        self.insert(member, policy)
    }

    /// Converts a small set, leaving room for one more member of `len` bytes.
    fn become_hashtable(&mut self, len: usize, policy: &Policy) {
        if !self.repack(false, len, policy) {
            *self = Self::large(Large::of(self.view(), policy.compression()));
        }
    }

    /// Converts to a packed run, if that has room for one more member of `len` bytes.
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

    /// The result of algebra, in the encoding that its members would get in a new set.
    fn encoded(large: Large, policy: &Policy) -> Self {
        let has_strings = large.compression.integers && large.integers.len() < large.len();
        let most = if has_strings { policy.largest_packed() } else { policy.largest_small_set() };
        let may_be_small = large.len() <= most;
        let small = may_be_small.then(|| Self::small(&View::Large(&large).to_members(), policy));
        small.flatten().unwrap_or_else(|| Self::large(large))
    }

    fn large(mut large: Large) -> Self {
        large.settle();
        Self(Repr::Large(CowBox::new(large)))
    }

    /// The same of members that differ from each other.
    pub fn of_distinct(members: &[Member<'_>], policy: &Policy) -> Self {
        Self::small(members, policy).unwrap_or_else(|| {
            let mut large = Large::new(policy.compression());
            for &member in members {
                large.insert(member);
            }
            Self::large(large)
        })
    }

    /// An intset or a packed run, if the members belong in one.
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
                Some(_) => packed(true)?,
                None => packed(true).or_else(|| packed(false))?,
            };
        Some(Self(repr))
    }
}
