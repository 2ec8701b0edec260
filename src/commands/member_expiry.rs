//! The deadlines of members. Replies and errors mirror Redis's commands for hash fields.

use super::arguments::{Condition, Options, TimeForm, at_least, integer, invalid_expire_time, is};
use super::set::remove_members;
use super::{Context, Error, Outcome, Words};
use crate::deadlines::MAX_MEMBER_DEADLINE;
use crate::keyspace::{Event, Scope};
use crate::set::{BATCH, Member};

const ABSENT: i64 = -2;
const NO_DEADLINE: i64 = -1;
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

fn deadline(
    context: &Context<'_>,
    command: &[u8],
    time: &[u8],
    form: TimeForm,
) -> Result<i64, Error> {
    let time = integer(time)?;
    if time < 0 {
        return Err(Error::Plain("invalid expire time, must be >= 0"));
    }
    let deadline =
        form.deadline(time, context.instance.now()).filter(|&at| at <= MAX_MEMBER_DEADLINE);
    deadline.ok_or_else(|| invalid_expire_time(command))
}

pub fn set(context: &mut Context<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let deadline = deadline(context, words[0], words[2], form)?;
    let condition = Condition::parse(words[3]);
    let list = &words[3 + usize::from(condition.is_some())..];
    let members = member_list(list, "Parameter `numMembers` should be greater than 0")?;

    let (keyspace, reply, key) = (&mut context.instance.keyspace, &mut *context.reply, words[1]);
    let is_past = keyspace.is_past(deadline);
    let mut changed = Vec::new();
    reply.array(members.len());
    keyspace.edit(
        context.db,
        key,
        Scope::Members(members),
        if is_past { Event::Srem } else { Event::Sexpire },
        |set| {
            for (index, &member) in members.iter().enumerate() {
                if index % BATCH == 0 {
                    set.prefetch(&members[index..members.len().min(index + BATCH)]);
                }
                if !set.contains(member) {
                    reply.integer(ABSENT);
                    continue;
                } else if condition
                    .is_some_and(|condition| !condition.allows(set.deadline(member), deadline))
                {
                    reply.integer(0);
                    continue;
                } else if is_past {
                    set.remove_all(&[member]);
                    reply.integer(2);
                } else {
                    set.set_deadline(member, Some(deadline));
                    reply.integer(1);
                }
                changed.push(member);
            }
        },
    );
    if is_past {
        keyspace.journal.replay_members(context.db, &[b"SREM", key], &changed);
    } else {
        keyspace.journal.replay_deadline(context.db, key, Some(deadline), &changed, false);
    }
    Ok(())
}

pub fn get(context: &mut Context<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let (now, each) = (context.instance.now(), form.milliseconds_each);
    let set = context.instance.keyspace.read(context.db, words[1]);
    context.reply.array(members.len());
    for member in members.iter().map(|name| Member::parse(name)) {
        let rounded_up = |at| (form.milliseconds(at, now) + each - 1) / each;
        context.reply.integer(if set.contains(member) {
            set.deadline(member).map_or(NO_DEADLINE, rounded_up)
        } else {
            ABSENT
        });
    }
    Ok(())
}

pub fn persist(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let members = member_list(&words[2..], NOT_POSITIVE)?;
    let (keyspace, reply, mut changed) =
        (&mut context.instance.keyspace, &mut *context.reply, Vec::new());
    reply.array(members.len());
    keyspace.edit(context.db, words[1], Scope::Members(members), Event::Spersist, |set| {
        for &member in members {
            if !set.contains(member) {
                reply.integer(ABSENT);
            } else if set.set_deadline(member, None) {
                changed.push(member);
                reply.integer(1);
            } else {
                reply.integer(NO_DEADLINE);
            }
        }
    });
    keyspace.journal.replay_deadline(context.db, words[1], None, &changed, false);
    Ok(())
}

#[derive(Clone, Copy)]
enum Lifetime {
    Keep,
    Until(i64),
}

struct Addition<'a> {
    /// Whether all members must be present, or all absent.
    must_exist: Option<bool>,
    lifetime: Option<Lifetime>,
    members: Words<'a>,
}

fn parse_addition<'a>(context: &Context<'_>, words: Words<'a>) -> Result<Addition<'a>, Error> {
    const ARITY: Error = Error::Arity("saddex");
    let (mut options, mut must_exist, mut lifetime) = (Options(&words[2..]), None, None);
    loop {
        let word = options.word().ok_or(ARITY)?;
        let form = match super::arguments::Keyword::of(word).bytes() {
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
                Lifetime::Until(deadline(context, words[0], time, form)?)
            }
            None => Lifetime::Keep,
        });
    }
    if at_least(1, options.word().ok_or(ARITY)?, "invalid number of members")? != options.0.len() {
        return Err(ARITY);
    }
    Ok(Addition { must_exist, lifetime, members: options.0 })
}

pub fn add(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let Addition { must_exist, lifetime, members } = parse_addition(context, words)?;
    let (keyspace, db, key, scope) =
        (&mut context.instance.keyspace, context.db, words[1], Scope::Members(members));
    if let Some(must_exist) = must_exist {
        let set = keyspace.settled(db, key, scope).map(|facts| facts.reading);
        let is_there = |name| set.is_some_and(|set| set.contains(Member::parse(name)));
        if members.iter().any(|name| is_there(name) != must_exist) {
            return context.flag(false);
        }
    }
    let deadline = if let Some(Lifetime::Until(at)) = lifetime { Some(at) } else { None };
    if deadline.is_some_and(|at| keyspace.is_past(at)) {
        remove_members(context, key, members);
        return context.flag(true);
    }
    let (added, changed) = keyspace.edit(db, key, scope, Event::Sadd, |set| {
        let added = set.insert_all(members) > 0;
        if matches!(lifetime, Some(Lifetime::Keep)) {
            return (added, 0);
        }
        set.continue_as(if deadline.is_some() { Event::Sexpire } else { Event::Spersist });
        (added, set.set_deadlines(members, deadline))
    });
    if changed > 0 {
        keyspace.journal.replay_deadline(db, key, deadline, members, added);
    } else if added {
        keyspace.journal.replay_members(db, &[b"SADD", key], members);
    }
    context.flag(true)
}
