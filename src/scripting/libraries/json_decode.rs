//! `cjson.decode`: a recursive-descent parser from JSON text to Lua values.
//!
//! It is written here because scripts rely on Lua CJSON's error texts and leniency: unlike strict
//! JSON, a string may hold any bytes but zero, and a number may be in any of C's forms
//! (hexadecimal, `inf`, `nan`).

use mlua::{Result, Table, Value};

use crate::scripting::json_options::JsonOptions;
use crate::scripting::native::{Call, fail};
use crate::scripting::session::MAX_DEPTH;

pub fn decode(call: &Call, options: JsonOptions) -> Result<Value> {
    call.expect_one_argument()?;
    let text = call.string(0)?.as_bytes();
    if matches!(text[..], [0, _, ..] | [_, 0, ..]) {
        return fail("JSON parser does not support UTF-16 or UTF-32");
    }
    let mut parser = JsonParser { call, options, text: &text, at: 0, token_start: 0 };
    let first = parser.token()?;
    let value = parser.value(first, 0)?;
    match parser.token()? {
        JsonToken::End => Ok(value),
        other => parser.unexpected("the end", &other),
    }
}

enum JsonToken {
    Punctuation(u8),
    Scalar(Value),
    End,
    /// Text that is no token, with the reason.
    Invalid(&'static str),
}

impl JsonToken {
    /// Returns the name that cjson's error messages use for this token.
    fn name(&self) -> &'static str {
        match self {
            Self::Punctuation(b'{') => "T_OBJ_BEGIN",
            Self::Punctuation(b'}') => "T_OBJ_END",
            Self::Punctuation(b'[') => "T_ARR_BEGIN",
            Self::Punctuation(b']') => "T_ARR_END",
            Self::Punctuation(b':') => "T_COLON",
            Self::Punctuation(_) => "T_COMMA",
            Self::Scalar(Value::String(_)) => "T_STRING",
            Self::Scalar(Value::Number(_)) => "T_NUMBER",
            Self::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Self::Scalar(_) => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(why) => why,
        }
    }
}

struct JsonParser<'a> {
    call: &'a Call<'a>,
    options: JsonOptions,
    text: &'a [u8],
    /// The offset in `text` of the next byte to read.
    at: usize,
    /// The offset that an error about the latest token reports.
    token_start: usize,
}

