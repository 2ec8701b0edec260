//! The handlers for the TTLs of members: SEXPIRE, STTL, SEXPIRETIME, their variants, SPERSIST and
//! SADDEX. Replies and errors mirror Redis's commands for hash fields, such as HEXPIRE.

use crate::commands::common::{
    Error, OptionKeyword, Options, Outcome, TimeFormat, Words, at_least, integer,
    invalid_expire_time, is, parse_condition,
};
use crate::commands::dispatch::{Context, DataContext};
use crate::config::SaddexReply;
use crate::engine::expiry::MAX_MEMBER_EXPIRY;
use crate::engine::set::Member;
use crate::keyspace::{ExpiryChange, LazyExpiryScope, Lifetime};

/// The reply for a member that is not in the set.
const ABSENT: i64 = -2;
/// The reply for a member that has no TTL.
const NO_EXPIRY: i64 = -1;
/// The reply for a member whose TTL stays as it is because of NX, XX, GT or LT.
const CONDITION_NOT_MET: i64 = 0;
const NOT_POSITIVE: &str = "Number of members must be a positive integer";

/// Parses `MEMBERS n member...`, and returns the members. `not_positive` is the error text for an
/// `n` that is not a positive integer.
fn member_list<'a>(words: Words<'a>, not_positive: &'static str) -> Result<Words<'a>, Error> {
    let (count, members) = match words {
        [keyword, count, members @ ..] if is(keyword, "members") => (count, members),
        _ => {
            return Err(Error::Plain(
                "Mandatory argument MEMBERS is missing or not at the right position",
            ));
        }
    };
    if at_least(1, count, not_positive)? != members.len() {
        return Err(Error::Plain("The `nummembers` parameter must match the number of arguments"));
    }
    Ok(members)
}

/// Parses `time` into milliseconds since 1970. `command` is the name for the error text.
fn expiry_time(
    context: &DataContext<'_>,
    command: &[u8],
    time: &[u8],
    format: TimeFormat,
) -> Result<i64, Error> {
    let time = integer(time)?;
    if time < 0 {
        return Err(Error::Plain("invalid expire time, must be >= 0"));
    }
    let expiry_time =
        format.expiry_time(time, context.keyspace.now()).filter(|&at| at <= MAX_MEMBER_EXPIRY);
    expiry_time.ok_or_else(|| invalid_expire_time(command))
}

pub fn sexpire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::SECONDS)
}

pub fn spexpire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::MILLISECONDS)
}

pub fn sexpireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::UNIX_SECONDS)
}

pub fn spexpireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::UNIX_MILLISECONDS)
}

pub fn sttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::SECONDS)
}

pub fn spttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::MILLISECONDS)
}

pub fn sexpiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::UNIX_SECONDS)
}

pub fn spexpiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::UNIX_MILLISECONDS)
}

/// SEXPIRE and its variants: `key time [NX|XX|GT|LT] MEMBERS n member...`.
fn set(context: &mut DataContext<'_>, words: Words<'_>, format: TimeFormat) -> Outcome {
    let expiry_time = expiry_time(context, words[0], words[2], format)?;
    let condition = parse_condition(words[3]);
    let list = &words[3 + usize::from(condition.is_some())..];
    let members = member_list(list, "Parameter `numMembers` should be greater than 0")?;

    let DataContext { keyspace, db, reply, .. } = context;
    reply.array(members.len());
    keyspace.expire_members(*db, words[1], members, expiry_time, condition, |change| {
        reply.integer(reply_code(change, CONDITION_NOT_MET));
    });
    Ok(())
}

/// The integer reply for one member. `unchanged` is the reply if nothing changed, which is the only
/// one that differs between commands.
fn reply_code(change: ExpiryChange, unchanged: i64) -> i64 {
    match change {
        ExpiryChange::NoMember => ABSENT,
        ExpiryChange::Unchanged => unchanged,
        ExpiryChange::Changed => 1,
        ExpiryChange::Removed => 2,
    }
}

