//! SORT, as far as it needs no other data type.

use std::ops::Range;

use crate::commands::common::{
    Error, Options, Outcome, Words, integer, list_sequence, listed_len, write_member,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::LiveView;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Direction, Leaders, Member, SequenceBuilder, text_key};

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
/// 64-bit integers this far apart can round to the same score, and then go by their text.
const TIE_DISTANCE: u64 = 1024;

fn parse(words: Words<'_>) -> Result<Request, Error> {
    let mut options = Options(words);
    let mut request = Request::default();
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"asc" => request.descending = false,
            b"desc" => request.descending = true,
            b"alpha" => request.alphabetic = true,
            b"limit" => {
                let offset = options.value()?;
                let count = options.value()?;
                request.window = Some((integer(offset)?, integer(count)?));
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

/// The key after the last STORE of a SORT request. setd refuses STORE, but a client that routes by
/// COMMAND GETKEYS expects the destination among the keys.
pub fn destination<'a>(words: Words<'a>) -> Option<&'a [u8]> {
    let mut options = Options(&words[2..]);
    let mut destination = None;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"store" => destination = options.word().or(destination),
            b"by" | b"get" => _ = options.word(),
            b"limit" => _ = (options.word(), options.word()),
            _ => {}
        }
    }
    destination
}

pub fn sort(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, reply, caller, .. }, job_context } =
        context;
    let key = words[1];
    let mut request = parse(&words[2..])?;
    // A script's result must not depend on the layout.
    if request.unsorted && caller.is_script() {
        request.unsorted = false;
        request.alphabetic = true;
    }
    let repeats = request.repeats.max(1);
    if let Some(set) = keyspace.read_if(*db, key, |set| job_context.is_short(request.cost(set))) {
        let window = request.window_of(set);
        let members = request.leading(set, window.end)?;
        reply.array(window.len() * repeats);
        for &member in &members[window] {
            for _ in 0..repeats {
                write_member(reply, member);
            }
        }
        return Ok(());
    }
    let sorted = job_context.read(keyspace, &[key], move |sets| {
        let set = sets[0].live_view();
        let window = request.window_of(set);
        let mut sorted = SequenceBuilder::default();
        for &member in &request.leading(set, window.end)?[window] {
            sorted.push(member);
        }
        Ok::<_, Error>(sorted.finish())
    })?;
    keyspace.count_reads(*db, &[key]);
    let sorted = sorted?;
    reply.array(sorted.member_count() * repeats);
    list_sequence(reply, sorted, repeats);
    Ok(())
}

impl Request {
    /// The ranks that it asks for.
    fn window_of(&self, set: LiveView<'_>) -> Range<usize> {
        let (offset, count) = self.window.unwrap_or((0, -1));
        let start = usize::try_from(offset).unwrap_or(0).min(set.count());
        start..start.saturating_add(usize::try_from(count).unwrap_or(usize::MAX)).min(set.count())
    }

    /// The first `count` members in its order.
    fn leading<'a>(&self, set: LiveView<'a>, count: usize) -> Result<Vec<Member<'a>>, Error> {
        if self.unsorted { Ok(set.first(count)) } else { first_in_order(set, count, self) }
    }

    fn cost(&self, set: LiveView<'_>) -> Cost {
        let stored = set.stored();
        let window = self.window_of(set);
        let written = listed_len(window.len() * self.repeats.max(1), stored.mean_text_len());
        let looked_at = if self.unsorted {
            window.end
        } else if self.alphabetic {
            stored.len()
        } else {
            stored.len() - stored.ordered_len() + window.end
        };
        let looking = Cost::VISIT * 2 + Cost::of_bytes(stored.mean_text_len());
        let is_in_order =
            self.unsorted || (!self.alphabetic && stored.ordered_len() == stored.len());
        let ordering = if is_in_order { Cost::ZERO } else { Cost::PICK * window.end };
        looking * looked_at + ordering + set.expired_cost() + Cost::of_bytes(written)
    }
}

fn first_in_order<'a>(
    set: LiveView<'a>,
    count: usize,
    request: &Request,
) -> Result<Vec<Member<'a>>, Error> {
    let direction = if request.descending { Direction::Down } else { Direction::Up };
    let mut leaders = Leaders::new(count, direction, set.count());
    let mut all_scored = true;
    let offer = |member| {
        let key = if request.alphabetic { Some(text_key(member)) } else { score_key(member) };
        all_scored &= key.is_some();
        leaders.offer(key.unwrap_or_default(), member);
    };
    if request.alphabetic {
        set.for_each(offer);
    } else {
        set.for_each_near_end(count, TIE_DISTANCE, request.descending, offer);
    }
    if !all_scored {
        return Err(Error::Plain("One or more scores can't be converted into double"));
    }
    Ok(leaders.finish())
}

/// The bits of the score, turned so that they compare as it does.
fn score_key(member: Member<'_>) -> Option<u64> {
    let score = score(member)?;
    Some(if score.is_sign_negative() { !score.to_bits() } else { score.to_bits() | 1 << 63 })
}

fn score(member: Member<'_>) -> Option<f64> {
    match member {
        Member::Integer(value) => Some(value as f64),
        _ => member.with_bytes(score_of_text),
    }
}

/// A decimal number as C's `strtod` reads it. Out of range is an error, and -0 equals 0.
fn score_of_text(bytes: &[u8]) -> Option<f64> {
    if bytes.is_empty() {
        return Some(0.0);
    }
    let text = std::str::from_utf8(bytes.trim_ascii_start()).ok()?;
    let overflowed =
        |score: &f64| score.is_infinite() && text.bytes().any(|byte| byte.is_ascii_digit());
    text.parse()
        .ok()
        .filter(|score: &f64| !score.is_nan() && !overflowed(score))
        .map(|score| score + 0.0)
}
