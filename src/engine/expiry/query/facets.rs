//! How many members of a query's result each of some other sets has.

use super::Question;
use crate::engine::expiry::{LiveView, Operation};
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::View;
use crate::engine::set::algebra::HANDFUL;
use crate::engine::set::query::{Basis, Effort, Exhausted};

impl Question<'_> {
    /// The `facets` are positions among its sets.
    pub fn overlaps(self, facets: &[usize], effort: &mut Effort) -> Result<Vec<usize>, Exhausted> {
        if facets.is_empty() {
            return Ok(Vec::new());
        }
        let others = || facets.iter().map(|&facet| self.sets[facet].stored());
        if let Expression::Operand(operand) = self.expression
            && let set = self.sets[*operand]
            && matches!(set.stored(), View::Large(_))
            && !set.has_expired()
        {
            let basis = Basis::if_quicker(set.stored(), others(), effort)?;
            let set = basis.as_ref().map_or(set, |basis| basis.view().into());
            return self.overlaps_of(set, facets, effort);
        }
        // Where the facets are small, only their share of the result is built.
        let outline = self.outline();
        let members: usize = facets.iter().map(|&facet| self.sets[facet].count()).sum();
        let narrowed;
        let mut question = self;
        if (outline.lookup + Cost::PICK) * members < outline.cost {
            let any = facets.iter().map(|&facet| Expression::Operand(facet)).collect();
            let terms = vec![self.expression.clone(), Expression::Combined(Operator::Union, any)];
            narrowed = Expression::Combined(Operator::Intersection, terms);
            question.expression = &narrowed;
        }
        let result = question.with_query(effort, |query, effort| query.to_basis(effort))?;
        self.overlaps_of(result.prepared_for(others(), effort)?.view().into(), facets, effort)
    }

    fn overlaps_of(
        self,
        result: LiveView<'_>,
        facets: &[usize],
        effort: &mut Effort,
    ) -> Result<Vec<usize>, Exhausted> {
        let mut counts = Vec::with_capacity(facets.len());
        for &facet in facets {
            let facet = self.sets[facet];
            if facet.stored().len() <= HANDFUL {
                effort.charge(Cost::LOOKUP * facet.stored().len() + facet.stored().walk_cost())?;
                let mut count = 0;
                facet.for_each(|member| count += usize::from(result.contains(member)));
                counts.push(count);
                continue;
            }
            let pair = vec![result, facet];
            effort.charge(Cost::PICK + Operation::Intersection.count_cost(&pair, self.policy))?;
            counts.push(Operation::Intersection.count(pair, usize::MAX, self.policy));
        }
        Ok(counts)
    }
}
