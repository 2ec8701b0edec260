//! Translates Lua 5.1 source, which Redis scripts are written in, to Luau before it is compiled.
//!
//! The rewrites preserve line numbers:
//!
//! - In Lua 5.1, a function with `...` also has its arguments in a table named `arg`. If the script
//!   uses that table, each such function gets a declaration of it.
//! - Luau takes a zero byte for the end of the source. In a quoted string it becomes an escape, and
//!   in a comment a space.
//! - Lua 5.1 reads `\x` and `\u` as the plain letters, whereas Luau requires them to start an
//!   escape. See [`push_string`].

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
            && heads.advance(kind, text) == HeadEvent::VariadicListClosed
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
    let mut reads_arg = false;
    // Whether the next word is being declared: it follows `local`, `for`, or a comma in their list.
    let mut expects_new_name = false;
    // Whether the last token was such a word, so that a comma continues the list.
    let mut is_after_new_name = false;
    for (kind, range) in tokens(source) {
        let text = &source[range.clone()];
        heads.advance(kind, text);
        if kind == TokenKind::Comment || text.trim_ascii().is_empty() {
            continue;
        } else if text == b"arg" && (expects_new_name || heads.is_open) {
            return false;
        }
        reads_arg |= text == b"arg" && is_read(&source[..range.start], &source[range.end..]);
        let list_continues = is_after_new_name && text == b",";
        is_after_new_name = expects_new_name && kind == TokenKind::Word;
        expects_new_name = list_continues || matches!(text, b"local" | b"for");
    }
    reads_arg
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
    /// Whether the last token was `...`.
    is_after_dots: bool,
}

/// What a token meant to [`FunctionHeads`].
#[derive(PartialEq, Eq)]
enum HeadEvent {
    None,
    /// The token is the `)` of a parameter list that ends with `...`.
    VariadicListClosed,
}

impl FunctionHeads {
    /// Moves past one token. Comments and white space change nothing.
    fn advance(&mut self, kind: TokenKind, text: &[u8]) -> HeadEvent {
        if kind == TokenKind::Comment || text.trim_ascii().is_empty() {
            return HeadEvent::None;
        }
        let ends = self.is_open && self.is_after_dots && text == b")";
        self.is_open = text == b"function" || (self.is_open && text != b")");
        self.is_after_dots = text == b"...";
        if ends { HeadEvent::VariadicListClosed } else { HeadEvent::None }
    }
}

/// Appends a quoted string. Zero bytes become escapes. `\x` before two hex digits is kept as Luau's
/// escape, and so is every `\u{`, whether or not valid digits follow. Any other `\x` or `\u` loses
/// its backslash, which is how Lua 5.1 reads it.
fn push_string(out: &mut Vec<u8>, mut text: &[u8]) {
    while !text.is_empty() {
        // The bytes to append, and how many bytes of `text` they stand for.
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
