//! `SQUERY` and its family.

use std::cmp::Reverse;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::algebra::{self, parse_limit};
use super::inquiry::{Inquiry, Reach};
use crate::commands::common::{
    Error, Options, Outcome, Words, at_least, list_sequence, sequence_len, write_member,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::Formula;
use crate::engine::set::query::Page;
use crate::engine::set::{Direction, Member, Sequence};
use crate::formats::resp::Reply;
use crate::keyspace::Recipe;

/// The options of `SQUERY`.
#[derive(Default)]
struct Choice<'a> {
    direction: Option<Direction>,
    after: Option<&'a [u8]>,
    limit: Option<usize>,
    random: Option<usize>,
}

impl<'a> Choice<'a> {
    fn parse(mut options: Options<'a>) -> Result<Self, Error> {
        let mut choice = Self::default();
        while let Some(option) = options.keyword() {
            match option.bytes() {
                b"asc" => choice.set_direction(Direction::Up)?,
                b"desc" => choice.set_direction(Direction::Down)?,
                b"after" => choice.after = Some(options.value()?),
                b"limit" => choice.limit = Some(parse_limit(options.value()?)?),
                b"random" => {
                    let otherwise = "RANDOM needs a count of 0 or more";
                    choice.random = Some(at_least(0, options.value()?, otherwise)?);
                }
                _ => return Err(Error::Syntax),
            }
        }
        let Self { direction, after, limit, random } = choice;
        if random.is_some() && (direction.is_some() || after.is_some() || limit.is_some()) {
            Err(Error::Plain("syntax error, RANDOM cannot be used with ASC, DESC, AFTER or LIMIT"))
        } else if after.is_some() && direction.is_none() {
            Err(Error::Plain("syntax error, AFTER needs ASC or DESC"))
        } else {
            Ok(choice)
        }
    }

    fn set_direction(&mut self, direction: Direction) -> Outcome {
        if self.direction.replace(direction).is_some_and(|earlier| earlier != direction) {
            return Err(Error::Plain("syntax error, ASC and DESC cannot be used together"));
        }
        Ok(())
    }
}

pub fn list(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (inquiry, options) = Inquiry::parse(&words[1..])?;
    let choice = Choice::parse(options)?;
    let limit = choice.limit.unwrap_or(usize::MAX);
    let reach = Reach::of_limit(limit);
    let members = if let Some(count) = choice.random {
        let rng = SmallRng::from_rng(context.data.rng);
        inquiry.answer(context, Reach::Part, move |question, effort| {
            question.sample(count, &mut rng.clone(), effort)
        })?
    } else if let Some(direction) = choice.direction {
        let after = choice.after.map(|after| context.job_context.keep(after));
        inquiry.answer(context, reach, move |question, effort| {
            let after = after.as_deref().map(Member::parse);
            question.page(Page { direction, after, limit }, effort)
        })?
    } else if reach == Reach::Part {
        inquiry.answer(context, reach, move |question, effort| question.first(limit, effort))?
    } else {
        let result = match inquiry.as_operation() {
            Some((operation, keys)) => algebra::compute(context, &keys, operation)?,
            None => inquiry.answer(context, reach, |question, effort| question.to_set(effort))?,
        };
        algebra::write_result(context, result, Reply::array);
        return Ok(());
    };
    write_sequence(context, members);
    Ok(())
}

fn write_sequence(context: &mut LongContext<'_>, mut members: Sequence) {
    let reply = &mut *context.data.reply;
    reply.array(members.member_count());
    if context.job_context.is_streamed(sequence_len(&members)) {
        return list_sequence(reply, members, 1);
    }
    let _ = members.resume(|member| {
        write_member(reply, member);
        std::ops::ControlFlow::Continue(())
    });
}

pub fn count(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (inquiry, options) = Inquiry::parse(&words[1..])?;
    let limit = algebra::limit_among(options, false)?;
    let count = match inquiry.as_operation() {
        Some((operation, keys)) => algebra::count_keys(context, &keys, operation, limit)?,
        None => inquiry.answer(context, Reach::of_limit(limit), move |question, effort| {
            question.count(limit, effort)
        })?,
    };
    context.data.count(count)
}

pub fn store(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let key = words[1];
    let (inquiry, mut options) = Inquiry::parse(&words[2..])?;
    if options.word().is_some() {
        return Err(Error::Syntax);
    }
    if let Some((operation, sources)) = inquiry.as_operation() {
        return algebra::store_operation(context, key, &sources, operation, Some(words));
    }
    let result = inquiry.attempt(context, Reach::Whole, |question, effort| question.to_set(effort));
    let formula = Formula::Expression(inquiry.expression);
    let recipe = Recipe { formula, sources: &inquiry.sources.keys, query: Some(words) };
    algebra::store_result(context, key, &recipe, result)
}

pub fn facets(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let (mut inquiry, mut options) = Inquiry::parse(&words[1..])?;
    let mut top = None;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"top" => top = Some(at_least(0, options.value()?, "TOP needs a count of 0 or more")?),
            _ => return Err(Error::Syntax),
        }
    }
    let names = inquiry.further_keys;
    let positions: Vec<_> = names.iter().map(|name| inquiry.sources.position_of(name)).collect();
    let mut distinct = positions.clone();
    distinct.sort_unstable();
    distinct.dedup();
    let sources = inquiry.sources.keys.len();
    let overlaps = inquiry.answer(context, Reach::Part, move |question, effort| {
        let mut overlaps = vec![0; sources];
        for (&facet, count) in distinct.iter().zip(question.overlaps(&distinct, effort)?) {
            overlaps[facet] = count;
        }
        Ok(overlaps)
    })?;
    let mut facets: Vec<_> = names.iter().zip(positions.iter().map(|&it| overlaps[it])).collect();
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
