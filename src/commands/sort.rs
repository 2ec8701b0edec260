//! SORT, as far as it needs no other data type.

use std::borrow::Cow;

use super::arguments::Options;
use super::{Context, Error, Origin, Outcome, Words};
use crate::set::Member;

#[derive(Default)]
struct Request {
    descending: bool,
    alphabetic: bool,
    unsorted: bool,
    window: Option<(i64, i64)>,
    /// How often `GET #` asks for the member itself.
    repeats: usize,
}

/// With more, the stored data would no longer bound the reply.
const MAX_REPEATS: usize = 16;

fn parse(words: Words<'_>) -> Result<Request, Error> {
    let (mut options, mut request) = (Options(words), Request::default());
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"asc" => request.descending = false,
            b"desc" => request.descending = true,
            b"alpha" => request.alphabetic = true,
            b"limit" => {
                let (offset, count) = (options.value()?, options.value()?);
                request.window =
                    Some((super::arguments::integer(offset)?, super::arguments::integer(count)?));
            }
            b"by" if options.value()?.contains(&b'*') => {
                return Err(Error::Plain(
                    "BY with a pattern reads strings or hashes, and setd stores only sets",
                ));
            }
            b"by" => request.unsorted = true,
            b"get" if options.value()? != b"#" => {
                return Err(Error::Plain(
                    "GET with a pattern reads strings or hashes, and setd stores only sets",
                ));
            }
            b"get" if request.repeats == MAX_REPEATS => {
                return Err(Error::Plain("GET # is given more than 16 times"));
            }
            b"get" => request.repeats += 1,
            b"store" => {
                options.value()?;
                return Err(Error::Plain("STORE writes a list, and setd stores only sets"));
            }
            _ => return Err(Error::Syntax),
        }
    }
    Ok(request)
}

pub fn sort(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut request = parse(&words[2..])?;
    // A script's result must not depend on the layout.
    if request.unsorted && context.origin == Origin::Script {
        (request.unsorted, request.alphabetic) = (false, true);
    }
    let set = context.instance.keyspace.read_whole(context.db, &words[1..2])[0];
    let scored = |member| {
        let score = if request.alphabetic || request.unsorted { 0.0 } else { score(member)? };
        Some((
            score,
            if let Member::Text(bytes) = member {
                Cow::Borrowed(bytes)
            } else {
                Cow::Owned(member.to_vec())
            },
        ))
    };
    let members: Option<Vec<_>> = set.to_members().into_iter().map(scored).collect();
    let mut members =
        members.ok_or(Error::Plain("One or more scores can't be converted into double"))?;

    let (offset, count) = request.window.unwrap_or((0, -1));
    let start = usize::try_from(offset).unwrap_or(0).min(members.len());
    let end = start.saturating_add(usize::try_from(count).unwrap_or(usize::MAX)).min(members.len());
    if !request.unsorted {
        let order = |a: &(f64, Cow<'_, [u8]>), b: &(f64, Cow<'_, [u8]>)| {
            let ascending = a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1));
            if request.descending { ascending.reverse() } else { ascending }
        };
        if end < members.len() {
            members.select_nth_unstable_by(end, order);
        }
        members[..end].sort_unstable_by(order);
    }
    let repeats = request.repeats.max(1);
    context.reply.array((end - start) * repeats);
    for (_, member) in &members[start..end] {
        (0..repeats).for_each(|_| context.reply.bulk(member));
    }
    Ok(())
}

/// A decimal number as C's `strtod` reads it. Out of range is an error, and -0 equals 0.
fn score(member: Member<'_>) -> Option<f64> {
    let text = match member {
        Member::Integer(value) => return Some(value as f64),
        Member::Text([]) => return Some(0.0),
        Member::Text(bytes) => std::str::from_utf8(bytes.trim_ascii_start()).ok()?,
    };
    let overflowed =
        |score: &f64| score.is_infinite() && text.bytes().any(|byte| byte.is_ascii_digit());
    text.parse()
        .ok()
        .filter(|score: &f64| !score.is_nan() && !overflowed(score))
        .map(|score| score + 0.0)
}
