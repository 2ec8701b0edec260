//! The handlers that list many members of one set: SMEMBERS, SRANDMEMBER and SSCAN.
//!
//! Each estimates its work first, in the closure of `read_if`, which returns the set only if that
//! closure accepts it. A short reply is written at once. A long one is streamed from a snapshot of
//! the set as the socket takes it, or is first computed by a job on a worker thread. A handler that
//! has to wait returns `Error::Postponed` through `?`, and runs again later.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use crate::commands::common::{
    Error, LiveSet, Outcome, ScanPage, Words, integer, listed_len, parse_cursor, stream_sequence,
    write_member, write_set,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::LiveView;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{SequenceBuilder, View};
use crate::formats::resp::Reply;
use crate::formats::text::Glob;

/// A streamed reply skips up to this many expired members. If there are more, it reads a copy of
/// the live members instead.
const MAX_SKIPPED: usize = 4096;
const REPLY_TOO_LARGE: Error =
    Error::Plain("value is out of range: the reply would be larger than proto-max-bulk-len");

/// Estimates the bytes of a reply that lists `members` members of `set`.
fn len_of_list(set: LiveView<'_>, members: usize) -> usize {
    listed_len(members, set.stored().mean_text_len())
}

/// The fast path of SMEMBERS. Returns false, and writes nothing, unless the set is small.
pub fn members_if_small(context: &mut DataContext<'_>, words: Words<'_>) -> bool {
    const MAX_REPLY_LEN: usize = 2048;
    let is_small = |set: LiveView<'_>| {
        listed_len(set.stored().len(), 0) + set.stored().text_len() <= MAX_REPLY_LEN
    };
    let Some(set) = context.keyspace.read_if_accepted(context.db, words[1], is_small) else {
        return false;
    };
    write_set(context.reply, set);
    true
}

/// SMEMBERS, for a set of any size.
pub fn members(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, reply, .. }, job_context } = context;
    let is_written_at_once =
        |set: LiveView<'_>| !job_context.is_streamed(len_of_list(set, set.count()));
    if let Some(set) = keyspace.read_if_accepted(*db, words[1], is_written_at_once) {
        write_set(reply, set);
        return Ok(());
    }
    let set = share_live_members(context, words[1])?;
    context.data.reply.set(set.count());
    set.list(context.data.reply);
    Ok(())
}

/// Takes a snapshot or a copy of the key's live members for a streamed reply, and counts the read
/// as a hit or a miss. At most half of what the result stores is expired, which `LiveSet::draw`
/// relies on.
fn share_live_members(context: &mut LongContext<'_>, key: &[u8]) -> Result<LiveSet, Error> {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let policy = keyspace.policy();
    let set = keyspace.peek_set(*db, key);
    let live = if set.count_expired() <= MAX_SKIPPED && !set.is_mostly_expired() {
        LiveSet::of(&job_context.share(keyspace, key)?)
    } else if job_context
        .is_short(Cost::PICK * set.count() + set.expired_cost().min(set.copy_cost()))
    {
        LiveSet::of_result(set.to_live_set(&policy))
    } else {
        let copy = job_context
            .run_for_read(keyspace, &[key], move |sets| sets[0].live_view().to_live_set(&policy));
        LiveSet::of_result(copy?)
    };
    keyspace.count_reads(*db, &[key]);
    Ok(live)
}

/// `SRANDMEMBER key [count]`
pub fn random(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let key = words[1];
    match words[2..] {
        [] => {
            let DataContext { keyspace, db, reply, rng, .. } = &mut context.data;
            reply.bulk_or_null(keyspace.read(*db, key).draw(rng).map(|member| member.to_vec()));
            Ok(())
        }
        [count] => match integer(count)? {
            i64::MIN => Err(Error::Plain(
                "value is out of range, value must between -9223372036854775807 and 9223372036854775807",
            )),
            count @ 0.. => sample(context, key, count as usize),
            negative => sample_with_replacement(context, key, negative.unsigned_abs() as usize),
        },
        _ => Err(Error::Syntax),
    }
}

/// SRANDMEMBER with a count of 0 or more: samples up to `count` members without replacement.
fn sample(context: &mut LongContext<'_>, key: &[u8], count: usize) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, reply, rng, .. }, job_context } = context;
    // The closure sets this if the sample is the whole set, and long enough to be streamed.
    let mut is_all = false;
    let is_short = |set: LiveView<'_>| {
        let sample_size = count.min(set.count());
        let len = len_of_list(set, sample_size);
        is_all = sample_size == set.count() && job_context.is_streamed(len);
        !is_all && job_context.is_short(set.sample_cost(count) + Cost::of_bytes(len))
    };
    if let Some(set) = keyspace.read_if_accepted(*db, key, is_short) {
        reply.array(set.count().min(count));
        set.sample(count, rng, |member| write_member(reply, member));
    } else if is_all {
        let set = share_live_members(context, key)?;
        context.data.reply.array(set.count());
        set.list(context.data.reply);
    } else {
        let mut rng = SmallRng::from_rng(rng);
        let sampled = job_context.run_for_read(keyspace, &[key], move |sets| {
            let mut sampled = SequenceBuilder::default();
            sets[0].live_view().sample(count, &mut rng, |member| sampled.push(member));
            sampled.finish()
        })?;
        keyspace.count_reads(*db, &[key]);
        reply.array(sampled.member_count());
        stream_sequence(reply, sampled);
    }
    Ok(())
}

