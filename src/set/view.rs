//! Read access to a set, wherever its bytes lie.

use std::convert::Infallible;
use std::ops::ControlFlow;

use super::intset::{IntsetView, Width};
use super::large::Large;
use super::packed::PackedView;
use super::{Member, Repr, Set};
use crate::memory::block_size;

#[derive(Clone, Copy, Debug)]
pub enum View<'a> {
    Intset(IntsetView<'a>),
    Packed(PackedView<'a>),
    Large(&'a Large),
}

/// A flat set's form byte: an intset's width, or these flags above a packed set's length.
const PACKED: u8 = 0x80;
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

    #[inline]
    pub fn contains(self, member: Member<'_>) -> bool {
        match (self, member) {
            (Self::Intset(intset), Member::Integer(value)) => intset.search(value).is_ok(),
            (Self::Intset(_), Member::Text(_)) => false,
            (Self::Packed(packed), _) => member.with_bytes(|bytes| packed.find(bytes).is_some()),
            (Self::Large(large), _) => large.contains(member),
        }
    }

    /// Allocates nothing.
    #[inline]
    pub fn try_for_each<B>(
        self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self {
            Self::Intset(intset) => {
                intset.iter().try_for_each(|value| visit(Member::Integer(value)))
            }
            Self::Packed(packed) => packed.iter().try_for_each(|bytes| visit(Member::parse(bytes))),
            Self::Large(large) => large.try_for_each(visit),
        }
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(Member<'a>)) {
        let ControlFlow::<Infallible>::Continue(()) = self.try_for_each(|member| {
            visit(member);
            ControlFlow::Continue(())
        });
    }

    pub fn to_members(self) -> Vec<Member<'a>> {
        let mut members = Vec::with_capacity(self.len());
        self.for_each(|member| members.push(member));
        members
    }

    #[inline]
    pub fn to_set(self) -> Set {
        Set(match self {
            Self::Intset(intset) => Repr::Intset(intset.to_intset()),
            Self::Packed(packed) => Repr::Packed(packed.to_packed()),
            Self::Large(large) => Repr::Large(Box::new(large.clone())),
        })
    }

    /// What Redis would call this set's representation.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::Intset(_) => "intset",
            Self::Packed(packed) if packed.listpack => "listpack",
            Self::Packed(_) | Self::Large(_) => "hashtable",
        }
    }

    /// What the representation really is.
    pub fn layout(self) -> &'static str {
        match self {
            Self::Intset(intset) => match intset.width {
                Width::Int16 => "int16",
                Width::Int32 => "int32",
                Width::Int64 => "int64",
            },
            Self::Packed(_) => "packed",
            Self::Large(large) if large.integers.is_empty() => "table",
            Self::Large(large) if large.table.is_empty() => "ordered",
            Self::Large(_) => "ordered+table",
        }
    }

    pub fn heap_size(self) -> usize {
        match self {
            Self::Intset(IntsetView { bytes, .. }) | Self::Packed(PackedView { bytes, .. }) => {
                block_size(bytes.len())
            }
            Self::Large(large) => {
                block_size(size_of::<Large>())
                    + large.integers.heap_size()
                    + large.table.heap_size()
            }
        }
    }

    /// A small set as a form byte, never below 2, and plain bytes that can be stored anywhere.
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
    pub fn from_flat(form: u8, bytes: &'a [u8]) -> Self {
        if form & PACKED == 0 {
            return Self::Intset(IntsetView { width: Width::of_bytes(form.into()), bytes });
        }
        Self::Packed(PackedView {
            bytes,
            len: usize::from(form % LISTPACK),
            listpack: form & LISTPACK != 0,
        })
    }
}
