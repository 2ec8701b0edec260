//! [`View`], the borrowed, read-only form of a set.
//!
//! A view is to a [`Set`] what `&str` is to `String`. It exists because a small set often has no
//! `Set` at all: the keyspace stores its bytes inside the key's entry (see [`View::flatten`]).
//! Other files of this folder add methods for scans, random members and prefetching.

use std::convert::Infallible;
use std::ops::{ControlFlow, Range};

use super::intset::{IntsetView, Width};
use super::large::Large;
use super::packed::{Packed, PackedView};
use super::{Member, Repr, Set};
use crate::engine::runtime::copy_on_write::{CowBox, Shareable};
use crate::engine::runtime::memory::block_size;

/// A read-only reference to a set, in any of its three representations.
#[derive(Clone, Copy, Debug)]
pub enum View<'a> {
    Intset(IntsetView<'a>),
    Packed(PackedView<'a>),
    Large(&'a Large),
}

/// The flag for a packed set in the tag byte of a [flattened](View::flatten) set.
const PACKED: u8 = 0x80;
/// The flag for the `listpack` encoding in the tag byte. The bits below it count the members.
const LISTPACK: u8 = 0x40;

impl<'a> View<'a> {
    pub const EMPTY: Self = Self::Intset(IntsetView { width: Width::Int16, bytes: &[] });

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Intset(intset) => intset.len(),
            Self::Packed(packed) => packed.len,
            Self::Large(large) => large.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Panics unless all invariants of the layout hold. Meant for tests and debugging.
    pub fn check(self) {
        match self {
            Self::Intset(intset) => {
                assert_eq!(intset.bytes.len(), intset.len() * intset.width.bytes());
                assert!(intset.iter().is_sorted_by(|a, b| a < b));
            }
            Self::Packed(packed) => {
                assert_eq!(packed.iter().count(), packed.len);
                for (position, member) in packed.iter().enumerate() {
                    assert_eq!(self.position(member), Some(position));
                }
            }
            Self::Large(large) => large.check(),
        }
    }

    #[inline]
    pub fn contains(self, member: Member<'_>) -> bool {
        match (self, member) {
            (Self::Intset(intset), Member::Integer(value)) => intset.search(value).is_ok(),
            (Self::Intset(_), _) => false,
            (Self::Packed(packed), _) => member.with_bytes(|bytes| packed.find(bytes).is_some()),
            (Self::Large(large), _) => large.contains(member),
        }
    }

    /// Visits the members in storage order until `visit` breaks. Allocates nothing.
    #[inline]
    pub fn try_for_each<B>(
        self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self {
            Self::Intset(intset) => {
                intset.iter().try_for_each(|value| visit(Member::Integer(value)))
            }
            Self::Packed(packed) => packed.try_for_each(visit),
            Self::Large(large) => large.try_for_each(visit),
        }
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(Member<'a>)) {
        let ControlFlow::<Infallible>::Continue(()) = self.try_for_each(
            #[inline(always)]
            |member| {
                visit(member);
                ControlFlow::Continue(())
            },
        );
    }

    /// Iterates over the members of an intset or a packed set, in storage order. A large set yields
    /// none.
    #[inline]
    pub fn small_members(self) -> impl Iterator<Item = Member<'a>> {
        let (intset, packed) = match self {
            Self::Intset(intset) => (Some(intset.iter().map(Member::Integer)), None),
            Self::Packed(packed) => (None, Some(packed.iter())),
            Self::Large(_) => (None, None),
        };
        intset.into_iter().flatten().chain(packed.into_iter().flatten())
    }

    /// The index of `member` in [`Self::small_members`], or `None` if it is absent or the set is
    /// large.
    #[inline]
    pub fn position(self, member: Member<'_>) -> Option<usize> {
        match self {
            Self::Intset(intset) => intset.search(member.as_integer()?).ok(),
            Self::Packed(packed) => Some(member.with_bytes(|bytes| packed.find(bytes))?.0),
            Self::Large(_) => None,
        }
    }

    /// The number of integers in a large set's ordered (Roaring-like) layout. A small set has 0.
    pub fn ordered_len(self) -> usize {
        if let Self::Large(large) = self { large.integers.len() } else { 0 }
    }

    /// The number of members that a large set stores as numbers: its ordered integers and the
    /// members of its series (those such as `user:N`). A small set has 0.
    pub fn numbers_len(self) -> usize {
        if let Self::Large(large) = self { large.len() - large.table.len() } else { 0 }
    }

    /// Visits the integers of the ordered layout whose ranks (indexes in ascending order) are in
    /// `ranks`.
    pub fn for_each_ranked(self, mut ranks: Range<usize>, mut visit: impl FnMut(i64)) {
        if let Self::Large(large) = self
            && !ranks.is_empty()
        {
            let _ = large.integers.visit_from(large.integers.select(ranks.start), |value| {
                if ranks.next().is_none() {
                    return ControlFlow::Break(());
                }
                visit(value);
                ControlFlow::Continue(())
            });
        }
    }

    /// Visits all members except the integers of the ordered layout.
    pub fn for_each_unordered(self, mut visit: impl FnMut(Member<'a>)) {
        let Self::Large(large) = self else { return self.for_each(visit) };
        let ControlFlow::<Infallible>::Continue(()) = large.try_for_each_string(|member| {
            visit(member);
            ControlFlow::Continue(())
        });
    }

    /// The set's address and length. Two views have the same identity only if they show the very
    /// same set.
    pub fn identity(self) -> (usize, usize) {
        let address = match self {
            Self::Intset(IntsetView { bytes, .. }) | Self::Packed(PackedView { bytes, .. }) => {
                bytes.as_ptr().addr()
            }
            Self::Large(large) => std::ptr::from_ref(large).addr(),
        };
        (address, self.len())
    }

    /// Whether both sets are small, and have the same encoding and the same stored bytes.
    pub fn has_bytes_of(self, other: Self) -> bool {
        match (self, other) {
            (Self::Intset(a), Self::Intset(b)) => a.width == b.width && a.bytes == b.bytes,
            (Self::Packed(a), Self::Packed(b)) => a.listpack == b.listpack && a.bytes == b.bytes,
            _ => false,
        }
    }

    pub fn to_members(self) -> Vec<Member<'a>> {
        let mut members = Vec::with_capacity(self.len());
        self.for_each(
            #[inline(always)]
            |member| members.push(member),
        );
        members
    }

    /// Makes a deep copy of the set.
    #[inline]
    pub fn to_set(self) -> Set {
        Set(match self {
            Self::Intset(intset) => Repr::Intset(intset.to_intset()),
            Self::Packed(packed) => Repr::Packed(Packed::copy_of(packed)),
            Self::Large(large) => Repr::Large(CowBox::new(large.clone())),
        })
    }

    /// The name that Redis would give this set's representation, for OBJECT ENCODING.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::Intset(_) => "intset",
            Self::Packed(packed) if packed.listpack => "listpack",
            Self::Packed(_) | Self::Large(_) => "hashtable",
        }
    }

    /// The name of the layout in which setd really stores the set, for OBJECT LAYOUT.
    pub fn layout(self) -> &'static str {
        match self {
            Self::Intset(intset) => match intset.width {
                Width::Int16 => "int16",
                Width::Int32 => "int32",
                Width::Int64 => "int64",
            },
            Self::Packed(packed) if packed.is_coded() => "packed-coded",
            Self::Packed(_) => "packed",
            Self::Large(large) => match (self.numbers_len() > 0, large.has_coded_entries()) {
                (false, false) => "table",
                (false, true) => "table-coded",
                (true, _) if large.table.is_empty() => "ordered",
                (true, false) => "ordered+table",
                (true, true) => "ordered+table-coded",
            },
        }
    }

    pub fn heap_size(self) -> usize {
        match self {
            Self::Intset(IntsetView { bytes, .. }) | Self::Packed(PackedView { bytes, .. }) => {
                block_size(bytes.len())
            }
            Self::Large(large) => large.heap_size(),
        }
    }

    /// Splits a small set into a tag byte and plain bytes that can be stored anywhere. Returns
    /// `None` for a large set, and for a packed set of 64 or more members.
    ///
    /// The tag is never below 2, so the caller may give 0 and 1 other meanings.
    ///
    /// ```text
    /// intset: | 0 | width in bytes: 2, 4 or 8 (7 bits)    |
    /// packed: | 1 | listpack (1 bit) | members (6 bits)   |
    /// ```
    #[inline]
    pub fn flatten(self) -> Option<(u8, &'a [u8])> {
        match self {
            Self::Intset(intset) => Some((intset.width as u8, intset.bytes)),
            Self::Packed(packed) if packed.len < usize::from(LISTPACK) => Some((
                PACKED | if packed.listpack { LISTPACK } else { 0 } | packed.len as u8,
                packed.bytes,
            )),
            Self::Packed(_) | Self::Large(_) => None,
        }
    }

    /// The inverse of [`Self::flatten`].
    #[inline]
    pub fn from_flat(tag: u8, bytes: &'a [u8]) -> Self {
        if tag & PACKED == 0 {
            return Self::Intset(IntsetView { width: Width::of_bytes(tag.into()), bytes });
        }
        Self::Packed(PackedView {
            bytes,
            len: usize::from(tag % LISTPACK),
            listpack: tag & LISTPACK != 0,
        })
    }
}
