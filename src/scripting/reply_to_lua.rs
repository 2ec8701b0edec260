//! Converts a command's RESP2 or RESP3 reply to the Lua value that `redis.call` returns, by Redis's
//! rules. The reply is decoded straight onto Lua's stack in one pass, with no tree of frames in
//! between. A type that Lua lacks becomes a *tagged* table, whose one field names the type, such as
//! `{ok = "OK"}`.

use super::session::MAX_DEPTH;
use super::stack::{PushError, Stack};
use crate::formats::text::parse_integer;

/// Pushes `reply` as one Lua value. The error is a message for the script.
#[inline]
pub fn push_reply(stack: &mut Stack<'_>, reply: &[u8]) -> Result<(), &'static str> {
    // Pushing a number allocates nothing, so it needs no protected call.
    if let [b':', digits @ .., b'\r', b'\n'] = reply
        && let Some(integer) = parse_integer(digits)
    {
        stack.push_number(integer as f64);
        return Ok(());
    }
    let mut decoder = ReplyDecoder { rest: reply, is_malformed: false };
    stack.protect(|stack| decoder.push(stack, 0)).map_err(PushError::text)?;
    if decoder.is_malformed {
        return Err("The command gave no reply that a script can read");
    }
    Ok(())
}

struct ReplyDecoder<'a> {
    rest: &'a [u8],
    is_malformed: bool,
}

impl<'a> ReplyDecoder<'a> {
    /// Pushes the next value. If it is malformed, sets `is_malformed` and pushes a placeholder.
    fn push(&mut self, stack: &mut Stack<'_>, depth: usize) {
        if self.try_push(stack, depth).is_none() {
            *self = Self { rest: b"", is_malformed: true };
            // The placeholder is false because, unlike nil, it can be a table's key.
            stack.push_boolean(false);
        }
    }

    /// Pushes the next value, or returns `None` if it is malformed or nested too deeply.
    #[inline]
    fn try_push(&mut self, stack: &mut Stack<'_>, depth: usize) -> Option<()> {
        if depth > MAX_DEPTH {
            return None;
        }
        let line = self.take(self.rest.iter().position(|&byte| byte == b'\r')?)?;
        match line.split_first()? {
            (b'$' | b'*', b"-1") => stack.push_boolean(false),
            (b'$', len) => stack.push_text(self.take(self.count(len)?)?),
            (b':', integer) => stack.push_number(parse_integer(integer)? as f64),
            (b'+', status) => stack.push_tagged("ok", |stack| stack.push_text(status)),
            (b'-', error) => stack.push_tagged("err", |stack| stack.push_text(error)),
            (b'_', _) => stack.push_nil(),
            (b'#', flag) => stack.push_boolean(flag == b"t"),
            (b',', double) => {
                let double = str::from_utf8(double).ok()?.parse().ok()?;
                stack.push_tagged("double", |stack| stack.push_number(double));
            }
            (b'(', digits) => stack.push_tagged("big_number", |stack| stack.push_text(digits)),
            (b'=', len) => {
                // A verbatim string begins with three letters for its format, and a colon.
                let (format, string) = self.take(self.count(len)?)?.split_at_checked(4)?;
                let fields = [("format", &format[..3]), ("string", string)];
                stack.push_tagged("verbatim_string", |stack| {
                    stack.push_table(fields.len(), |stack, index| {
                        let (name, value) = fields[index];
                        stack.push_text(name.as_bytes());
                        stack.push_text(value);
                    });
                });
            }
            (b'*' | b'>', len) => {
                stack.push_list(self.count(len)?, |stack, _| self.push(stack, depth + 1));
            }
            (b'~', len) => {
                let len = self.count(len)?;
                stack.push_tagged("set", |stack| {
                    stack.push_table(len, |stack, _| {
                        self.push(stack, depth + 1);
                        stack.push_boolean(true);
                    });
                });
            }
            (b'%', len) => {
                let len = self.count(len)?;
                stack.push_tagged("map", |stack| {
                    stack.push_table(len, |stack, _| {
                        self.push(stack, depth + 1);
                        self.push(stack, depth + 1);
                    });
                });
            }
            _ => return None,
        }
        Some(())
    }

    /// Parses a length or an element count, which cannot exceed the bytes that remain.
    fn count(&self, line: &[u8]) -> Option<usize> {
        usize::try_from(parse_integer(line)?).ok().filter(|&count| count <= self.rest.len())
    }

    /// Takes `len` bytes and the line break after them.
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len)?;
        self.rest = rest.strip_prefix(b"\r\n")?;
        Some(taken)
    }
}