impl JsonParser<'_> {
    /// Parses the value that begins with `token`, inside `depth` arrays and objects.
    fn value(&mut self, token: JsonToken, depth: usize) -> Result<Value> {
        let (close, expected) = match token {
            JsonToken::Scalar(value) => return Ok(value),
            JsonToken::Punctuation(b'[') => (b']', "comma or array end"),
            JsonToken::Punctuation(b'{') => (b'}', "comma or object end"),
            other => return self.unexpected("value", &other),
        };
        let depth = depth + 1;
        if depth > self.options.decode_depth.min(MAX_DEPTH) {
            let at = self.at;
            return fail(format!(
                "Found too many nested data structures ({depth}) at character {at}"
            ));
        }
        let table = self.call.lua.create_table()?;
        for index in 1.. {
            match self.token()? {
                JsonToken::Punctuation(mark) if mark == close && index == 1 => break,
                item if close == b']' => table.raw_seti(index, self.value(item, depth)?)?,
                key => self.field(&table, key, depth)?,
            }
            match self.token()? {
                JsonToken::Punctuation(b',') => {}
                JsonToken::Punctuation(mark) if mark == close => break,
                other => return self.unexpected(expected, &other),
            }
        }
        Ok(Value::Table(table))
    }

    /// Parses the colon and the value after `key`, and stores the pair in `object`.
    fn field(&mut self, object: &Table, key: JsonToken, depth: usize) -> Result<()> {
        let JsonToken::Scalar(Value::String(key)) = key else {
            return self.unexpected("object key string", &key);
        };
        match self.token()? {
            JsonToken::Punctuation(b':') => {
                let first = self.token()?;
                object.raw_set(key, self.value(first, depth)?)
            }
            other => self.unexpected("colon", &other),
        }
    }

    fn unexpected<T>(&self, expected: &str, found: &JsonToken) -> Result<T> {
        let found = found.name();
        let at = self.token_start + 1;
        fail(format!("Expected {expected} but found {found} at character {at}"))
    }

    /// Consumes the next token.
    fn token(&mut self) -> Result<JsonToken> {
        self.call.session.watchdog.step()?;
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.text.get(self.at) {
            self.at += 1;
        }
        self.token_start = self.at;
        let (token, len) = match self.text[self.at..] {
            [] => (JsonToken::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                (JsonToken::Punctuation(mark), 1)
            }
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (JsonToken::Scalar(Value::Boolean(true)), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (JsonToken::Scalar(Value::Boolean(false)), 5),
            [b'n', b'u', b'l', b'l', ..] => (JsonToken::Scalar(Value::NULL), 4),
            [first, ..] => match (self.peek_number(), first) {
                (Some((number, len)), _) => (JsonToken::Scalar(Value::Number(number)), len),
                (None, b'-' | b'0'..=b'9') => (JsonToken::Invalid("invalid number"), 0),
                (None, b'+') if self.options.decodes_invalid_numbers => {
                    (JsonToken::Invalid("invalid number"), 0)
                }
                (None, _) => (JsonToken::Invalid("invalid token"), 0),
            },
        };
        self.at += len;
        Ok(token)
    }

    /// Returns the number at the current offset and its length in bytes, if the options allow its
    /// form.
    fn peek_number(&self) -> Option<(f64, usize)> {
        let text = &self.text[self.at..];
        let is_nonstandard = match text.strip_prefix(b"-").unwrap_or(text) {
            [b'0', b'0'..=b'9' | b'x' | b'X', ..] => true,
            [first, ..] => !first.is_ascii_digit(),
            [] => false,
        };
        if is_nonstandard && !self.options.decodes_invalid_numbers {
            None
        } else {
            leading_number(text)
        }
    }

    /// Consumes a string. The current offset must be at its opening quote.
    fn string(&mut self) -> Result<JsonToken> {
        let mut bytes = Vec::new();
        self.at += 1;
        let why = loop {
            let rest = &self.text[self.at..];
            let (byte, len) = match *rest {
                [b'"', ..] => {
                    self.at += 1;
                    return self.call.text(bytes).map(JsonToken::Scalar);
                }
                [] | [0, ..] => break "unexpected end of string",
                [b'\\', b'u', ..] => {
                    let Some(letter) = unicode_escape(rest) else {
                        break "invalid unicode escape code";
                    };
                    bytes.extend(letter.encode_utf8(&mut [0; 4]).bytes());
                    self.at += letter.len_utf16() * UNICODE_ESCAPE_LEN;
                    continue;
                }
                [b'\\', byte @ (b'"' | b'\\' | b'/'), ..] => (byte, 2),
                [b'\\', b'b', ..] => (8, 2),
                [b'\\', b'f', ..] => (12, 2),
                [b'\\', b'n', ..] => (b'\n', 2),
                [b'\\', b'r', ..] => (b'\r', 2),
                [b'\\', b't', ..] => (b'\t', 2),
                [b'\\', ..] => break "invalid escape code",
                [byte, ..] => (byte, 1),
            };
            bytes.push(byte);
            self.at += len;
        };
        self.token_start = self.at;
        Ok(JsonToken::Invalid(why))
    }
}

/// The bytes of one `\uXXXX`.
const UNICODE_ESCAPE_LEN: usize = 6;

/// Reads one `\uXXXX`, or two that form a surrogate pair.
fn unicode_escape(text: &[u8]) -> Option<char> {
    let units = text.chunks_exact(UNICODE_ESCAPE_LEN).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter();
        digits.try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    });
    char::decode_utf16(units).next()?.ok()
}

/// Returns the longest number at the start of `text`, and its length in bytes.
fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    let sign_len = |at: usize| usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let end_of = |start: usize, is_part: fn(&u8) -> bool| {
        start + text[start..].iter().take_while(|byte| is_part(byte)).count()
    };
    let start = sign_len(0);
    let end = match text[start..] {
        [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => {
            let end = end_of(start + 2, u8::is_ascii_hexdigit);
            let digits = text[start + 2..end].iter().filter_map(|&it| char::from(it).to_digit(16));
            let size = digits.fold(0.0, |size, digit| size * 16.0 + f64::from(digit));
            return Some((if text[0] == b'-' { -size } else { size }, end));
        }
        // `inf`, `infinity` or `nan`.
        [first, ..] if first.is_ascii_alphabetic() => end_of(start, u8::is_ascii_alphabetic),
        [b'.', ..] if start == 0 => return None,
        _ => {
            let mut end = end_of(start, u8::is_ascii_digit);
            if text.get(end) == Some(&b'.') {
                end = end_of(end + 1, u8::is_ascii_digit);
            }
            let exponent = end + 1 + sign_len(end + 1);
            let has_exponent = matches!(text.get(end), Some(b'e' | b'E'))
                && text.get(exponent).is_some_and(u8::is_ascii_digit);
            if has_exponent { end_of(exponent, u8::is_ascii_digit) } else { end }
        }
    };
    Some((str::from_utf8(&text[..end]).ok()?.parse().ok()?, end))
}
