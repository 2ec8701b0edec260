//! The keyed hash function (aHash) of all hash tables, and a fast comparison of short keys.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use ahash::RandomState;

/// The random key of the hash function. There is one for the whole process, so that equal members
/// lie in matching buckets of every set.
///
/// Scans reveal the order of the hashes, so the function must be one whose key cannot be worked out
/// from its output.
static SECRET: LazyLock<RandomState> = LazyLock::new(|| {
    let [a, b, c, d] = rand::random();
    RandomState::with_seeds(a, b, c, d)
});

/// Returns a hasher with the same secret key, for data other than table keys.
pub fn hasher() -> impl Hasher {
    SECRET.build_hasher()
}

/// The hash of a key. Its low bits choose the bucket. Its top byte is the *tag*, which the bucket
/// stores so that a lookup can skip most entries without comparing them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hash(pub(super) u64);

impl Hash {
    #[inline(always)]
    pub fn of(key: &[u8]) -> Self {
        let mut hasher = SECRET.build_hasher();
        hasher.write(key);
        Self(hasher.finish())
    }

    #[inline]
    pub fn handle(self) -> Handle {
        Handle((self.0 as u32).reverse_bits() & !0xff | u32::from(self.tag()))
    }

    #[inline]
    pub fn low_bits(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub(super) fn tag(self) -> u8 {
        (self.0 >> 56) as u8
    }
}

/// A 32-bit digest of a hash, with which a table can find an entry again without its key. The
/// expiry indexes store handles in place of keys and members. Different keys can have the same
/// handle.
///
/// ```text
/// | the low 24 bits of the hash, reversed | tag |
/// 31                                      7     0
/// ```
///
/// The bits are reversed so that the handles of one bucket sort next to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle(pub u32);

impl Handle {
    /// The number of buckets that a handle can tell apart.
    pub(super) const BUCKETS: usize = 1 << 24;

    /// Returns the hash, with zeros for the bits that a handle lacks.
    #[inline]
    pub fn known_bits(self) -> Hash {
        Hash(u64::from(self.0) << 56 | u64::from((self.0 & !0xff).reverse_bits()))
    }
}

/// Returns `left == right`, without a call to `memcmp` for the lengths that most keys have.
#[inline(always)]
pub fn same_bytes(left: &[u8], right: &[u8]) -> bool {
    /// Compares the first and the last `N` bytes, which covers lengths from `N` to `2 * N`.
    #[inline(always)]
    fn same_ends<const N: usize>(left: &[u8], right: &[u8]) -> bool {
        (left.first_chunk::<N>() == right.first_chunk())
            & (left.last_chunk::<N>() == right.last_chunk())
    }
    left.len() == right.len()
        && match left.len() {
            1 => left[0] == right[0],
            2..4 => same_ends::<2>(left, right),
            4..8 => same_ends::<4>(left, right),
            8..16 => same_ends::<8>(left, right),
            16..=32 => same_ends::<16>(left, right),
            _ => left == right,
        }
}
