//! The `struct` library for scripts, which converts numbers and strings to and from binary records
//! that are laid out like C structs. A format string, parsed by `struct_format`, describes the
//! record.

use mlua::{Result, Value};

use super::struct_format::{FieldKind, FormatParser, StructField};
use crate::scripting::native::{Call, MAX_RESULTS, fail};

/// `struct.size(format)`: the size of a record in bytes.
pub fn size(call: &Call) -> Result<Value> {
    let text = call.string(0)?.as_bytes();
    let mut format = FormatParser::new(call, &text);
    let mut size = 0;
    while let Some(field) = format.next_field()? {
        match (field.kind, field.size) {
            (FieldKind::Text, _) => {
                return Err(call.bad_argument(0, "option 's' has no fixed size"));
            }
            (FieldKind::Chars, 0) => {
                return Err(call.bad_argument(0, "option 'c0' has no fixed size"));
            }
            _ => size += field.padding_at(size) + field.size,
        }
    }
    Ok(Value::Number(size as f64))
}

/// `struct.pack(format, ...)`: the record that holds the other arguments, as a string.
pub fn pack(call: &Call) -> Result<Value> {
    let text = call.string(0)?.as_bytes();
    let mut format = FormatParser::new(call, &text);
    let mut out = Vec::new();
    // The index of the last argument that was used. Argument 0 is the format.
    let mut index = 0;
    while let Some(field) = format.next_field()? {
        out.resize(out.len() + field.padding_at(out.len()), 0);
        index += usize::from(field.kind != FieldKind::Padding);
        match field.kind {
            FieldKind::Padding => out.push(0),
            FieldKind::Signed | FieldKind::Unsigned | FieldKind::Float => {
                out.extend(encode_number(call.number(index)?, field))
            }
            FieldKind::Text => out.extend(call.string(index)?.as_bytes().iter().chain(&[0])),
            FieldKind::Chars => {
                let string = call.string(index)?.as_bytes();
                let len = if field.size == 0 { string.len() } else { field.size };
                // As in Redis, this error names the argument after the string.
                let too_short = || call.bad_argument(index + 1, "string too short");
                out.extend_from_slice(string.get(..len).ok_or_else(too_short)?);
            }
        }
        call.session.check_size(out.len(), "The packed data")?;
    }
    call.text(out)
}

/// Encodes `number` with the field's type, size and byte order.
fn encode_number(number: f64, field: StructField) -> Vec<u8> {
    let bits = match (field.kind, field.size) {
        (FieldKind::Float, 4) => (number as f32).to_bits().into(),
        (FieldKind::Float, _) => number.to_bits(),
        _ if number < 0.0 => number as i64 as u64,
        _ => number as u64,
    };
    let mut bytes = bits.to_le_bytes().to_vec();
    bytes.resize(field.size, 0);
    if field.is_big_endian {
        bytes.reverse();
    }
    bytes
}

/// `struct.unpack(format, data, position)`: returns a list of the record's values, followed by the
/// position after the record. Positions count from 1.
pub fn unpack(call: &Call) -> Result<Value> {
    let text = call.string(0)?.as_bytes();
    let data = call.string(1)?.as_bytes();
    let mut format = FormatParser::new(call, &text);
    let default_position = 1;
    let mut at = match call.optional_integer(2, default_position)? {
        ..1 => return Err(call.bad_argument(2, "offset must be 1 or greater")),
        position => position as usize - 1,
    };
    let mut values = Vec::new();
    while let Some(field) = format.next_field()? {
        let too_short = || call.bad_argument(1, "data string too short");
        at += field.padding_at(at);
        let rest = data.get(at..).ok_or_else(too_short)?;
        let len = match (field.kind, field.size) {
            (FieldKind::Chars, 0) => {
                match call.lua.coerce_number(values.pop().unwrap_or_default())? {
                    Some(len) => usize::try_from(len as i64).unwrap_or(usize::MAX),
                    None => return fail("format 'c0' needs a previous size"),
                }
            }
            (FieldKind::Text, _) => match memchr::memchr(0, rest) {
                Some(end) => end + 1,
                None => return fail("unfinished string in data"),
            },
            (_, size) => size,
        };
        let bytes = rest.get(..len).ok_or_else(too_short)?;
        at += len;
        match field.kind {
            FieldKind::Padding => {}
            FieldKind::Chars => values.push(call.text(bytes)?),
            FieldKind::Text => values.push(call.text(&bytes[..len - 1])?),
            _ => values.push(Value::Number(decode_number(bytes, field))),
        }
        if values.len() > MAX_RESULTS {
            return fail("stack overflow (too many results)");
        }
    }
    values.push(Value::Number(at as f64 + 1.0));
    call.list(values)
}

/// Decodes a numeric field. If an integer has more than eight bytes, only the low eight count.
fn decode_number(bytes: &[u8], field: StructField) -> f64 {
    let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
    let bits = if field.is_big_endian {
        bytes.iter().fold(0, append)
    } else {
        bytes.iter().rfold(0, append)
    };
    let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
    match (field.kind, field.size) {
        (FieldKind::Float, 4) => f32::from_bits(bits as u32).into(),
        (FieldKind::Float, _) => f64::from_bits(bits),
        (FieldKind::Signed, _) => ((bits << unused_bits) as i64 >> unused_bits) as f64,
        _ => bits as f64,
    }
}