/// SRANDMEMBER with a negative count: samples `count` members with replacement. The set's size does
/// not bound this reply, so `reply_limit` does.
fn sample_with_replacement(context: &mut LongContext<'_>, key: &[u8], count: usize) -> Outcome {
    let LongContext { data, job_context } = context;
    let DataContext { keyspace, db, reply, rng, reply_limit, .. } = data;
    let is_written_at_once = |set: LiveView<'_>| {
        // Drawing a member takes as long as writing 32 bytes, however short the member is.
        let weight = len_of_list(set, count).max(count.saturating_mul(32));
        set.count() == 0
            || must_exceed_limit(set, count, *reply_limit)
            || !job_context.is_streamed(weight)
    };
    if let Some(set) = keyspace.read_if_accepted(*db, key, is_written_at_once) {
        return write_with_replacement(reply, set, count, rng, *reply_limit);
    }
    let set = share_live_members(context, key)?;
    let DataContext { reply, rng, .. } = &mut context.data;
    // A job may have copied the set at another moment, when it had no live member. Drawing from
    // that would never end.
    let count = if set.count() == 0 { 0 } else { count };
    reply.array(count);
    set.draw(reply, count, SmallRng::from_rng(rng));
    Ok(())
}

/// Whether a reply of `count` random members is bound to take more than `limit` bytes.
fn must_exceed_limit(set: LiveView<'_>, count: usize, limit: usize) -> bool {
    const MIN_FRAMING: usize = 5;
    // Expired members may be far longer than the live ones, so their lengths must not count.
    let stored = if set.has_expired_members() { View::EMPTY } else { set.stored() };
    count.saturating_mul(MIN_FRAMING + stored.min_text_len() / stored.len().max(1)) > limit
}

/// Writes `count` members, sampled with replacement, at once. Fails beyond `limit` bytes.
fn write_with_replacement(
    reply: &mut Reply,
    set: LiveView<'_>,
    count: usize,
    rng: &mut SmallRng,
    limit: usize,
) -> Outcome {
    let count = if set.count() == 0 { 0 } else { count };
    if must_exceed_limit(set, count, limit) {
        return Err(REPLY_TOO_LARGE);
    }
    reply.array(count);
    let start = reply.mark();
    for _ in 0..count {
        if let Some(member) = set.draw(rng) {
            write_member(reply, member);
        }
        if reply.len_since(start) > limit {
            return Err(REPLY_TOO_LARGE);
        }
    }
    Ok(())
}

/// `SSCAN key cursor [MATCH pattern] [COUNT count]`
pub fn scan(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, reply, .. }, job_context } = context;
    let key = words[1];
    let cursor = parse_cursor(words[2])?;
    let page = ScanPage::parse_sscan(&words[3..]);
    let is_short = |set: LiveView<'_>| match &page {
        Ok(page) => job_context.is_short(scan_cost(set, cursor, page)),
        Err(_) => true,
    };
    if let Some(set) = keyspace.read_if_accepted(*db, key, is_short) {
        // Redis does not look at the options if there is no key.
        let mut page = if set.stored().is_empty() { ScanPage::parse_sscan(&[])? } else { page? };
        let next = set.scan(
            cursor,
            page.count,
            #[inline(always)]
            |member| member.with_bytes(|name| page.offer(name)),
        );
        return page.write(reply, Some(next));
    }
    let page = page?;
    let count = page.count;
    let pattern = page.pattern().map(|pattern| job_context.to_owned_word(pattern));
    let (next, found) = job_context.run_for_read(keyspace, &[key], move |sets| {
        let mut found = SequenceBuilder::default();
        let pattern = pattern.as_deref().map(Glob);
        let next = sets[0].live_view().scan(cursor, count, |member| {
            if pattern.is_none_or(|pattern| member.with_bytes(|name| pattern.matches(name))) {
                found.push(member);
            }
        });
        (next, found.finish())
    })?;
    keyspace.count_reads(*db, &[key]);
    ScanPage::write_head(reply, Some(next), found.member_count());
    stream_sequence(reply, found);
    Ok(())
}

/// Estimates the time for one page of SSCAN, which decides whether a job does the work.
fn scan_cost(set: LiveView<'_>, cursor: u64, page: &ScanPage<'_>) -> Cost {
    let mean_len = set.stored().mean_text_len();
    let pattern = page.pattern().unwrap_or_default();
    // After a star, the rest of the pattern may be tried at each byte of a member.
    let tail = pattern.iter().position(|&byte| byte == b'*').map_or(0, |at| pattern.len() - at - 1);
    let matching = Cost::nanoseconds(pattern.len()) + Cost::nanoseconds(mean_len) * tail;
    let lookup = if set.has_expired_members() { Cost::PICK } else { Cost::ZERO };
    let each = Cost::VISIT + Cost::of_bytes(mean_len) + matching + lookup;
    each * page.count.min(set.stored().len()).max(set.stored().scan_overrun(cursor))
}
