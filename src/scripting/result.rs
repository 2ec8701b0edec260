//! Converts the Lua value that a script returns to a RESP reply for its client, by Redis's rules.
//! Tables are read without metamethods, so no Lua code runs here.

use mlua::Result;

use super::native::fail;
use super::number::{EXACT_DIGITS, push_number};
use super::session::{MAX_DEPTH, Session};
use super::stack::{Stack, StackTable, StackValue};
use crate::formats::resp::{Mark, Protocol, Reply};

// How many parts of each table entry are written: a set has only keys, and a map has values too.
const KEYS_ONLY: usize = 1;
const KEYS_AND_VALUES: usize = 2;

/// Returns the message if `value` is an error table, such as `redis.error_reply` makes.
#[inline]
pub fn error_text<'a>(stack: &mut Stack<'a>, value: StackValue<'_>) -> Option<&'a [u8]> {
    let StackValue::Table(table) = value else { return None };
    let StackValue::Text(text) = stack.field(table, c"err") else { return None };
    Some(text)
}

/// Appends `value` to `reply`. Fails, and appends nothing, if the value is too deep, too large or
/// too slow to convert.
pub fn write_result(
    stack: &mut Stack<'_>,
    session: &Session,
    value: StackValue<'_>,
    reply: &mut Reply,
) -> Result<()> {
    let start = reply.mark();
    let outcome = ResultWriter { session, reply, start }.value(stack, value, 0);
    if outcome.is_err() {
        reply.discard_since(start);
        reply.shrink_to(0);
    }
    outcome
}

/// Truncates as Redis does on x86-64, where whatever does not fit becomes the lowest integer.
fn to_integer(number: f64) -> i64 {
    if number < -(i64::MIN as f64) { number as i64 } else { i64::MIN }
}

struct ResultWriter<'a> {
    session: &'a Session,
    reply: &'a mut Reply,
    /// Where this result begins in `reply`, for measuring its size.
    start: Mark,
}

impl ResultWriter<'_> {
    fn value(&mut self, stack: &mut Stack<'_>, value: StackValue<'_>, depth: usize) -> Result<()> {
        self.session.watchdog.step()?;
        match value {
            StackValue::Text(text) => self.reply.bulk(text),
            StackValue::Number(number) => self.reply.integer(to_integer(number)),
            StackValue::Boolean(flag) => self.boolean(flag),
            StackValue::Table(_) if depth == MAX_DEPTH => {
                return fail(format!("The script's result nests deeper than {MAX_DEPTH} tables"));
            }
            StackValue::Table(table) => self.table(stack, table, depth + 1)?,
            StackValue::Nil | StackValue::Null | StackValue::Userdata | StackValue::Other => {
                self.reply.null()
            }
        }
        self.session.check_size(self.reply.len_since(self.start), "The script's result")
    }

    /// Writes a boolean, whose form depends on both the script's protocol and the client's.
    fn boolean(&mut self, flag: bool) {
        match (self.session.protocol.get(), self.reply.protocol) {
            (Protocol::Resp2, _) if !flag => self.reply.null(),
            (Protocol::Resp3, Protocol::Resp3) => {
                self.reply.line(b'#', if flag { b"t" } else { b"f" });
            }
            _ => self.reply.flag(flag),
        }
    }

    fn table(&mut self, stack: &mut Stack<'_>, table: StackTable<'_>, depth: usize) -> Result<()> {
        if self.tagged_scalar(stack, table) {
            return Ok(());
        }
        if let StackValue::Table(map) = stack.field(table, c"map") {
            let len = self.count_pairs(stack, map)?;
            self.reply.map(len);
            return self.pairs(stack, map, len, KEYS_AND_VALUES, depth);
        }
        if let StackValue::Table(set) = stack.field(table, c"set") {
            let len = self.count_pairs(stack, set)?;
            self.reply.set(len);
            return self.pairs(stack, set, len, KEYS_ONLY, depth);
        }
        // Any other table is an array, which ends at its first nil.
        let mut len = 0;
        while stack.scoped(|stack| !matches!(stack.element(table, len), StackValue::Nil)) {
            self.session.watchdog.step()?;
            len += 1;
        }
        self.reply.array(len);
        for index in 0..len {
            stack.scoped(|stack| {
                let element = stack.element(table, index);
                self.value(stack, element, depth)
            })?;
        }
        Ok(())
    }

    fn count_pairs(&self, stack: &mut Stack<'_>, table: StackTable<'_>) -> Result<usize> {
        let mut cursor = 0;
        let mut count = 0;
        while stack.scoped(|stack| stack.next_pair(table, &mut cursor).is_some()) {
            self.session.watchdog.step()?;
            count += 1;
        }
        Ok(count)
    }

    /// Writes the table's `len` entries. `parts` is [`KEYS_ONLY`] or [`KEYS_AND_VALUES`].
    fn pairs(
        &mut self,
        stack: &mut Stack<'_>,
        table: StackTable<'_>,
        len: usize,
        parts: usize,
        depth: usize,
    ) -> Result<()> {
        let mut cursor = 0;
        for _ in 0..len {
            stack.scoped(|stack| {
                let pair = stack.next_pair(table, &mut cursor).unwrap_or([StackValue::Nil; 2]);
                pair[..parts].iter().try_for_each(|&part| self.value(stack, part, depth))
            })?;
        }
        Ok(())
    }

    /// Writes a table that stands for a scalar, such as `{ok = "OK"}`. Returns false, and writes
    /// nothing, for any other table.
    fn tagged_scalar(&mut self, stack: &mut Stack<'_>, table: StackTable<'_>) -> bool {
        if let StackValue::Text(error) = stack.field(table, c"err") {
            self.reply.error(error);
        } else if let StackValue::Text(status) = stack.field(table, c"ok") {
            self.reply.status(status);
        } else if let StackValue::Number(double) = stack.field(table, c"double") {
            let mut digits = Vec::new();
            // RESP3 has no negative NaN.
            let double = if double.is_nan() { double.abs() } else { double };
            push_number(&mut digits, double, EXACT_DIGITS);
            self.line_or_bulk(b',', &digits);
        } else if let StackValue::Text(digits) = stack.field(table, c"big_number") {
            let unbroken = |&byte| if b"\r\n".contains(&byte) { b' ' } else { byte };
            self.line_or_bulk(b'(', &digits.iter().map(unbroken).collect::<Vec<_>>());
        } else if let StackValue::Table(verbatim) = stack.field(table, c"verbatim_string")
            && let StackValue::Text(format) = stack.field(verbatim, c"format")
            && let StackValue::Text(text) = stack.field(verbatim, c"string")
        {
            let padded = std::array::from_fn(|at| format.get(at).copied().unwrap_or(b' '));
            self.reply.verbatim_as(padded, text);
        } else {
            return false;
        }
        true
    }

    /// Writes a one-line RESP3 type, or a bulk string for a RESP2 client.
    fn line_or_bulk(&mut self, marker: u8, text: &[u8]) {
        match self.reply.protocol {
            Protocol::Resp2 => self.reply.bulk(text),
            Protocol::Resp3 => self.reply.line(marker, text),
        }
    }
}
