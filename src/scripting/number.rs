//! Formats Lua numbers as C's `printf("%.*g")` does. Lua 5.1 and Redis use that format wherever a
//! script's number becomes text, and Rust's formatting has no equivalent.

use mlua::Value;

/// Enough significant digits to tell any two doubles apart.
pub const EXACT_DIGITS: usize = 17;

/// The significant digits with which Lua 5.1 converts a number to text (`%.14g`).
pub const LUA_DIGITS: usize = 14;

/// Returns the value of a Lua number. Unlike Lua's own coercion, this gives `None` for a string.
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// Appends `number` in the format `%.{digits}g`, for 1 to 17 digits.
pub fn push_number(out: &mut Vec<u8>, number: f64, digits: usize) {
    format_number(number, digits, |text| out.extend_from_slice(text.as_bytes()));
}

/// Calls `take` with the text that [`push_number`] would append. Small integers need no allocation.
#[inline]
pub fn format_number<R>(number: f64, digits: usize, take: impl FnOnce(&str) -> R) -> R {
    let integer = number as i64;
    let is_whole = (integer as f64).to_bits() == number.to_bits();
    if is_whole && integer.unsigned_abs() < 10u64.pow(digits as u32) {
        take(itoa::Buffer::new().format(integer))
    } else if number.is_nan() {
        take(if number.is_sign_negative() { "-nan" } else { "nan" })
    } else {
        take(&general_format(number, digits))
    }
}

/// Implements `%g`: fixed notation if the exponent is from -4 to `digits - 1`, otherwise
/// scientific, in both cases without trailing zeros.
fn general_format(number: f64, digits: usize) -> String {
    fn trimmed(text: &str) -> &str {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
    }
    let scientific = format!("{number:.*e}", digits - 1);
    let parts = scientific.split_once('e');
    let Some((mantissa, Ok(exponent))) = parts.map(|(m, e)| (m, e.parse::<isize>())) else {
        // The infinities have no exponent.
        return scientific;
    };
    match (digits - 1).checked_add_signed(-exponent) {
        Some(decimals) if exponent >= -4 => trimmed(&format!("{number:.decimals$}")).to_owned(),
        _ => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}
