//! A command's reply to a Lua value, in one pass with no tree of frames in between.

use std::str::FromStr;

use mlua::{Error, Lua, Result, Value};

use super::native::tagged;
use super::session::MAX_DEPTH;

pub fn reply_to_lua(lua: &Lua, reply: &[u8]) -> Result<Value> {
    Decoder { lua, rest: reply }.value(0)
}

fn malformed() -> Error {
    Error::runtime("The command gave no reply that a script can read")
}

fn parse<T: FromStr>(line: &[u8]) -> Result<T> {
    str::from_utf8(line).ok().and_then(|text| text.parse().ok()).ok_or_else(malformed)
}

struct Decoder<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
}

impl<'a> Decoder<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        let lua = self.lua;
        let text = |bytes| lua.create_string(bytes).map(Value::String);
        if depth > MAX_DEPTH {
            return Err(malformed());
        }
        let end = memchr::memchr(b'\r', self.rest);
        let line = self.take(end.ok_or_else(malformed)?)?;
        match line.split_first().ok_or_else(malformed)? {
            (b'$' | b'*', b"-1") => Ok(Value::Boolean(false)),
            (b'$', len) => text(self.take(parse(len)?)?),
            (b':', integer) => Ok(Value::Number(parse::<i64>(integer)? as f64)),
            (b'+', status) => tagged(lua, "ok", text(status)?),
            (b'-', error) => tagged(lua, "err", text(error)?),
            (b'_', _) => Ok(Value::Nil),
            (b'#', flag) => Ok(Value::Boolean(flag == b"t")),
            (b',', double) => tagged(lua, "double", Value::Number(parse(double)?)),
            (b'(', digits) => tagged(lua, "big_number", text(digits)?),
            (b'=', len) => {
                let verbatim = self.take(parse(len)?)?;
                let (format, string) = verbatim.split_at_checked(4).ok_or_else(malformed)?;
                let fields = [("format", text(&format[..3])?), ("string", text(string)?)];
                tagged(lua, "verbatim_string", Value::Table(lua.create_table_from(fields)?))
            }
            (b'*' | b'>', len) => {
                let len = self.count(len)?;
                let array = lua.create_table_with_capacity(len, 0)?;
                for index in 1..=len {
                    array.raw_seti(index, self.value(depth + 1)?)?;
                }
                Ok(Value::Table(array))
            }
            (marker @ (b'~' | b'%'), len) => {
                let is_set = *marker == b'~';
                let len = self.count(len)?;
                let table = lua.create_table_with_capacity(0, len)?;
                for _ in 0..len {
                    let key = self.value(depth + 1)?;
                    let value = if is_set { Value::Boolean(true) } else { self.value(depth + 1)? };
                    table.raw_set(key, value)?;
                }
                tagged(lua, if is_set { "set" } else { "map" }, Value::Table(table))
            }
            _ => Err(malformed()),
        }
    }

    fn count(&self, line: &[u8]) -> Result<usize> {
        Some(parse(line)?).filter(|&count| count <= self.rest.len()).ok_or_else(malformed)
    }

    /// Takes `len` bytes and the line break after them.
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len).ok_or_else(malformed)?;
        self.rest = rest.strip_prefix(b"\r\n").ok_or_else(malformed)?;
        Ok(taken)
    }
}
