//! Tests of Redis's small text formats: integers and glob patterns.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Glob, parse_integer};

/// Matches a glob without character classes by its definition, at exponential cost.
fn matches_slowly(pattern: &[u8], text: &[u8]) -> bool {
    match pattern {
        [] => text.is_empty(),
        [b'*', rest @ ..] => (0..=text.len()).any(|taken| matches_slowly(rest, &text[taken..])),
        [first, rest @ ..] => {
            text.first().is_some_and(|byte| first == byte || *first == b'?')
                && matches_slowly(rest, &text[1..])
        }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn only_the_canonical_form_is_an_integer(text in "[-+ 0-9]{0,3}[0-9]{0,19}") {
        let canonical = text.parse::<i64>().ok().filter(|number| number.to_string() == text);
        prop_assert_eq!(parse_integer(text.as_bytes()), canonical);
    }

    #[test]
    fn stars_and_question_marks_match_by_their_definition(pattern in "[ab*?]{0,8}", text in "[ab]{1,8}") {
        let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
        prop_assert_eq!(Glob(pattern).matches(text), matches_slowly(pattern, text));
    }
}

#[test]
fn classes_and_escapes_match() {
    let cases = [
        ("[a-c]x", "bx", true),
        ("[c-a]", "b", true),
        ("[^a-c]", "b", false),
        (r"\*", "a", false),
        (r"[\]]", "]", true),
        ("a[bc", "ac", true),
    ];
    for (pattern, text, expected) in cases {
        assert_eq!(Glob(pattern.as_bytes()).matches(text.as_bytes()), expected, "{pattern}");
    }
    assert!(!Glob(("a*".repeat(200) + "b").as_bytes()).matches(&[b'a'; 5000]));
}
