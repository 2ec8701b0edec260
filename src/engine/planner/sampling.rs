//! Uniform random samples of a query's result, by rejection sampling, for `SQUERY ... RANDOM`.
//!
//! Members are drawn from a few operands that cover the result, and kept if they are in the result.
//! If that proves slower than building the result would be, the sample is taken from the built
//! result instead. No decision depends on which members of the result were drawn, so every sample
//! is exactly as likely as any other.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{BoundQuery, Budget, Exhausted};
use crate::engine::expiry::LiveView;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Member, Sequence, SequenceBuilder};

/// Operands that together have every member of an expression, and the sum of their sizes.
#[derive(Default)]
struct Cover {
    operands: Vec<usize>,
    size: usize,
}

impl<'a> BoundQuery<'a> {
    /// Returns `count` distinct random members of the result, or all of them if there are fewer.
    pub fn sample(
        self,
        count: usize,
        rng: &mut SmallRng,
        budget: &mut Budget,
    ) -> Result<Sequence, Exhausted> {
        if let Expression::Operand(operand) = self.expression {
            return sample_of(self.sets[*operand], count, rng, budget);
        }
        let Some(drawn) = self.draw(count, rng, budget)? else {
            return sample_of(self.to_set(budget)?.view().into(), count, rng, budget);
        };
        let mut members = SequenceBuilder::default();
        for member in drawn {
            members.push(member);
        }
        Ok(members.finish())
    }

    /// Draws `count` distinct members by rejection sampling. Returns `None` if that would take, or
    /// has taken, as long as building the result.
    fn draw(
        self,
        count: usize,
        rng: &mut SmallRng,
        budget: &mut Budget,
    ) -> Result<Option<Vec<Member<'a>>>, Exhausted> {
        let estimate = self.estimate();
        let mut operands = self.cover_of(self.expression).operands;
        operands.sort_unstable();
        operands.dedup();
        let sets: Vec<_> = operands.iter().map(|&operand| self.sets[operand]).collect();
        // `ends` has the running totals of the sets' sizes, to choose a set in proportion to its
        // size.
        let mut ends = Vec::with_capacity(sets.len());
        let mut total = 0;
        for set in &sets {
            total += set.count();
            ends.push(total);
        }
        let longest = sets.iter().map(|set| set.stored().mean_text_len()).max().unwrap_or(0);
        let draw_cost =
            Cost::PICK + estimate.lookup + Cost::of_bytes(longest) * self.expression.size();
        let max_draws = estimate.streaming_cost().as_nanoseconds() / draw_cost.as_nanoseconds();
        // Too many draws would be duplicates, or too few are affordable.
        if count > total.min(max_draws) / 2 {
            return Ok(None);
        }
        let mut drawn = Vec::new();
        let mut seen = ahash::HashSet::default();
        for _ in 0..max_draws {
            if drawn.len() == count {
                break;
            }
            budget.charge(draw_cost)?;
            let rank = rng.random_range(0..total);
            let position = ends.partition_point(|&end| end <= rank);
            // A member that several operands have is accepted only from the first, or it would be
            // likelier than the others.
            if let Some(member) = sets[position].draw(rng)
                && self.expression.includes(&|operand| self.sets[operand].contains(member))
                && !sets[..position].iter().any(|earlier| earlier.contains(member))
                && seen.insert(member)
            {
                drawn.push(member);
            }
        }
        Ok((drawn.len() == count).then_some(drawn))
    }

    /// Returns the smallest cover that the sizes of the operands suggest.
    fn cover_of(self, expression: &Expression) -> Cover {
        let (operator, terms) = match expression {
            Expression::Operand(operand) => {
                return Cover { operands: vec![*operand], size: self.sets[*operand].count() };
            }
            Expression::Combined(Operator::Difference, terms) => return self.cover_of(&terms[0]),
            Expression::Combined(operator, terms) => (operator, terms),
        };
        let mut covers: Vec<_> = terms.iter().map(|term| self.cover_of(term)).collect();
        covers.sort_by_key(|cover| cover.size);
        match operator {
            Operator::Intersection => covers.truncate(1),
            // A member of `min` terms is in one that is not among the `min - 1` largest.
            Operator::AtLeast(min) => covers.truncate(terms.len() + 1 - min),
            _ => {}
        }
        let mut whole = Cover::default();
        for cover in covers {
            whole.operands.extend(cover.operands);
            whole.size += cover.size;
        }
        whole
    }
}

/// Returns up to `count` distinct random members of one set.
fn sample_of(
    set: LiveView<'_>,
    count: usize,
    rng: &mut SmallRng,
    budget: &mut Budget,
) -> Result<Sequence, Exhausted> {
    let text_len = count.min(set.count()) * set.stored().mean_text_len();
    budget.charge(set.sample_cost(count) + Cost::of_bytes(text_len))?;
    let mut members = SequenceBuilder::default();
    set.sample(count, rng, |member| members.push(member));
    Ok(members.finish())
}
