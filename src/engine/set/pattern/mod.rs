//! Lossless compression of members that follow a pattern. Two patterns are recognised:
//!
//! - A number in fixed text, such as `user:123` or `ip:10.0.3.7`. The fixed text and the way in
//!   which the number is written are the member's *form*. A set stores the form once, and the
//!   numbers.
//! - Hexadecimal digits at the end, such as a UUID or a digest. They are stored two to a byte.
//!
//! Each encoder accepts only text that it decodes back byte for byte.
//!
//! | Module | Contents |
//! |---|---|
//! | [`form`], [`notation`] | Forms, how to find them, and the ways to write a number |
//! | [`decimal`], [`address`] | Fast conversion of decimal numbers and IPv4 addresses |
//! | [`prefilter`] | A quick choice among a large set's forms |
//! | [`hex`], [`entry`] | Packed hexadecimal digits, and the hash table entries that hold them |
//! | [`template`] | Either pattern, as a packed (small) set stores it |
//!
//! This folder holds no sets. The `packed` and `large` layouts decide when to use a pattern.

mod address;
mod decimal;
pub mod entry;
mod form;
mod hex;
mod notation;
mod prefilter;
mod template;

pub use form::{Form, OwnedForm, forms_among};
pub use prefilter::{FormCandidates, FormPrefilter, MAX_FORMS};
pub use template::{PayloadBuffer, Template, number_of};

/// The maximum length in bytes of a member with a pattern. The limit lets a member be decoded on
/// the stack.
const MAX_LEN: usize = 512;
/// The size in bytes of the smaller buffer in a [`TextBuffer`], which suffices for most members.
const SHORT: usize = 96;

/// Stack space for the text of one member. It has two sizes, and only the one in use is
/// initialised, so a short member does not pay for zeroing [`MAX_LEN`] bytes.
#[derive(Default)]
pub struct TextBuffer {
    short: Option<[u8; SHORT]>,
    long: Option<[u8; MAX_LEN]>,
}

impl TextBuffer {
    /// Returns a zeroed buffer of at least `len` bytes. `len` must not exceed [`MAX_LEN`].
    #[inline(always)]
    fn take(&mut self, len: usize) -> &mut [u8] {
        if len <= SHORT { self.short.insert([0; SHORT]) } else { self.long.insert([0; MAX_LEN]) }
    }
}
