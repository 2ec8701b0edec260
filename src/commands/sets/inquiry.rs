//! The part that the query commands share: their expression and keys, and where they run.

use std::sync::Arc;

use super::algebra::split_keys;
use crate::commands::common::{Error, Options, Words};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::{LiveSnapshot, LiveView, Operation, Question};
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::query::{Effort, Exhausted};
use crate::keyspace::jobs::Operands;

/// The words `expression numkeys key...` of a request.
pub struct Inquiry<'a> {
    /// Its operands are positions among the sources.
    pub expression: Arc<Expression>,
    pub sources: Sources<'a>,
    /// The keys after the highest that the expression names.
    pub further_keys: Words<'a>,
}

/// The keys that a query reads, each once.
#[derive(Default)]
pub struct Sources<'a> {
    pub keys: Vec<&'a [u8]>,
    positions: ahash::HashMap<&'a [u8], usize>,
}

impl<'a> Sources<'a> {
    /// Adds the key if it is new.
    pub fn position_of(&mut self, key: &'a [u8]) -> usize {
        *self.positions.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }
}

/// How much of the result a command goes through.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Whole,
    /// It may end early.
    Part,
}

impl Reach {
    pub fn of_limit(limit: usize) -> Self {
        if limit == usize::MAX { Self::Whole } else { Self::Part }
    }
}

impl<'a> Inquiry<'a> {
    pub fn parse(words: Words<'a>) -> Result<(Self, Options<'a>), Error> {
        let (keys, options) = split_keys(&words[1..])?;
        let expression = Expression::parse(words[0], keys.len()).map_err(Error::of)?;
        let (named, further_keys) = keys.split_at(expression.operands_needed());
        let mut sources = Sources::default();
        // A long name that is mentioned often is hashed once.
        let mut positions = vec![None; named.len()];
        let expression = expression.tidied(&mut |operand| {
            *positions[operand].get_or_insert_with(|| sources.position_of(named[operand]))
        });
        Ok((Self { expression: Arc::new(expression), sources, further_keys }, options))
    }

    /// The operation and its keys, if `SINTER`, `SUNION` or `SDIFF` could ask the same.
    pub fn as_operation(&self) -> Option<(Operation, Vec<&'a [u8]>)> {
        let (operation, terms) = match &*self.expression {
            only @ Expression::Operand(_) => (Operation::Intersection, std::slice::from_ref(only)),
            Expression::Combined(Operator::Intersection, terms) => {
                (Operation::Intersection, &terms[..])
            }
            Expression::Combined(Operator::Union, terms) => (Operation::Union, &terms[..]),
            Expression::Combined(Operator::Difference, terms) => {
                (Operation::Difference, &terms[..])
            }
            Expression::Combined(..) => return None,
        };
        let keys = terms.iter().map(|term| match term {
            Expression::Operand(operand) => Some(self.sources.keys[*operand]),
            Expression::Combined(..) => None,
        });
        Some((operation, keys.collect::<Option<_>>()?))
    }

    /// What `work` makes of it: at once if that ends within the executor's allowance, and else in a job.
    pub fn answer<R: Send + 'static>(
        &self,
        context: &mut LongContext<'_>,
        reach: Reach,
        work: impl Fn(Question<'_>, &mut Effort) -> Result<R, Exhausted> + Send + 'static,
    ) -> Result<R, Error> {
        if let Some(answer) = self.attempt(context, reach, &work) {
            return Ok(answer);
        }
        let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
        let expression = Arc::clone(&self.expression);
        let policy = keyspace.policy();
        let answer = job_context.read(keyspace, &self.sources.keys, move |sets: &Operands| {
            let sets = &LiveSnapshot::live_views(sets);
            let question = Question { expression: &expression, sets, policy: &policy };
            Effort::unlimited(|effort| work(question, effort))
        })?;
        keyspace.count_reads(*db, &self.sources.keys);
        Ok(answer)
    }

    /// The first half of [`Self::answer`].
    pub fn attempt<R>(
        &self,
        context: &mut LongContext<'_>,
        reach: Reach,
        work: impl FnOnce(Question<'_>, &mut Effort) -> Result<R, Exhausted>,
    ) -> Option<R> {
        let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
        let policy = keyspace.policy();
        let mut answer = None;
        let is_answered = |sets: &[LiveView<'_>]| {
            let question = Question { expression: &self.expression, sets, policy: &policy };
            let further = &sets[self.expression.operands_needed()..];
            let further: Cost = further.iter().map(|set| set.stored().merge_cost().half()).sum();
            let cost = question.outline().cost + further;
            if let Some(allowance) = job_context.allowance(sets.len(), cost)
                && (reach == Reach::Part || cost <= allowance)
            {
                answer = work(question, &mut Effort::within(allowance)).ok();
            }
            answer.is_some()
        };
        keyspace.read_all_if(*db, &self.sources.keys, is_answered);
        answer
    }
}
