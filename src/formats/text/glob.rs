//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` escapes, over bytes.

/// A pattern. Matching takes at most pattern length times text length, and allocates nothing.
#[derive(Clone, Copy)]
pub struct Glob<'a>(pub &'a [u8]);

impl Glob<'_> {
    pub fn matches(self, text: &[u8]) -> bool {
        // As in Redis, not even `*` matches the empty text.
        if text.is_empty() {
            return self.0.is_empty();
        }
        let mut pattern = self.0;
        let mut text = text;
        // Only the latest star is ever retried: whatever an earlier one could still swallow,
        // the latest can too.
        let mut retry: Option<(&[u8], &[u8])> = None;
        loop {
            match (pattern, text) {
                ([b'*'], _) | ([], []) => return true,
                ([b'*', after @ ..], _) => {
                    pattern = after;
                    retry = Some((after, text));
                    continue;
                }
                (_, [byte, rest @ ..]) => {
                    if let Some(after) = match_one(pattern, *byte) {
                        pattern = after;
                        text = rest;
                        continue;
                    }
                }
                // Every other token takes one byte, and a retry would leave still fewer.
                (_, []) => return false,
            }
            let Some((after_star, [_, shorter @ ..])) = retry else {
                return false;
            };
            pattern = after_star;
            text = shorter;
            retry = Some((pattern, text));
        }
    }
}

/// The pattern after its first token, if that token accepts `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (accepted, after) = match pattern {
        [] => return None,
        [b'?', after @ ..] => (true, after),
        [b'[', b'^', class @ ..] => {
            let (found, after) = search_class(class, byte);
            (!found, after)
        }
        [b'[', class @ ..] => search_class(class, byte),
        [b'\\', literal, after @ ..] | [literal, after @ ..] => (*literal == byte, after),
    };
    accepted.then_some(after)
}

/// A class that is never closed runs to the end of the pattern.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (one_end, other_end, rest) = match class {
            [] => return (found, class),
            [b']', after @ ..] => return (found, after),
            [b'\\', only, rest @ ..] => (only, only, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [only, rest @ ..] => (only, only, rest),
        };
        found |= (one_end.min(other_end)..=one_end.max(other_end)).contains(&&byte);
        class = rest;
    }
}
