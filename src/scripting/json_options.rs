//! What a script can set about `cjson`.

use super::number::LUA_DIGITS;

/// What becomes of NaN and the infinities, which JSON lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OddNumbers {
    Refused,
    Written,
    AsNull,
}

#[derive(Clone, Copy)]
pub struct JsonOptions {
    /// An array is *sparse* if it is longer than this, and than its items times `sparse_ratio`.
    pub never_sparse_len: usize,
    /// With 0 no array is sparse.
    pub sparse_ratio: usize,
    /// Otherwise a sparse array is an error.
    pub sparse_as_object: bool,
    pub encode_depth: usize,
    pub decode_depth: usize,
    pub digits: usize,
    pub odd_numbers: OddNumbers,
    /// Also hexadecimal ones, a plus sign and leading zeros.
    pub reads_odd_numbers: bool,
    /// Only read back: no buffer is kept.
    pub keeps_buffer: bool,
}

impl Default for JsonOptions {
    fn default() -> Self {
        Self {
            never_sparse_len: 10,
            sparse_ratio: 2,
            sparse_as_object: false,
            encode_depth: 1000,
            decode_depth: 1000,
            digits: LUA_DIGITS,
            odd_numbers: OddNumbers::Refused,
            reads_odd_numbers: true,
            keeps_buffer: true,
        }
    }
}
