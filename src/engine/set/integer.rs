//! Parses integers in canonical decimal form.
//!
//! A set may store a member as an integer only if printing that integer gives back the same bytes.

/// Returns the value of `text` if it is the canonical form of an `i64`: no `+`, no leading zero, no
/// `-0` and no spaces.
#[inline]
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        [b'1'..=b'9', ..] => (false, text),
        [b'-', b'1'..=b'9', ..] => (true, &text[1..]),
        [b'0'] => return Some(0),
        _ => return None,
    };
    // Nineteen digits cannot overflow a u64.
    if digits.len() > 19 {
        return None;
    }
    let mut magnitude = 0u64;
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        magnitude = magnitude * 10 + u64::from(digit);
    }
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}
