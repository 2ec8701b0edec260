//! Splits and quotes words in the syntax of inline commands and redis.conf.
//!
//! The AOF manifest and the ECHO commands in which setd wraps its own data for the AOF and replicas
//! use the same syntax, and error messages use it to show arbitrary bytes safely.
//!
//! ```text
//! plain  "double \x41\n"  'single \' \n'      three words; only double quotes decode \x41 and \n
//! ```

use std::fmt::{self, Write};
use std::path::Path;

/// A quote is not closed, or its word goes on after the closing quote.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// Splits a line into words and removes their quotes. Double quotes allow C escapes, single quotes
/// allow only `\'`, and a closing quote must end its word.
pub fn split_words(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let bare = rest
            .iter()
            .position(|byte| byte.is_ascii_whitespace() || matches!(byte, b'"' | b'\''))
            .unwrap_or(rest.len());
        let mut word = rest[..bare].to_vec();
        rest = &rest[bare..];
        if let [quote @ (b'"' | b'\''), inside @ ..] = rest {
            rest = read_quoted(*quote, inside, &mut word)?;
        }
        words.push(word);
        rest = rest.trim_ascii_start();
    }
    Ok(words)
}

/// Appends to `word` the unescaped text of `rest` up to the closing `quote`, and returns what
/// follows that quote.
fn read_quoted<'a>(
    quote: u8,
    mut rest: &'a [u8],
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, width) = match rest {
            [] => return Err(UnbalancedQuotes),
            [closing, after @ ..] if *closing == quote => {
                let ends_word = after.first().is_none_or(u8::is_ascii_whitespace);
                return ends_word.then_some(after).ok_or(UnbalancedQuotes);
            }
            [b'\\', first, more @ ..] if quote == b'"' => unescape(*first, more),
            [b'\\', b'\'', ..] => (b'\'', 2),
            [byte, ..] => (*byte, 1),
        };
        word.push(byte);
        rest = &rest[width..];
    }
}

/// Decodes the escape whose first byte after the backslash is `first`. Returns the byte that it
/// stands for, and the escape's length including the backslash.
fn unescape(first: u8, more: &[u8]) -> (u8, usize) {
    let hex = |index: usize| char::from(*more.get(index)?).to_digit(16);
    match (first, hex(0), hex(1)) {
        (b'x', Some(high), Some(low)) => ((high * 16 + low) as u8, 4),
        (b'n', ..) => (b'\n', 2),
        (b'r', ..) => (b'\r', 2),
        (b't', ..) => (b'\t', 2),
        (b'b', ..) => (0x08, 2),
        (b'a', ..) => (0x07, 2),
        (other, ..) => (other, 2),
    }
}

/// Displays any bytes as one double-quoted word of printable ASCII, which [`split_words`] reads
/// back.
pub struct Quoted<'a>(pub &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        for &byte in self.0 {
            match byte {
                b'"' | b'\\' => write!(out, "\\{}", char::from(byte))?,
                b'\n' => out.write_str("\\n")?,
                b'\r' => out.write_str("\\r")?,
                b'\t' => out.write_str("\\t")?,
                0x07 => out.write_str("\\a")?,
                0x08 => out.write_str("\\b")?,
                b' '..=b'~' => out.write_char(char::from(byte))?,
                _ => write!(out, "\\x{byte:02x}")?,
            }
        }
        out.write_char('"')
    }
}

/// Truncates a name from outside, such as a command's, so that it is short enough to quote in a
/// message.
pub fn truncate_name(name: &[u8]) -> &[u8] {
    &name[..name.len().min(64)]
}

/// Returns `path` in a form that displays in quotes, for use in a message.
pub fn quoted_path(path: &Path) -> Quoted<'_> {
    Quoted(path.as_os_str().as_encoded_bytes())
}
