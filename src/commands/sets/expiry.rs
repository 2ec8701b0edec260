//! The deadlines of members. Replies and errors mirror Redis's commands for hash fields.

use crate::commands::common::{
    Error, Keyword, Options, Outcome, TimeForm, Words, at_least, integer, invalid_expire_time, is,
    parse_condition,
};
use crate::commands::dispatch::{Context, DataContext};
use crate::config::SaddexReply;
use crate::engine::expiry::MAX_MEMBER_EXPIRY;
use crate::engine::set::Member;
use crate::keyspace::{ExpiryChange, Lifetime, Scope};

const ABSENT: i64 = -2;
const NO_EXPIRY: i64 = -1;
const NOT_POSITIVE: &str = "Number of members must be a positive integer";

/// Reads `MEMBERS n member...`.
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

fn expiry_time(
    context: &DataContext<'_>,
    command: &[u8],
    time: &[u8],
    form: TimeForm,
) -> Result<i64, Error> {
    let time = integer(time)?;
    if time < 0 {
        return Err(Error::Plain("invalid expire time, must be >= 0"));
    }
    let expiry_time =
        form.expiry_time(time, context.keyspace.now()).filter(|&at| at <= MAX_MEMBER_EXPIRY);
    expiry_time.ok_or_else(|| invalid_expire_time(command))
}

pub fn sexpire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeForm::SECONDS)
}

pub fn spexpire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeForm::MILLISECONDS)
}

pub fn sexpireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeForm::UNIX_SECONDS)
}

pub fn spexpireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeForm::UNIX_MILLISECONDS)
}

pub fn sttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeForm::SECONDS)
}

pub fn spttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeForm::MILLISECONDS)
}

pub fn sexpiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeForm::UNIX_SECONDS)
}

pub fn spexpiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeForm::UNIX_MILLISECONDS)
}

fn set(context: &mut DataContext<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let expiry_time = expiry_time(context, words[0], words[2], form)?;
    let condition = parse_condition(words[3]);
    let list = &words[3 + usize::from(condition.is_some())..];
    let members = member_list(list, "Parameter `numMembers` should be greater than 0")?;

    let DataContext { keyspace, db, reply, .. } = context;
    reply.array(members.len());
    keyspace.expire_members(*db, words[1], members, expiry_time, condition, |change| {
        reply.integer(code(change, 0));
    });
    Ok(())
}

/// Commands differ only in what they answer if nothing has changed.
fn code(change: ExpiryChange, unchanged: i64) -> i64 {
    match change {
        ExpiryChange::NoMember => ABSENT,
        ExpiryChange::Unchanged => unchanged,
        ExpiryChange::Changed => 1,
        ExpiryChange::Removed => 2,
    }
}

fn get(context: &mut DataContext<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let now = context.keyspace.now();
    let each = form.milliseconds_each;
    let set = context.keyspace.read(context.db, words[1]);
    context.reply.array(members.len());
    for member in members.iter().map(|name| Member::parse(name)) {
        let rounded_up = |at| (form.milliseconds(at, now) + each - 1) / each;
        context.reply.integer(if set.contains(member) {
            set.expiry_time(member).map_or(NO_EXPIRY, rounded_up)
        } else {
            ABSENT
        });
    }
    Ok(())
}

pub fn persist(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let DataContext { keyspace, db, reply, .. } = context;
    reply.array(members.len());
    keyspace
        .persist_members(*db, words[1], members, |change| reply.integer(code(change, NO_EXPIRY)));
    Ok(())
}

struct Addition<'a> {
    /// Whether all members must be present, or all absent.
    must_exist: Option<bool>,
    lifetime: Lifetime,
    members: Words<'a>,
}

fn parse_addition<'a>(context: &DataContext<'_>, words: Words<'a>) -> Result<Addition<'a>, Error> {
    const ARITY: Error = Error::Arity("saddex");
    let mut options = Options(&words[2..]);
    let mut must_exist = None;
    let mut lifetime = None;
    loop {
        let word = options.word().ok_or(ARITY)?;
        let form = match Keyword::of(word).bytes() {
            b"members" => break,
            b"mnx" | b"mxx" if must_exist.is_some() => {
                return Err(Error::Plain("Only one of MXX or MNX arguments can be specified"));
            }
            condition @ (b"mnx" | b"mxx") => {
                must_exist = Some(condition == b"mxx");
                continue;
            }
            b"ex" => Some(TimeForm::SECONDS),
            b"px" => Some(TimeForm::MILLISECONDS),
            b"exat" => Some(TimeForm::UNIX_SECONDS),
            b"pxat" => Some(TimeForm::UNIX_MILLISECONDS),
            b"keepttl" => None,
            _ => return Err(Error::quoting("unknown argument: ", word, "")),
        };
        if lifetime.is_some() {
            return Err(Error::Plain(
                "Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified",
            ));
        }
        lifetime = Some(match form {
            Some(form) => {
                let time = options.word().ok_or(Error::Plain("missing expire time"))?;
                Lifetime::Until(expiry_time(context, words[0], time, form)?)
            }
            None => Lifetime::Keep,
        });
    }
    if at_least(1, options.word().ok_or(ARITY)?, "invalid number of members")? != options.0.len() {
        return Err(ARITY);
    }
    let lifetime = lifetime.unwrap_or(Lifetime::Forever);
    Ok(Addition { must_exist, lifetime, members: options.0 })
}

/// It takes the whole [`Context`] only to read `saddex-reply`. Passing that setting through
/// [`DataContext`] would add work to every other request.
pub fn add(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let reply_rule = context.instance.config().saddex_reply;
    let context = &mut context.for_data();
    let Addition { must_exist, lifetime, members } = parse_addition(context, words)?;
    let key = words[1];
    if let Some(must_exist) = must_exist {
        let set = context
            .keyspace
            .settled(context.db, key, Scope::Members(members))
            .map(|facts| facts.live_view);
        let is_there = |name| set.is_some_and(|set| set.contains(Member::parse(name)));
        if members.iter().any(|name| is_there(name) != must_exist) {
            return context.flag(false);
        }
    }
    let has_changed = context.keyspace.add_for(context.db, key, members, lifetime);
    context.flag(has_changed || reply_rule == SaddexReply::Applied)
}
