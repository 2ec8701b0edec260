//! The handlers of DUMP and RESTORE, which serialise a set in Redis's format and read it back.
//!
//! For a large set or payload, the work runs as a job on a worker thread. The handler then returns
//! `Error::Postponed` through `?`, and runs again when the result is there.

use super::dump_stream::DumpPayload;
use crate::commands::common::{Error, Options, Outcome, Words, integer, invalid_expire_time};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::runtime::cost::Cost;
use crate::formats::rdb::DumpError;
use crate::keyspace::jobs::Operands;
use crate::keyspace::{DecodedUsage, LazyExpiryScope, live_payload};
use crate::persistence;

/// The estimated cost of decoding one byte of a payload: every few bytes are a member to insert.
const DECODE_COST_PER_BYTE: Cost = Cost::nanoseconds(8);

/// `DUMP key`
pub fn dump(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, reply, .. }, job_context } = context;
    let key = words[1];
    let policy = keyspace.policy();
    let cost = keyspace.peek_after_expiry(*db, key, LazyExpiryScope::Read).map(|key_info| {
        key_info.live_view.stored().walk_cost().half()
            + Cost::PICK * key_info.live_view.expiry_count()
    });
    if cost.is_none_or(|cost| job_context.is_short(cost)) {
        let key_info = keyspace.inspect_and_touch(*db, key);
        let payload =
            key_info.map(|key_info| live_payload(key_info.live_view, &policy)).transpose()?;
        reply.bulk_or_null(payload);
        return Ok(());
    }
    let work = move |sets: &Operands| DumpPayload::of(&sets[0], &policy);
    // The first `?` passes on `Postponed`, and the second a failure to serialise.
    let payload = job_context.run_for_read(keyspace, &[key], work)??;
    // The read counts for hit statistics and eviction only now that it is complete.
    keyspace.inspect_and_touch(*db, key);
    match payload {
        Some(payload) => payload.write(reply)?,
        None => reply.null(),
    }
    Ok(())
}

/// `RESTORE key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]`
pub fn restore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let mut options = Options(&words[4..]);
    let mut replace = false;
    let mut absolute = false;
    let mut prior_usage = None;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"replace" => replace = true,
            b"absttl" => absolute = true,
            b"idletime" if !matches!(prior_usage, Some(DecodedUsage::Frequency(_))) => {
                match options.integer()? {
                    ..0 => return Err(Error::Plain("Invalid IDLETIME value, must be >= 0")),
                    seconds => {
                        prior_usage =
                            Some(DecodedUsage::IdleSeconds(seconds.try_into().unwrap_or(u32::MAX)))
                    }
                }
            }
            b"freq" if !matches!(prior_usage, Some(DecodedUsage::IdleSeconds(_))) => {
                let invalid = Error::Plain("Invalid FREQ value, must be >= 0 and <= 255");
                prior_usage =
                    Some(DecodedUsage::Frequency(options.integer()?.try_into().or(Err(invalid))?));
            }
            _ => return Err(Error::Syntax),
        }
    }
    let db = *db;
    let key = words[1];
    if !replace && keyspace.exists(db, key, LazyExpiryScope::Key) {
        return Err(Error::Coded("BUSYKEY Target key name already exists."));
    }
    let expiry_time = match integer(words[2])? {
        ..0 => return Err(Error::Plain("Invalid TTL value, must be >= 0")),
        0 => None,
        time if absolute => Some(time),
        time => {
            Some(time.checked_add(keyspace.now()).ok_or_else(|| invalid_expire_time(words[0]))?)
        }
    };
    let policy = keyspace.policy();
    let decoded = if job_context.is_short(DECODE_COST_PER_BYTE * words[3].len()) {
        persistence::decode_dump_payload(words[3], policy)
    } else {
        let payload = job_context.to_owned_word(words[3]);
        // The job reads no key, only the payload.
        job_context.run_for_read(keyspace, &[], move |_| {
            persistence::decode_dump_payload(&payload, policy)
        })?
    };
    let mut value = decoded.map_err(|error| match error {
        DumpError::Footer => Error::Plain("DUMP payload version or checksum are wrong"),
        DumpError::Foreign(kind) => {
            Error::of(format_args!("the payload holds a {kind}, and setd stores only sets"))
        }
        DumpError::Damaged(error) => Error::of(format_args!("Bad data format: {}", error.cause)),
    })?;
    value.expiry_time = expiry_time;
    keyspace.restore(db, key, value, words[3], prior_usage);
    context.data.reply_ok()
}
