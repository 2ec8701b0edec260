//! `cjson.encode`.

use mlua::{Result, Table, Value};

use super::json_options::{JsonOptions, OddNumbers};
use super::native::{Call, fail, type_name};
use super::number::{as_number, push_number};
use super::session::{MAX_DEPTH, Session};

/// With a higher key, such as a time in milliseconds, a table is an object.
const MAX_INDEX: i64 = i32::MAX as i64;
/// Escapes can make a string six times longer, so its size is checked piece by piece.
const STRING_PIECE: usize = 4096;

pub fn encode(call: &Call, options: JsonOptions) -> Result<Value> {
    call.expect_one_argument()?;
    let mut encoder = Encoder { session: call.session, options, out: Vec::new() };
    encoder.value(&call.argument(0), 0)?;
    call.text(encoder.out)
}

fn cannot_serialise<T>(kind: &str, why: &str) -> Result<T> {
    fail(format!("Cannot serialise {kind}: {why}"))
}

struct Encoder<'a> {
    session: &'a Session,
    options: JsonOptions,
    out: Vec<u8>,
}

impl Encoder<'_> {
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

    fn number(&mut self, value: &Value, otherwise: &str) -> Result<()> {
        let Some(number) = as_number(value) else {
            return cannot_serialise(type_name(value), otherwise);
        };
        let odd_numbers = self.options.odd_numbers;
        if number.is_finite() || odd_numbers == OddNumbers::Written {
            // cjson writes every NaN without a sign.
            let number = if number.is_nan() { number.abs() } else { number };
            push_number(&mut self.out, number, self.options.digits);
        } else if odd_numbers == OddNumbers::AsNull {
            self.out.extend(b"null");
        } else {
            return cannot_serialise("number", "must not be NaN or Inf");
        }
        Ok(())
    }

    fn string(&mut self, string: &[u8]) -> Result<()> {
        self.out.push(b'"');
        for piece in string.chunks(STRING_PIECE) {
            self.check_limits()?;
            for &byte in piece {
                match byte {
                    b'"' | b'\\' | b'/' => self.out.extend([b'\\', byte]),
                    8..=10 | 12 | 13 => self.out.extend([b'\\', b"btn.fr"[usize::from(byte - 8)]]),
                    0..32 | 127 => self.out.extend(format!("\\u{byte:04x}").bytes()),
                    _ => self.out.push(byte),
                }
            }
        }
        self.out.push(b'"');
        Ok(())
    }

    /// The highest key if all keys are positive integers, or else 0.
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
