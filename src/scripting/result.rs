//! A script's result to a reply. All access is raw, so no Lua code runs here.

use mlua::{Result, Table, Value};

use super::native::fail;
use super::number::{EXACT_DIGITS, as_number, push_number};
use super::session::{MAX_DEPTH, Session};
use crate::resp::{Mark, Protocol, Reply};

/// The text of a result that is an error, such as `redis.error_reply` makes.
pub fn error_text(value: &Value) -> Option<Vec<u8>> {
    match value.as_table()?.raw_get("err") {
        Ok(Value::String(text)) => Some(text.as_bytes().to_vec()),
        _ => None,
    }
}

/// Appends one reply, or nothing if it fails.
pub fn write_result(session: &Session, value: &Value, reply: &mut Reply) -> Result<()> {
    let start = reply.mark();
    let outcome = Writer { session, reply, start }.value(value, 0);
    if outcome.is_err() {
        reply.take_back(start);
        reply.shrink_to(0);
    }
    outcome
}

/// Truncates as Redis does on x86-64, where whatever does not fit becomes the lowest integer.
fn to_integer(number: f64) -> i64 {
    if number < -(i64::MIN as f64) { number as i64 } else { i64::MIN }
}

struct Writer<'a> {
    session: &'a Session,
    reply: &'a mut Reply,
    start: Mark,
}

impl Writer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.session.watchdog.step()?;
        match *value {
            Value::String(ref string) => self.reply.bulk(string.as_bytes()),
            Value::Integer(integer) => self.reply.integer(to_integer(integer as f64)),
            Value::Number(number) => self.reply.integer(to_integer(number)),
            Value::Boolean(flag) => self.boolean(flag),
            Value::Table(_) if depth == MAX_DEPTH => {
                return fail(format!("The script's result nests deeper than {MAX_DEPTH} tables"));
            }
            Value::Table(ref table) => self.table(table, depth + 1)?,
            _ => self.reply.null(),
        }
        self.session.check_size(self.reply.len_since(self.start), "The script's result")
    }

    fn boolean(&mut self, flag: bool) {
        match (self.session.state.get().protocol, self.reply.protocol) {
            (Protocol::Resp2, _) if !flag => self.reply.null(),
            (Protocol::Resp3, Protocol::Resp3) => {
                self.reply.line(b'#', if flag { b"t" } else { b"f" });
            }
            _ => self.reply.flag(flag),
        }
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if self.tagged_scalar(table)? {
            return Ok(());
        }
        if let Value::Table(map) = table.raw_get("map")? {
            self.reply.map(self.count(map.pairs::<Value, Value>())?);
            return map.for_each(|key, value| {
                self.value(&key, depth)?;
                self.value(&value, depth)
            });
        }
        if let Value::Table(set) = table.raw_get("set")? {
            self.reply.set(self.count(set.pairs::<Value, Value>())?);
            return set.for_each(|member, _: Value| self.value(&member, depth));
        }
        self.reply.array(self.count(table.sequence_values::<Value>())?);
        table.sequence_values().try_for_each(|item| self.value(&item?, depth))
    }

    fn count<T>(&self, mut items: impl Iterator<Item = Result<T>>) -> Result<usize> {
        items.try_fold(0, |count, item| {
            self.session.watchdog.step()?;
            item.map(|_| count + 1)
        })
    }

    /// Writes a table such as `{ok = "OK"}`, and tells whether it was one.
    fn tagged_scalar(&mut self, table: &Table) -> Result<bool> {
        if let Value::String(error) = table.raw_get("err")? {
            self.reply.error(error.as_bytes());
        } else if let Value::String(status) = table.raw_get("ok")? {
            self.reply.status(status.as_bytes());
        } else if let Some(double) = as_number(&table.raw_get("double")?) {
            let mut digits = Vec::new();
            // RESP3 has no negative NaN.
            let double = if double.is_nan() { double.abs() } else { double };
            push_number(&mut digits, double, EXACT_DIGITS);
            self.line_or_bulk(b',', &digits);
        } else if let Value::String(digits) = table.raw_get("big_number")? {
            let unbroken = |&byte| if b"\r\n".contains(&byte) { b' ' } else { byte };
            self.line_or_bulk(b'(', &digits.as_bytes().iter().map(unbroken).collect::<Vec<_>>());
        } else if let Value::Table(verbatim) = table.raw_get("verbatim_string")?
            && let Value::String(format) = verbatim.raw_get("format")?
            && let Value::String(text) = verbatim.raw_get("string")?
        {
            let format = format.as_bytes();
            let padded = std::array::from_fn(|at| format.get(at).copied().unwrap_or(b' '));
            self.reply.verbatim_as(padded, &text.as_bytes());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn line_or_bulk(&mut self, marker: u8, text: &[u8]) {
        match self.reply.protocol {
            Protocol::Resp2 => self.reply.bulk(text),
            Protocol::Resp3 => self.reply.line(marker, text),
        }
    }
}
