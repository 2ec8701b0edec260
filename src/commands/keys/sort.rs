//! SORT and SORT_RO, without the options that need other data types (patterns and STORE).
//!
//! Only the members up to the end of LIMIT are put in order, by a top-k selection. A long sort runs
//! as a job on a worker thread, and its reply is streamed. The handler then returns
//! `Error::Postponed` through `?`, and runs again when the job has ended.

use std::ops::Range;

use crate::commands::common::{
    Error, Options, Outcome, Words, integer, listed_len, stream_duplicated, write_member,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::LiveView;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Direction, Member, SequenceBuilder, TopK, text_key};

/// The options of one SORT request.
#[derive(Default)]
struct SortOptions {
    descending: bool,
    alphabetic: bool,
    /// BY was given with a constant, which asks for no sorting.
    unsorted: bool,
    /// LIMIT's offset and count.
    window: Option<(i64, i64)>,
    /// The number of `GET #` options, each of which puts the member into the reply once.
    duplicates: usize,
}

/// The limit on `GET #` options. Without one, the stored data would not bound the reply's size.
const MAX_DUPLICATES: usize = 16;
/// Scores are doubles, so 64-bit integers this far apart can round to the same score. Such ties are
/// ordered by their text.
const TIE_DISTANCE: u64 = 1024;

fn parse(words: Words<'_>) -> Result<SortOptions, Error> {
    let mut options = Options(words);
    let mut sorting = SortOptions::default();
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"asc" => sorting.descending = false,
            b"desc" => sorting.descending = true,
            b"alpha" => sorting.alphabetic = true,
            b"limit" => {
                let offset = options.value()?;
                let count = options.value()?;
                sorting.window = Some((integer(offset)?, integer(count)?));
            }
            b"by" if options.value()?.contains(&b'*') => {
                return Err(Error::Plain(
                    "BY with a pattern reads strings or hashes, and setd stores only sets",
                ));
            }
            b"by" => sorting.unsorted = true,
            b"get" if options.value()? != b"#" => {
                return Err(Error::Plain(
                    "GET with a pattern reads strings or hashes, and setd stores only sets",
                ));
            }
            b"get" if sorting.duplicates == MAX_DUPLICATES => {
                return Err(Error::Plain("GET # is given more than 16 times"));
            }
            b"get" => sorting.duplicates += 1,
            b"store" => {
                options.value()?;
                return Err(Error::Plain("STORE writes a list, and setd stores only sets"));
            }
            _ => return Err(Error::Syntax),
        }
    }
    Ok(sorting)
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
    let mut sorting = parse(&words[2..])?;
    // A script's result must not depend on how the set is stored, so it is always sorted.
    if sorting.unsorted && caller.is_script() {
        sorting.unsorted = false;
        sorting.alphabetic = true;
    }
    let duplicates = sorting.duplicates.max(1);
    if let Some(set) =
        keyspace.read_if_accepted(*db, key, |set| job_context.is_short(sorting.cost(set)))
    {
        let window = sorting.window_of(set);
        let members = sorting.first_members(set, window.end)?;
        reply.array(window.len() * duplicates);
        for &member in &members[window] {
            for _ in 0..duplicates {
                write_member(reply, member);
            }
        }
        return Ok(());
    }
    let sorted = job_context.run_for_read(keyspace, &[key], move |sets| {
        let set = sets[0].live_view();
        let window = sorting.window_of(set);
        let mut sorted = SequenceBuilder::default();
        for &member in &sorting.first_members(set, window.end)?[window] {
            sorted.push(member);
        }
        Ok::<_, Error>(sorted.finish())
    })?;
    keyspace.count_reads(*db, &[key]);
    let sorted = sorted?;
    reply.array(sorted.member_count() * duplicates);
    stream_duplicated(reply, sorted, duplicates);
    Ok(())
}

impl SortOptions {
    /// The ranks that LIMIT selects, clamped to the size of the set.
    fn window_of(&self, set: LiveView<'_>) -> Range<usize> {
        let (offset, count) = self.window.unwrap_or((0, -1));
        let start = usize::try_from(offset).unwrap_or(0).min(set.count());
        start..start.saturating_add(usize::try_from(count).unwrap_or(usize::MAX)).min(set.count())
    }

    /// The first `count` members in the requested order.
    fn first_members<'a>(&self, set: LiveView<'a>, count: usize) -> Result<Vec<Member<'a>>, Error> {
        if self.unsorted { Ok(set.first(count)) } else { first_in_order(set, count, self) }
    }

    /// Estimates the time for sorting and replying, which decides whether a job does the work.
    fn cost(&self, set: LiveView<'_>) -> Cost {
        let stored = set.stored();
        let window = self.window_of(set);
        let written = listed_len(window.len() * self.duplicates.max(1), stored.mean_text_len());
        let looked_at = if self.unsorted {
            window.end
        } else if self.alphabetic {
            stored.len()
        } else {
            // A large set keeps `ordered_len` integers in order, so only their first few are read.
            stored.len() - stored.ordered_len() + window.end
        };
        let looking = Cost::VISIT * 2 + Cost::of_bytes(stored.mean_text_len());
        let is_in_order =
            self.unsorted || (!self.alphabetic && stored.ordered_len() == stored.len());
        let ordering = if is_in_order { Cost::ZERO } else { Cost::PICK * window.end };
        looking * looked_at + ordering + set.expired_cost() + Cost::of_bytes(written)
    }
}

/// Selects and sorts the first `count` members. A numeric sort fails if a member is no number.
fn first_in_order<'a>(
    set: LiveView<'a>,
    count: usize,
    sorting: &SortOptions,
) -> Result<Vec<Member<'a>>, Error> {
    let direction = if sorting.descending { Direction::Down } else { Direction::Up };
    let mut top_k = TopK::new(count, direction, set.count());
    let mut all_scored = true;
    let offer = |member| {
        let key = if sorting.alphabetic { Some(text_key(member)) } else { score_key(member) };
        all_scored &= key.is_some();
        top_k.offer(key.unwrap_or_default(), member);
    };
    if sorting.alphabetic {
        set.for_each(offer);
    } else {
        // This skips those integers of an ordered set that cannot be among the first `count`.
        set.for_each_near_end(count, TIE_DISTANCE, sorting.descending, offer);
    }
    if !all_scored {
        return Err(Error::Plain("One or more scores can't be converted into double"));
    }
    Ok(top_k.finish())
}

/// The member's score as an integer that sorts in the same order. `None` if it is no number.
fn score_key(member: Member<'_>) -> Option<u64> {
    let score = score(member)?;
    // Setting the sign bit puts positive doubles on top, and inverting reverses the negative ones.
    Some(if score.is_sign_negative() { !score.to_bits() } else { score.to_bits() | 1 << 63 })
}

fn score(member: Member<'_>) -> Option<f64> {
    match member {
        Member::Integer(value) => Some(value as f64),
        _ => member.with_bytes(score_of_text),
    }
}

/// Parses a decimal number as C's `strtod` does. Returns `None` for NaN and for a number that is
/// out of range, and turns -0 into 0.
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
