//! Simplifies an expression by the laws of set algebra, so that no work is asked for twice. For
//! example, `($1 | $2) | $1` becomes `$1 | $2`.

use super::{Expression, Operator};

impl Expression {
    /// Returns an equivalent expression in which chains of one operator are flattened, and
    /// duplicate terms are dropped. Each operand is replaced by what `renumber` returns for it.
    pub fn simplified(self, renumber: &mut impl FnMut(usize) -> usize) -> Self {
        let (mut operator, terms) = match self {
            Self::Operand(operand) => return Self::Operand(renumber(operand)),
            Self::Combined(operator, terms) => (operator, terms),
        };
        let mut joined = Vec::with_capacity(terms.len());
        join(operator, terms, &mut joined, renumber);
        // The first term of a difference keeps its position. The other terms are sorted, which
        // brings duplicates together.
        let first = (operator == Operator::Difference).then(|| joined.swap_remove(0));
        joined.sort();
        match operator {
            Operator::Intersection | Operator::Union | Operator::Difference => joined.dedup(),
            Operator::SymmetricDifference => joined = without_pairs(joined),
            Operator::AtLeast(min) => {
                joined = with_few_copies(joined, min);
                // At least `min` of `min` terms is all of them.
                if joined.len() == min {
                    joined.dedup();
                    operator = Operator::Intersection;
                }
            }
        }
        if let Some(first) = first {
            joined.insert(0, first);
        }
        if joined.len() == 1 { joined.remove(0) } else { Self::Combined(operator, joined) }
    }
}

/// Simplifies the `terms` of an operator, and appends them to `joined`. A term that continues the
/// operator's chain is replaced by its own terms.
fn join(
    operator: Operator,
    terms: Vec<Expression>,
    joined: &mut Vec<Expression>,
    renumber: &mut impl FnMut(usize) -> usize,
) {
    for (position, term) in terms.into_iter().enumerate() {
        // The operator whose terms can be spliced in here. `a - (b | c)` is `a - b - c`.
        let continuing = match operator {
            Operator::AtLeast(_) => None,
            Operator::Difference if position > 0 => Some(Operator::Union),
            _ => Some(operator),
        };
        match term {
            Expression::Combined(inner, terms) if Some(inner) == continuing => {
                join(inner, terms, joined, renumber);
            }
            _ => joined.push(term.simplified(renumber)),
        }
    }
}

/// Drops each pair of equal terms, which cancel out in a symmetric difference.
fn without_pairs(sorted: Vec<Expression>) -> Vec<Expression> {
    let mut single = Vec::with_capacity(sorted.len());
    for term in sorted {
        if single.pop_if(|last| *last == term).is_none() {
            single.push(term);
        }
    }
    single
}

/// Keeps at most `max` copies of each term, since further ones cannot change an `atleast`.
fn with_few_copies(sorted: Vec<Expression>, max: usize) -> Vec<Expression> {
    let mut kept = Vec::with_capacity(sorted.len());
    for term in sorted {
        if kept.len().checked_sub(max).is_none_or(|earlier| kept[earlier] != term) {
            kept.push(term);
        }
    }
    kept
}
