//! The settings of the `cjson` library, which scripts change through functions such as
//! `cjson.encode_max_depth`. They are apart from the library because the session stores them from
//! one script to the next.

use super::number::LUA_DIGITS;

/// What `cjson.encode` does with NaN and the infinities, which JSON cannot express.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InvalidNumbers {
    Refused,
    Written,
    AsNull,
}

/// The settings of one instance of `cjson`. The defaults are those of Lua CJSON.
#[derive(Clone, Copy)]
pub struct JsonOptions {
    /// An array is *sparse* if its length exceeds both this and its number of items times
    /// `sparse_ratio`.
    pub never_sparse_len: usize,
    /// See `never_sparse_len`. With a ratio of 0, no array is sparse.
    pub sparse_ratio: usize,
    /// Whether a sparse array is encoded as an object. If not, encoding it is an error.
    pub sparse_as_object: bool,
    /// The deepest nesting that may be encoded.
    pub encode_depth: usize,
    /// The deepest nesting that may be decoded.
    pub decode_depth: usize,
    /// The significant digits with which numbers are encoded.
    pub digits: usize,
    pub invalid_numbers: InvalidNumbers,
    /// Whether decoding accepts numbers that JSON forbids: NaN, infinities, hexadecimal numbers, a
    /// plus sign and leading zeros.
    pub decodes_invalid_numbers: bool,
    /// The value of `cjson.encode_keep_buffer`. Scripts can set and read it, but it has no effect.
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
            invalid_numbers: InvalidNumbers::Refused,
            decodes_invalid_numbers: true,
            keeps_buffer: true,
        }
    }
}
