//! Brings an expression into a form in which no work is asked for twice in a row.

use super::{Expression, Operator};

impl Expression {
    /// The same with its operands numbered anew, chains of one operator joined, and their repeated
    /// terms dropped.
    pub fn simplified(self, renumber: &mut impl FnMut(usize) -> usize) -> Self {
        let (mut operator, terms) = match self {
            Self::Operand(operand) => return Self::Operand(renumber(operand)),
            Self::Combined(operator, terms) => (operator, terms),
        };
        let mut joined = Vec::with_capacity(terms.len());
        join(operator, terms, &mut joined, renumber);
        // The first term of a difference keeps its place. The others are sorted, to find repeats.
        let first = (operator == Operator::Difference).then(|| joined.swap_remove(0));
        joined.sort();
        match operator {
            Operator::Intersection | Operator::Union | Operator::Difference => joined.dedup(),
            Operator::SymmetricDifference => joined = without_pairs(joined),
            Operator::AtLeast(least) => {
                joined = with_few_copies(joined, least);
                if joined.len() == least {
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

/// Adds the `terms` to `joined`, and in place of each that continues their chain, its own.
fn join(
    operator: Operator,
    terms: Vec<Expression>,
    joined: &mut Vec<Expression>,
    renumber: &mut impl FnMut(usize) -> usize,
) {
    for (position, term) in terms.into_iter().enumerate() {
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

fn without_pairs(sorted: Vec<Expression>) -> Vec<Expression> {
    let mut single = Vec::with_capacity(sorted.len());
    for term in sorted {
        if single.pop_if(|last| *last == term).is_none() {
            single.push(term);
        }
    }
    single
}

fn with_few_copies(sorted: Vec<Expression>, most: usize) -> Vec<Expression> {
    let mut kept = Vec::with_capacity(sorted.len());
    for term in sorted {
        if kept.len().checked_sub(most).is_none_or(|earlier| kept[earlier] != term) {
            kept.push(term);
        }
    }
    kept
}
