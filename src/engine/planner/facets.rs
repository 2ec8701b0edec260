//! Facet counts, for `SQUERYFACETS`: how many members of a query's result each of some other sets,
//! the *facets*, has. The result is built once, and then intersected with each facet.

use super::{BoundQuery, Budget, Exhausted};
use crate::engine::expiry::LiveView;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::View;
use crate::engine::set::algebra::HANDFUL;
use crate::engine::set::streaming::FacetBase;

impl BoundQuery<'_> {
    /// Returns one count for each of the `facets`, which are positions in the query's `sets`.
    pub fn facet_counts(
        self,
        facets: &[usize],
        budget: &mut Budget,
    ) -> Result<Vec<usize>, Exhausted> {
        if facets.is_empty() {
            return Ok(Vec::new());
        }
        let facet_sets = || facets.iter().map(|&facet| self.sets[facet].stored());
        // A lone operand is its own result. It is copied only if a `FacetBase`, which has sparse
        // numbers as bitmaps, speeds the counts up.
        if let Expression::Operand(operand) = self.expression
            && let set = self.sets[*operand]
            && matches!(set.stored(), View::Large(_))
            && !set.has_expired_members()
        {
            let base = FacetBase::if_quicker(set.stored(), facet_sets(), budget)?;
            let set = base.as_ref().map_or(set, |base| base.view().into());
            return self.count_in_facets(set, facets, budget);
        }
        // If the facets are small, only the part of the result that lies in one of them is built.
        // That takes about one lookup in the expression for each member of a facet.
        let estimate = self.estimate();
        let facet_members: usize = facets.iter().map(|&facet| self.sets[facet].count()).sum();
        let narrowed;
        let mut query = self;
        if (estimate.lookup + Cost::PICK) * facet_members < estimate.streaming_cost() {
            let any = facets.iter().map(|&facet| Expression::Operand(facet)).collect();
            let terms = vec![self.expression.clone(), Expression::Combined(Operator::Union, any)];
            narrowed = Expression::Combined(Operator::Intersection, terms);
            query.expression = &narrowed;
        }
        let base = query.stream(budget, |query, budget| query.to_facet_base(budget))?;
        self.count_in_facets(base.prepared_for(facet_sets(), budget)?.view().into(), facets, budget)
    }

    /// Returns the size of the intersection of `result` with each of the `facets`.
    fn count_in_facets(
        self,
        result: LiveView<'_>,
        facets: &[usize],
        budget: &mut Budget,
    ) -> Result<Vec<usize>, Exhausted> {
        let expression = &Expression::operation(Operator::Intersection, 2);
        let mut counts = Vec::with_capacity(facets.len());
        for &facet in facets {
            let facet = self.sets[facet];
            // Planning would take longer than the lookups for a tiny facet, and there may be many.
            if facet.stored().len() <= HANDFUL {
                budget.charge(Cost::LOOKUP * facet.stored().len() + facet.stored().walk_cost())?;
                let mut count = 0;
                facet.for_each(|member| count += usize::from(result.contains(member)));
                counts.push(count);
                continue;
            }
            budget.charge(Cost::PICK)?;
            let intersection =
                BoundQuery { expression, sets: &[result, facet], policy: self.policy };
            counts.push(intersection.count(usize::MAX, budget)?);
        }
        Ok(counts)
    }
}
