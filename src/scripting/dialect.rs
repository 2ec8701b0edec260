//! Rewrites the few forms of Lua 5.1 that Luau does not read. Line numbers stay.
//!
//! - A function with `...` has its arguments in a table `arg` too.
//! - A string may hold a zero byte, and `\x` or `\u` without the digits that Luau wants.

use std::ops::Range;

const ARG_TABLE: &[u8] = b" local arg = {n = _G.select('#', ...), ...};";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Word,
    QuotedString,
    Comment,
    Other,
}

pub fn to_luau(source: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(source.len());
    let mut heads = FunctionHeads::default();
    let needs_arg = has_undeclared_arg(source);
    for (kind, range) in tokens(source) {
        let text = &source[range.clone()];
        match kind {
            Kind::QuotedString => push_string(&mut out, text),
            Kind::Comment => {
                out.extend(text.iter().map(|&byte| if byte == 0 { b' ' } else { byte }))
            }
            Kind::Word | Kind::Other => out.extend_from_slice(text),
        }
        // After a colon comes the type of the results.
        if needs_arg
            && heads.ends_with_dots(kind, text)
            && !source[range.end..].trim_ascii_start().starts_with(b":")
        {
            out.extend_from_slice(ARG_TABLE);
        }
    }
    out
}

/// Whether the script names `arg`, and has no variable of that name which the table would hide.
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
        if kind == Kind::Comment || text.trim_ascii().is_empty() {
            continue;
        } else if text == b"arg" && (declares || heads.is_open) {
            return false;
        }
        is_named |= text == b"arg" && is_read(&source[..range.start], &source[range.end..]);
        let goes_on = has_declared && text == b",";
        has_declared = declares && kind == Kind::Word;
        declares = goes_on || matches!(text, b"local" | b"for");
    }
    is_named
}

/// Whether the name between these texts is a variable that is read: not a field, or a table's key.
fn is_read(before: &[u8], after: &[u8]) -> bool {
    let after = after.trim_ascii_start();
    let is_field = before.ends_with(b":") || (before.ends_with(b".") && !before.ends_with(b".."));
    let is_assigned = after.starts_with(b"=") && !after.starts_with(b"==");
    !is_field && !is_assigned
}

/// Follows the tokens from each `function` to the end of its parameters.
#[derive(Default)]
struct FunctionHeads {
    is_open: bool,
    is_after_dots: bool,
}

impl FunctionHeads {
    /// Whether this token closes parameters whose last is `...`.
    fn ends_with_dots(&mut self, kind: Kind, text: &[u8]) -> bool {
        if kind == Kind::Comment || text.trim_ascii().is_empty() {
            return false;
        }
        let ends = self.is_open && self.is_after_dots && text == b")";
        self.is_open = text == b"function" || (self.is_open && text != b")");
        self.is_after_dots = text == b"...";
        ends
    }
}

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

/// Cuts the source into pieces that are just fine enough for the above. It judges nothing.
fn tokens(source: &[u8]) -> impl Iterator<Item = (Kind, Range<usize>)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &source[start..];
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let (kind, len) = match *rest {
            [] => return None,
            [b'-', b'-', ref after @ ..] => {
                let line = || memchr::memchr2(b'\n', b'\r', after).unwrap_or(after.len());
                (Kind::Comment, 2 + long_bracket_len(after).unwrap_or_else(line))
            }
            [b'"' | b'\'', ..] => (Kind::QuotedString, quoted_len(rest)),
            [b'`', ..] => (Kind::Other, quoted_len(rest)),
            [b'[', ..] => (Kind::Other, long_bracket_len(rest).unwrap_or(1)),
            [b'.', b'.', b'.', ..] => (Kind::Other, 3),
            [first, ..] if is_word(&first) => {
                (Kind::Word, rest.iter().take_while(|byte| is_word(byte)).count())
            }
            _ => (Kind::Other, 1),
        };
        start += len;
        Some((kind, start - len..start))
    })
}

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

/// Of `[[...]]` or `[==[...]==]`, if the text starts with one.
fn long_bracket_len(text: &[u8]) -> Option<usize> {
    let level = text.strip_prefix(b"[")?.iter().take_while(|&&byte| byte == b'=').count();
    if text.get(1 + level) != Some(&b'[') {
        return None;
    }
    let closer = [b"]", &text[1..1 + level], b"]"].concat();
    Some(memchr::memmem::find(text, &closer).map_or(text.len(), |at| at + closer.len()))
}
