//! Translates Lua 5.1 source, which Redis scripts are written in, to Luau before it is compiled.
//!
//! Only two things need rewriting, and line numbers are preserved:
//!
//! - In Lua 5.1, a function with `...` also has its arguments in a table named `arg`.
//! - In Lua 5.1, a string may hold a zero byte, and `\x` or `\u` without the digits that Luau
//!   requires.

use std::ops::Range;

/// The declaration that is inserted at the start of each variadic function's body.
const ARG_TABLE: &[u8] = b" local arg = {n = _G.select('#', ...), ...};";

#[derive(Clone, Copy, PartialEq, Eq)]
enum TokenKind {
    Word,
    QuotedString,
    Comment,
    Other,
}

/// Returns `source` rewritten for Luau. Invalid source is passed on for the compiler to reject.
pub fn to_luau(source: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(source.len());
    let mut heads = FunctionHeads::default();
    let needs_arg = has_undeclared_arg(source);
    for (kind, range) in tokens(source) {
        let text = &source[range.clone()];
        match kind {
            TokenKind::QuotedString => push_string(&mut out, text),
            TokenKind::Comment => {
                out.extend(text.iter().map(|&byte| if byte == 0 { b' ' } else { byte }))
            }
            TokenKind::Word | TokenKind::Other => out.extend_from_slice(text),
        }
        // A colon after the parameters starts Luau's return type, where no statement may go.
        if needs_arg
            && heads.ends_with_dots(kind, text)
            && !source[range.end..].trim_ascii_start().starts_with(b":")
        {
            out.extend_from_slice(ARG_TABLE);
        }
    }
    out
}

/// Returns whether the script reads `arg` and declares no variable of that name, which the inserted
/// table would shadow.
fn has_undeclared_arg(source: &[u8]) -> bool {
    if memchr::memmem::find(source, b"...").is_none() {
        return false;
    }
    let mut heads = FunctionHeads::default();
    let mut is_named = false;
    // Whether the next word is a name that is being declared, and whether the last one was.
    let mut declares = false;
    let mut has_declared = false;
    for (kind, range) in tokens(source) {
        let text = &source[range.clone()];
        heads.ends_with_dots(kind, text);
        if kind == TokenKind::Comment || text.trim_ascii().is_empty() {
            continue;
        } else if text == b"arg" && (declares || heads.is_open) {
            return false;
        }
        is_named |= text == b"arg" && is_read(&source[..range.start], &source[range.end..]);
        let list_continues = has_declared && text == b",";
        has_declared = declares && kind == TokenKind::Word;
        declares = list_continues || matches!(text, b"local" | b"for");
    }
    is_named
}

/// Returns whether the name between `before` and `after` is a variable being read, rather than a
/// field, a table's key or the target of an assignment.
fn is_read(before: &[u8], after: &[u8]) -> bool {
    let after = after.trim_ascii_start();
    let is_field = before.ends_with(b":") || (before.ends_with(b".") && !before.ends_with(b".."));
    let is_assigned = after.starts_with(b"=") && !after.starts_with(b"==");
    !is_field && !is_assigned
}

/// A state machine that tracks the tokens from each `function` to the end of its parameter list.
#[derive(Default)]
struct FunctionHeads {
    /// Whether the last token lies between `function` and its closing parenthesis.
    is_open: bool,
    is_after_dots: bool,
}

impl FunctionHeads {
    /// Consumes a token, and returns whether it closes a parameter list that ends with `...`.
    fn ends_with_dots(&mut self, kind: TokenKind, text: &[u8]) -> bool {
        if kind == TokenKind::Comment || text.trim_ascii().is_empty() {
            return false;
        }
        let ends = self.is_open && self.is_after_dots && text == b")";
        self.is_open = text == b"function" || (self.is_open && text != b")");
        self.is_after_dots = text == b"...";
        ends
    }
}

/// Appends a quoted string. Zero bytes become escapes, and an `\x` or `\u` that Luau would reject
/// loses its backslash, which is how Lua 5.1 reads it.
fn push_string(out: &mut Vec<u8>, mut text: &[u8]) {
    while !text.is_empty() {
        let (written, len): (&[u8], _) = match *text {
            [0, ..] => (br"\000", 1),
            [b'\\', 0, ..] => (br"\000", 2),
            [b'\\', b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (&text[..2], 2)
            }
            [b'\\', b'u', b'{', ..] => (&text[..2], 2),
            [b'\\', b'x' | b'u', ..] => (&text[1..2], 2),
            [b'\\', _, ..] => (&text[..2], 2),
            _ => (&text[..1], 1),
        };
        out.extend_from_slice(written);
        text = &text[len..];
    }
}

/// Splits the source into tokens, just finely enough for the rewrites in this file. Every byte is
/// in exactly one token, and nothing is validated.
fn tokens(source: &[u8]) -> impl Iterator<Item = (TokenKind, Range<usize>)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &source[start..];
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let (kind, len) = match *rest {
            [] => return None,
            [b'-', b'-', ref after @ ..] => {
                let line = || memchr::memchr2(b'\n', b'\r', after).unwrap_or(after.len());
                (TokenKind::Comment, 2 + long_bracket_len(after).unwrap_or_else(line))
            }
            [b'"' | b'\'', ..] => (TokenKind::QuotedString, quoted_len(rest)),
            [b'`', ..] => (TokenKind::Other, quoted_len(rest)),
            [b'[', ..] => (TokenKind::Other, long_bracket_len(rest).unwrap_or(1)),
            [b'.', b'.', b'.', ..] => (TokenKind::Other, 3),
            [first, ..] if is_word(&first) => {
                (TokenKind::Word, rest.iter().take_while(|byte| is_word(byte)).count())
            }
            _ => (TokenKind::Other, 1),
        };
        start += len;
        Some((kind, start - len..start))
    })
}

/// Returns the length of the quoted string at the start of `text`, with its quotes.
fn quoted_len(text: &[u8]) -> usize {
    let mut len = 1;
    while let Some(&byte) = text.get(len) {
        len += if byte == b'\\' { 2 } else { 1 };
        if byte == text[0] {
            break;
        }
    }
    len.min(text.len())
}

/// Returns the length of the `[[...]]` or `[==[...]==]` at the start of `text`, if there is one.
fn long_bracket_len(text: &[u8]) -> Option<usize> {
    let level = text.strip_prefix(b"[")?.iter().take_while(|&&byte| byte == b'=').count();
    if text.get(1 + level) != Some(&b'[') {
        return None;
    }
    let closer = [b"]", &text[1..1 + level], b"]"].concat();
    Some(memchr::memmem::find(text, &closer).map_or(text.len(), |at| at + closer.len()))
}
