//! `cmsgpack.unpack`, `unpack_one` and `unpack_limit`: decode MessagePack into Lua values. Like the
//! library in Redis, they do not support the binary and extension types. The work counts toward the
//! script's time limit.

use mlua::{Result, Value};

use crate::scripting::native::{Call, MAX_RESULTS, Native, fail};
use crate::scripting::session::MAX_DEPTH;

/// The offset at which decoding starts if the script gives none.
const DEFAULT_OFFSET: i64 = 0;

/// Each of these functions returns one list, which its Lua wrapper in `prelude.luau` spreads into
/// multiple results. Arguments are indexed from 0.
pub const FUNCTIONS: &[(&str, Native)] = &[
    // `unpack(data)`
    ("unpack", |call| unpack(call, 0, DEFAULT_OFFSET)),
    // `unpack_one(data, [offset])`
    ("unpack_one", |call| unpack(call, 1, call.optional_integer(1, DEFAULT_OFFSET)?)),
    // `unpack_limit(data, limit, [offset])`
    ("unpack_limit", |call| {
        unpack(call, call.number(1)? as i64, call.optional_integer(2, DEFAULT_OFFSET)?)
    }),
];

/// Decodes up to `limit` values, starting at byte `offset`. If both are 0, the list holds all
/// values. Otherwise its first item is the offset of the remaining input, or -1 if none remains.
fn unpack(call: &Call, limit: i64, offset: i64) -> Result<Value> {
    let input = call.string(0)?.as_bytes();
    let (Ok(max_values), Ok(start)) = (usize::try_from(limit), usize::try_from(offset)) else {
        // Redis's own message gives the input's length where it says "limit", so this one does too.
        let len = input.len();
        return fail(format!(
            "Invalid request to unpack with offset of {offset} and limit of {len}."
        ));
    };
    let Some(rest) = input.get(start..) else {
        return fail(format!("Start offset {start} greater than input length {}.", input.len()));
    };
    let takes_all = max_values == 0 && start == 0;
    let mut unpacker = Unpacker { call, rest };
    let mut values = Vec::new();
    while !unpacker.rest.is_empty() && (takes_all || values.len() < max_values) {
        if values.len() == MAX_RESULTS {
            return fail("too many return values at once; use unpack_one or unpack_limit instead.");
        }
        values.push(unpacker.value(0)?);
    }
    if !takes_all {
        let next = (input.len() - unpacker.rest.len()) as f64;
        values.insert(0, Value::Number(if unpacker.rest.is_empty() { -1.0 } else { next }));
    }
    call.list(values)
}

struct Unpacker<'a> {
    call: &'a Call<'a>,
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    /// Decodes the next value, which lies inside `depth` tables. Its first byte, the marker, gives
    /// its type.
    fn value(&mut self, depth: usize) -> Result<Value> {
        self.call.session.watchdog.step()?;
        if depth > MAX_DEPTH {
            return fail(format!("The MessagePack data nests deeper than {MAX_DEPTH} tables"));
        }
        let marker = self.take(1)?[0];
        let number = match marker {
            // A small integer, held in the marker itself.
            0x00..=0x7f | 0xe0..=0xff => f64::from(marker as i8),
            // Floats of 32 and 64 bits.
            0xca => f64::from(f32::from_bits(self.unsigned(4)? as u32)),
            0xcb => f64::from_bits(self.unsigned(8)?),
            // Unsigned integers of 1, 2, 4 and 8 bytes. As in Redis, one from 2^63 on comes out
            // negative.
            0xcc..=0xcf => self.unsigned(1 << (marker - 0xcc))? as i64 as f64,
            // Signed integers of the same sizes.
            0xd0..=0xd3 => self.signed(1 << (marker - 0xd0))? as f64,
            0xc0 => return Ok(Value::Nil),
            0xc2 | 0xc3 => return Ok(Value::Boolean(marker == 0xc3)),
            _ => return self.sized(marker, depth + 1),
        };
        Ok(Value::Number(number))
    }

    /// Decodes a value that has a length: a string, an array or a map.
    fn sized(&mut self, marker: u8, depth: usize) -> Result<Value> {
        let len = match marker {
            // A short map, array or string has its length in the marker's low bits.
            0x80..=0x9f => u64::from(marker & 0x0f),
            0xa0..=0xbf => u64::from(marker & 0x1f),
            // The others have 1, 2 or 4 bytes of length after the marker.
            0xd9 => self.unsigned(1)?,
            0xda | 0xdc | 0xde => self.unsigned(2)?,
            0xdb | 0xdd | 0xdf => self.unsigned(4)?,
            _ => return fail("Bad data format in input."),
        } as usize;
        let is_string = matches!(marker, 0xa0..=0xbf | 0xd9..=0xdb);
        if is_string {
            return self.call.text(self.take(len)?);
        }
        let is_map = matches!(marker, 0x80..=0x8f | 0xde | 0xdf);
        let table = self.call.lua.create_table()?;
        for index in 1..=len {
            let key = if is_map { self.value(depth)? } else { Value::Number(index as f64) };
            let value = self.value(depth)?;
            match key {
                Value::Nil => return fail("table index is nil"),
                Value::Number(number) if number.is_nan() => return fail("table index is NaN"),
                key => table.raw_set(key, value)?,
            }
        }
        Ok(Value::Table(table))
    }

    /// Reads a big-endian integer of `len` bytes, from 1 to 8.
    fn unsigned(&mut self, len: usize) -> Result<u64> {
        Ok(self.take(len)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    /// Like [`Self::unsigned`], for two's complement.
    fn signed(&mut self, len: usize) -> Result<i64> {
        let unused_bits = 64 - 8 * len;
        Ok((self.unsigned(len)? << unused_bits) as i64 >> unused_bits)
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).map_or_else(|| fail("Missing bytes in input."), Ok)
    }
}
