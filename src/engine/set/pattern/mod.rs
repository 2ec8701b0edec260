//! Patterns in members: a number in fixed text, and hexadecimal digits at the end.
//!
//! Each coding accepts only text that it spells back byte for byte.

mod address;
mod decimal;
pub mod entry;
mod form;
mod hex;
mod notation;
mod sieve;
mod template;

pub use form::{Form, OwnedForm, forms_among};
pub use sieve::{Candidates, MAX_FORMS, Sieve};
pub use template::{PayloadRoom, Template, number_of};

/// A longer member has no pattern, so that spelling one needs no allocation.
const MAX_LEN: usize = 512;
const SHORT: usize = 96;

/// Stack space for one member. Only as much of it is cleared as that needs.
#[derive(Default)]
pub struct Room {
    short: Option<[u8; SHORT]>,
    long: Option<[u8; MAX_LEN]>,
}

impl Room {
    /// At least `len` bytes, which is at most [`MAX_LEN`].
    #[inline(always)]
    fn take(&mut self, len: usize) -> &mut [u8] {
        if len <= SHORT { self.short.insert([0; SHORT]) } else { self.long.insert([0; MAX_LEN]) }
    }
}
