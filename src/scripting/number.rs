//! Numbers as C's `printf` writes them.

use mlua::Value;

/// Enough significant digits to tell any two doubles apart.
pub const EXACT_DIGITS: usize = 17;

/// The value of a number. Unlike Lua's own coercion, it refuses strings.
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// Appends `number` in the format `%.{digits}g`, for 14 to 17 digits.
pub fn push_number(out: &mut Vec<u8>, number: f64, digits: usize) {
    let integer = number as i64;
    if (integer as f64).to_bits() == number.to_bits() && number.abs() < 1e14 {
        out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
    } else {
        out.extend_from_slice(general_format(number, digits).as_bytes());
    }
}

fn general_format(number: f64, digits: usize) -> String {
    fn trimmed(text: &str) -> &str {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
    }
    let scientific = format!("{number:.*e}", digits - 1);
    let parts = scientific.split_once('e');
    let Some((mantissa, Ok(exponent))) = parts.map(|(m, e)| (m, e.parse::<isize>())) else {
        // NaN and the infinities have no exponent.
        return scientific.to_lowercase();
    };
    match (digits - 1).checked_add_signed(-exponent) {
        Some(decimals) if exponent >= -4 => trimmed(&format!("{number:.decimals$}")).to_owned(),
        _ => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}
