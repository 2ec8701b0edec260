//! `SQUERY`, `SQUERYCARD`, `SQUERYSTORE` and `SQUERYFACETS`: setd's commands for expressions over
//! sets, which docs/queries.md describes. The handlers take a [`LongContext`], which lets long work
//! move to a worker thread. A handler then returns `Error::Postponed` through `?`, and runs again
//! when the result is ready.

use std::cmp::Reverse;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::algebra::{parse_count_options, parse_limit};
use super::parsed_query::ParsedQuery;
use crate::commands::common::{
    Error, Options, Outcome, Words, at_least, sequence_len, stream_sequence, write_member,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::planner::{Goal, PageRequest};
use crate::engine::set::{Direction, Member, Sequence};
use crate::formats::resp::Reply;

/// The options of `SQUERY`.
#[derive(Default)]
struct ListOptions<'a> {
    direction: Option<Direction>,
    after: Option<&'a [u8]>,
    limit: Option<usize>,
    random: Option<usize>,
}

impl<'a> ListOptions<'a> {
    fn parse(mut options: Options<'a>) -> Result<Self, Error> {
        let mut parsed = Self::default();
        while let Some(option) = options.keyword() {
            match option.bytes() {
                b"asc" => parsed.set_direction(Direction::Up)?,
                b"desc" => parsed.set_direction(Direction::Down)?,
                b"after" => parsed.after = Some(options.value()?),
                b"limit" => parsed.limit = Some(parse_limit(options.value()?)?),
                b"random" => {
                    let otherwise = "RANDOM needs a count of 0 or more";
                    parsed.random = Some(at_least(0, options.value()?, otherwise)?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        let Self { direction, after, limit, random } = parsed;
        if random.is_some() && (direction.is_some() || after.is_some() || limit.is_some()) {
            Err(Error::Plain("syntax error, RANDOM cannot be used with ASC, DESC, AFTER or LIMIT"))
        } else if after.is_some() && direction.is_none() {
            Err(Error::Plain("syntax error, AFTER needs ASC or DESC"))
        } else {
            Ok(parsed)
        }
    }

    fn set_direction(&mut self, direction: Direction) -> Outcome {
        if self.direction.replace(direction).is_some_and(|earlier| earlier != direction) {
            return Err(Error::Plain("syntax error, ASC and DESC cannot be used together"));
        }
        Ok(())
    }
}

/// Runs `SQUERY expression numkeys key... [ASC|DESC] [AFTER member] [LIMIT count] [RANDOM count]`.
pub fn list(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (parsed, options) = ParsedQuery::parse(&words[1..])?;
    let options = ListOptions::parse(options)?;
    let limit = options.limit.unwrap_or(usize::MAX);
    let query = parsed.as_key_query();
    let members = if let Some(count) = options.random {
        let rng = SmallRng::from_rng(context.data.rng);
        query.run(context, Goal::Streamed, move |query, budget| {
            query.sample(count, &mut rng.clone(), budget)
        })?
    } else if let Some(direction) = options.direction {
        let after = options.after.map(|after| context.job_context.to_owned_word(after));
        query.run(context, Goal::Streamed, move |query, budget| {
            let after = after.as_deref().map(Member::parse);
            query.page(PageRequest { direction, after, limit }, budget)
        })?
    } else if limit < usize::MAX {
        query.run(context, Goal::Streamed, move |query, budget| query.first(limit, budget))?
    } else {
        return query.list(context, Reply::array);
    };
    write_sequence(context, members);
    Ok(())
}

/// Replies with the members as an array, in their order.
fn write_sequence(context: &mut LongContext<'_>, mut members: Sequence) {
    let reply = &mut *context.data.reply;
    reply.array(members.member_count());
    if context.job_context.is_streamed(sequence_len(&members)) {
        return stream_sequence(reply, members);
    }
    let _ = members.resume(|member| {
        write_member(reply, member);
        std::ops::ControlFlow::Continue(())
    });
}

/// Runs `SQUERYCARD expression numkeys key... [LIMIT limit]`.
pub fn count(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (parsed, options) = ParsedQuery::parse(&words[1..])?;
    let takes_approx = false;
    parsed.as_key_query().count(context, parse_count_options(options, takes_approx)?)
}

/// Runs `SQUERYSTORE destination expression numkeys key...`.
pub fn store(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (parsed, mut options) = ParsedQuery::parse(&words[2..])?;
    if options.word().is_some() {
        return Err(Error::Syntax);
    }
    parsed.as_key_query().store(context, words[1], Some(words))
}

/// Runs `SQUERYFACETS expression numkeys key... [TOP count]`. The keys after the highest that the
/// expression names are the *facets*. For each, the reply says how many members of the result are
/// in that set too.
pub fn facets(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (mut parsed, mut options) = ParsedQuery::parse(&words[1..])?;
    let mut top = None;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"top" => top = Some(at_least(0, options.value()?, "TOP needs a count of 0 or more")?),
            _ => return Err(Error::Syntax),
        }
    }
    let names = parsed.further_keys;
    // `position_of` adds each facet to the keys that the query reads.
    let positions: Vec<_> = names.iter().map(|name| parsed.sources.position_of(name)).collect();
    // A facet that is named twice is counted once.
    let mut distinct = positions.clone();
    distinct.sort_unstable();
    distinct.dedup();
    let counts = parsed.as_key_query().run(context, Goal::Streamed, move |query, budget| {
        let mut by_position = vec![0; query.sets.len()];
        for (&facet, count) in distinct.iter().zip(query.facet_counts(&distinct, budget)?) {
            by_position[facet] = count;
        }
        Ok(by_position)
    })?;
    let mut facets: Vec<_> = names.iter().zip(positions.iter().map(|&it| counts[it])).collect();
    if let Some(top) = top {
        facets.retain(|&(_, count)| count > 0);
        facets.sort_by_key(|&(_, count)| Reverse(count));
        facets.truncate(top);
    }
    let DataContext { reply, .. } = &mut context.data;
    reply.map(facets.len());
    for (name, count) in facets {
        reply.bulk(name);
        reply.count(count);
    }
    Ok(())
}
