//! `cjson.decode`. Unlike strict JSON, it takes any bytes in strings and C's forms of numbers.

use mlua::{Result, Table, Value};

use super::native::{Call, fail};
use super::session::MAX_DEPTH;

pub fn decode(call: &Call) -> Result<Value> {
    call.expect_one_argument()?;
    let text = call.string(0)?.as_bytes();
    let mut parser = Parser { call, text: &text, at: 0, token_start: 0 };
    let first = parser.token()?;
    let value = parser.value(first, 0)?;
    match parser.token()? {
        Token::End => Ok(value),
        other => parser.unexpected("the end", &other),
    }
}

enum Token {
    Punctuation(u8),
    Scalar(Value),
    End,
    Invalid(&'static str),
}

impl Token {
    /// How cjson's errors call it.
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

struct Parser<'a> {
    call: &'a Call<'a>,
    text: &'a [u8],
    at: usize,
    token_start: usize,
}

impl Parser<'_> {
    fn value(&mut self, token: Token, depth: usize) -> Result<Value> {
        let (close, expected) = match token {
            Token::Scalar(value) => return Ok(value),
            Token::Punctuation(b'[') => (b']', "comma or array end"),
            Token::Punctuation(b'{') => (b'}', "comma or object end"),
            other => return self.unexpected("value", &other),
        };
        let depth = depth + 1;
        if depth > MAX_DEPTH {
            let at = self.at;
            return fail(format!(
                "Found too many nested data structures ({depth}) at character {at}"
            ));
        }
        let table = self.call.lua.create_table()?;
        for index in 1.. {
            match self.token()? {
                Token::Punctuation(mark) if mark == close && index == 1 => break,
                item if close == b']' => table.raw_seti(index, self.value(item, depth)?)?,
                key => self.field(&table, key, depth)?,
            }
            match self.token()? {
                Token::Punctuation(b',') => {}
                Token::Punctuation(mark) if mark == close => break,
                other => return self.unexpected(expected, &other),
            }
        }
        Ok(Value::Table(table))
    }

    fn field(&mut self, object: &Table, key: Token, depth: usize) -> Result<()> {
        let Token::Scalar(Value::String(key)) = key else {
            return self.unexpected("object key string", &key);
        };
        match self.token()? {
            Token::Punctuation(b':') => {
                let first = self.token()?;
                object.raw_set(key, self.value(first, depth)?)
            }
            other => self.unexpected("colon", &other),
        }
    }

    fn unexpected<T>(&self, expected: &str, found: &Token) -> Result<T> {
        let found = found.name();
        let at = self.token_start + 1;
        fail(format!("Expected {expected} but found {found} at character {at}"))
    }

    fn token(&mut self) -> Result<Token> {
        self.call.session.watchdog.step()?;
        while let Some(b' ' | b'\t' | b'\r' | b'\n') = self.text.get(self.at) {
            self.at += 1;
        }
        self.token_start = self.at;
        let (token, len) = match self.text[self.at..] {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Punctuation(mark), 1),
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (Token::Scalar(Value::Boolean(true)), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Scalar(Value::Boolean(false)), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Scalar(Value::NULL), 4),
            [first, ..] => match (leading_number(&self.text[self.at..]), first) {
                (Some((number, len)), _) => (Token::Scalar(Value::Number(number)), len),
                (None, b'+' | b'-' | b'0'..=b'9') => (Token::Invalid("invalid number"), 0),
                (None, _) => (Token::Invalid("invalid token"), 0),
            },
        };
        self.at += len;
        Ok(token)
    }

    fn string(&mut self) -> Result<Token> {
        let mut bytes = Vec::new();
        self.at += 1;
        let why = loop {
            let rest = &self.text[self.at..];
            let (byte, len) = match *rest {
                [b'"', ..] => {
                    self.at += 1;
                    return self.call.text(bytes).map(Token::Scalar);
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
        Ok(Token::Invalid(why))
    }
}

const UNICODE_ESCAPE_LEN: usize = 6;

/// Reads one `\uXXXX`, or two that form a surrogate pair.
fn unicode_escape(text: &[u8]) -> Option<char> {
    let units = text.chunks_exact(UNICODE_ESCAPE_LEN).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter();
        digits.try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    });
    char::decode_utf16(units).next()?.ok()
}

/// The number that `text` starts with, and its length.
fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let word = str::from_utf8(&text[..text.iter().take_while(in_word).count()]).ok()?;
    let number = match word.split_once(['x', 'X']) {
        Some(("0" | "+0", digits)) => u64::from_str_radix(digits, 16).ok()? as f64,
        Some(("-0", digits)) => -(u64::from_str_radix(digits, 16).ok()? as f64),
        _ if word.starts_with('.') => return None,
        _ => word.parse().ok()?,
    };
    Some((number, word.len()))
}
