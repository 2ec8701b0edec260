//! Matches bytes against Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` escapes.
//!
//! KEYS, the MATCH option of scans, PSUBSCRIBE and ACL rules use these patterns. The matcher is
//! iterative and backtracks only to the last `*`, so no pattern takes exponential time.

/// A glob pattern. Matching takes O(pattern length × text length) time, and allocates nothing.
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
        // The pattern after the last `*`, and the text that it was last tried on. Only that star is
        // ever retried, because it can absorb whatever an earlier star could.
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
                // The text has run out. Every token but `*` needs a byte, and a retry would leave
                // even fewer.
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

/// If the first token of `pattern` accepts `byte`, returns the pattern after that token.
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

/// Returns whether the character class at the start of `class` (just after its `[` or `[^`) lists
/// `byte`, and the pattern after the class. A class without a `]` extends to the end of the
/// pattern.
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
