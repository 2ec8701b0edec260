//! `SINTER`, `SUNION` and `SDIFF`, with their `STORE` and `CARD` forms. Each states its operation
//! as an expression, which `evaluation` runs. The handlers take a [`LongContext`], which lets long
//! work move to a worker thread.

use super::evaluation::KeyQuery;
use crate::commands::common::{Error, Options, Outcome, Words, at_least};
use crate::commands::dispatch::LongContext;
use crate::engine::expression::{Expression, Operator};
use crate::formats::resp::Reply;

pub fn sinter(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operator::Intersection)
}

pub fn sunion(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operator::Union)
}

pub fn sdiff(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operator::Difference)
}

pub fn sinterstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operator::Intersection)
}

pub fn sunionstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operator::Union)
}

pub fn sdiffstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operator::Difference)
}

pub fn sintercard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operator::Intersection)
}

pub fn sunioncard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operator::Union)
}

pub fn sdiffcard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operator::Difference)
}

/// Runs `SINTER key...`, `SUNION` or `SDIFF`.
fn list(context: &mut LongContext<'_>, words: Words<'_>, operator: Operator) -> Outcome {
    let keys = &words[1..];
    let expression = &Expression::operation(operator, keys.len());
    KeyQuery { expression, keys }.list(context, Reply::set)
}

/// Runs `SINTERSTORE destination key...`, `SUNIONSTORE` or `SDIFFSTORE`.
fn store(context: &mut LongContext<'_>, words: Words<'_>, operator: Operator) -> Outcome {
    let keys = &words[2..];
    let expression = &Expression::operation(operator, keys.len());
    KeyQuery { expression, keys }.store(context, words[1], None)
}

/// Runs `SINTERCARD numkeys key... [LIMIT limit]`, `SUNIONCARD` or `SDIFFCARD`.
fn count(context: &mut LongContext<'_>, words: Words<'_>, operator: Operator) -> Outcome {
    let (keys, options) = split_keys(&words[1..])?;
    let limit = parse_count_options(options, operator == Operator::Union)?;
    let expression = &Expression::operation(operator, keys.len());
    KeyQuery { expression, keys }.count(context, limit)
}

/// Reads the options of a `CARD` command, and returns its limit, or `usize::MAX` for none.
/// `takes_approx` allows `APPROX`, which changes nothing, since an exact count is a valid
/// approximation.
pub fn parse_count_options(mut options: Options<'_>, takes_approx: bool) -> Result<usize, Error> {
    let mut limit = usize::MAX;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"limit" => limit = parse_limit(options.value()?)?,
            b"approx" if takes_approx => {}
            _ => return Err(Error::Syntax),
        }
    }
    Ok(limit)
}

/// Splits `numkeys key... option...` into the keys and the options. `words` must not be empty.
pub fn split_keys(words: Words<'_>) -> Result<(Words<'_>, Options<'_>), Error> {
    let count = at_least(1, words[0], "numkeys should be greater than 0")?;
    let too_many = Error::Plain("Number of keys can't be greater than number of args");
    let (keys, options) = words[1..].split_at_checked(count).ok_or(too_many)?;
    Ok((keys, Options(options)))
}

/// Parses the value of `LIMIT`. A 0 means no limit, and gives `usize::MAX`.
pub fn parse_limit(word: &[u8]) -> Result<usize, Error> {
    let limit = at_least(0, word, "LIMIT can't be negative")?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}