/// STTL and its variants. Replies with each member's time, rounded up to a whole unit.
fn get(context: &mut DataContext<'_>, words: Words<'_>, format: TimeFormat) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let now = context.keyspace.now();
    let unit = format.milliseconds_each;
    let set = context.keyspace.read(context.db, words[1]);
    context.reply.array(members.len());
    for member in members.iter().map(|name| Member::parse(name)) {
        let rounded_up = |at| (format.milliseconds(at, now) + unit - 1) / unit;
        context.reply.integer(if set.contains(member) {
            set.expiry_time(member).map_or(NO_EXPIRY, rounded_up)
        } else {
            ABSENT
        });
    }
    Ok(())
}

/// `SPERSIST key MEMBERS n member...`
pub fn persist(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let DataContext { keyspace, db, reply, .. } = context;
    reply.array(members.len());
    keyspace.persist_members(*db, words[1], members, |change| {
        reply.integer(reply_code(change, NO_EXPIRY))
    });
    Ok(())
}

/// The arguments of SADDEX after its key.
struct SaddexArguments<'a> {
    /// `Some(true)` for MXX: all members must be present. `Some(false)` for MNX: all must be
    /// absent.
    must_exist: Option<bool>,
    lifetime: Lifetime,
    members: Words<'a>,
}

fn parse_saddex<'a>(
    context: &DataContext<'_>,
    words: Words<'a>,
) -> Result<SaddexArguments<'a>, Error> {
    const ARITY: Error = Error::Arity("saddex");
    let mut options = Options(&words[2..]);
    let mut must_exist = None;
    let mut lifetime = None;
    loop {
        let word = options.word().ok_or(ARITY)?;
        let format = match OptionKeyword::of(word).bytes() {
            b"members" => break,
            b"mnx" | b"mxx" if must_exist.is_some() => {
                return Err(Error::Plain("Only one of MXX or MNX arguments can be specified"));
            }
            condition @ (b"mnx" | b"mxx") => {
                must_exist = Some(condition == b"mxx");
                continue;
            }
            b"ex" => Some(TimeFormat::SECONDS),
            b"px" => Some(TimeFormat::MILLISECONDS),
            b"exat" => Some(TimeFormat::UNIX_SECONDS),
            b"pxat" => Some(TimeFormat::UNIX_MILLISECONDS),
            b"keepttl" => None,
            _ => return Err(Error::quoting("unknown argument: ", word, "")),
        };
        if lifetime.is_some() {
            return Err(Error::Plain(
                "Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified",
            ));
        }
        lifetime = Some(match format {
            Some(format) => {
                let time = options.word().ok_or(Error::Plain("missing expire time"))?;
                Lifetime::Until(expiry_time(context, words[0], time, format)?)
            }
            None => Lifetime::Keep,
        });
    }
    if at_least(1, options.word().ok_or(ARITY)?, "invalid number of members")? != options.0.len() {
        return Err(ARITY);
    }
    let lifetime = lifetime.unwrap_or(Lifetime::Forever);
    Ok(SaddexArguments { must_exist, lifetime, members: options.0 })
}

/// SADDEX: adds members with a TTL.
///
/// This handler takes the whole [`Context`] only to read `saddex-reply`. Passing that setting
/// through [`DataContext`] would add work to every other request.
pub fn add(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let reply_rule = context.instance.config().saddex_reply;
    let context = &mut context.for_data();
    let SaddexArguments { must_exist, lifetime, members } = parse_saddex(context, words)?;
    let key = words[1];
    if let Some(must_exist) = must_exist {
        let set = context
            .keyspace
            .peek_after_expiry(context.db, key, LazyExpiryScope::Members(members))
            .map(|key_info| key_info.live_view);
        let is_there = |name| set.is_some_and(|set| set.contains(Member::parse(name)));
        if members.iter().any(|name| is_there(name) != must_exist) {
            return context.reply_flag(false);
        }
    }
    let has_changed = context.keyspace.add_with_ttl(context.db, key, members, lifetime);
    context.reply_flag(has_changed || reply_rule == SaddexReply::Applied)
}
