//! `cjson.encode`: converts a Lua value to JSON text, with the output and error texts of Lua CJSON.
//! The work counts toward the script's time and memory limits.

use mlua::{Result, Table, Value};

use crate::scripting::json_options::{InvalidNumbers, JsonOptions};
use crate::scripting::native::{Call, fail, type_name};
use crate::scripting::number::{as_number, push_number};
use crate::scripting::session::{MAX_DEPTH, Session};

/// The highest array index. A table with a higher key, such as a time in milliseconds, is encoded
/// as an object.
const MAX_INDEX: i64 = i32::MAX as i64;
/// Escapes can make a string six times longer, so the limits are checked after each chunk of this
/// many bytes.
const STRING_CHUNK: usize = 4096;

pub fn encode(call: &Call, options: JsonOptions) -> Result<Value> {
    call.expect_one_argument()?;
    let mut encoder = JsonEncoder { session: call.session, options, out: Vec::new() };
    encoder.value(&call.argument(0), 0)?;
    call.text(encoder.out)
}

fn cannot_serialise<T>(kind: &str, why: &str) -> Result<T> {
    fail(format!("Cannot serialise {kind}: {why}"))
}

struct JsonEncoder<'a> {
    session: &'a Session,
    options: JsonOptions,
    out: Vec<u8>,
}

impl JsonEncoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.check_limits()?;
        match value {
            Value::String(string) => self.string(&string.as_bytes())?,
            Value::Boolean(true) => self.out.extend(b"true"),
            Value::Boolean(false) => self.out.extend(b"false"),
            Value::Nil | Value::LightUserData(_) => self.out.extend(b"null"),
            Value::Table(_) if depth >= self.options.encode_depth.min(MAX_DEPTH) => {
                return fail(format!("Cannot serialise, excessive nesting ({})", depth + 1));
            }
            Value::Table(table) => match self.array_len(table)? {
                0 => self.object(table, depth + 1)?,
                len => self.array(table, len, depth + 1)?,
            },
            other => self.number(other, "type not supported")?,
        }
        Ok(())
    }

    fn check_limits(&self) -> Result<()> {
        self.session.watchdog.step()?;
        self.session.check_size(self.out.len(), "The JSON text")
    }

    /// Writes `value` if it is a number. For any other type, fails with the reason `otherwise`.
    fn number(&mut self, value: &Value, otherwise: &str) -> Result<()> {
        let Some(number) = as_number(value) else {
            return cannot_serialise(type_name(value), otherwise);
        };
        let invalid_numbers = self.options.invalid_numbers;
        if number.is_finite() || invalid_numbers == InvalidNumbers::Written {
            // cjson writes every NaN without a sign.
            let number = if number.is_nan() { number.abs() } else { number };
            push_number(&mut self.out, number, self.options.digits);
        } else if invalid_numbers == InvalidNumbers::AsNull {
            self.out.extend(b"null");
        } else {
            return cannot_serialise("number", "must not be NaN or Inf");
        }
        Ok(())
    }

    fn string(&mut self, string: &[u8]) -> Result<()> {
        self.out.push(b'"');
        for chunk in string.chunks(STRING_CHUNK) {
            self.check_limits()?;
            for &byte in chunk {
                match byte {
                    b'"' | b'\\' | b'/' => self.out.extend([b'\\', byte]),
                    // Backspace, tab, line feed, form feed and carriage return. The dot is a filler
                    // for 11.
                    8..=10 | 12 | 13 => self.out.extend([b'\\', b"btn.fr"[usize::from(byte - 8)]]),
                    0..32 | 127 => self.out.extend(format!("\\u{byte:04x}").bytes()),
                    _ => self.out.push(byte),
                }
            }
        }
        self.out.push(b'"');
        Ok(())
    }

    /// Returns the length of `table` as an array: its highest key, if all keys are positive
    /// integers. Returns 0 for a table that is to be encoded as an object, and fails for an array
    /// that is too sparse.
    fn array_len(&self, table: &Table) -> Result<usize> {
        let mut len = 0;
        let mut items = 0;
        for pair in table.pairs::<Value, Value>() {
            self.session.watchdog.step()?;
            match pair?.0 {
                Value::Integer(index @ 1..=MAX_INDEX) => len = len.max(index as usize),
                _ => return Ok(0),
            }
            items += 1;
        }
        let JsonOptions { never_sparse_len, sparse_ratio, sparse_as_object, .. } = self.options;
        if sparse_ratio == 0 || len <= never_sparse_len.max(items * sparse_ratio) {
            Ok(len)
        } else if sparse_as_object {
            Ok(0)
        } else {
            cannot_serialise("table", "excessively sparse array")
        }
    }

    fn array(&mut self, table: &Table, len: usize, depth: usize) -> Result<()> {
        for index in 1..=len {
            self.out.push(if index == 1 { b'[' } else { b',' });
            self.value(&table.raw_get(index)?, depth)?;
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, table: &Table, depth: usize) -> Result<()> {
        self.out.push(b'{');
        let start = self.out.len();
        table.for_each(|key: Value, value: Value| {
            if self.out.len() > start {
                self.out.push(b',');
            }
            if let Value::String(name) = &key {
                self.string(&name.as_bytes())?;
            } else {
                self.out.push(b'"');
                self.number(&key, "table key must be a number or string")?;
                self.out.push(b'"');
            }
            self.out.push(b':');
            self.value(&value, depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }
}
