//! Sorted pages of a query's result, for `SQUERY ... ASC` and `DESC`. The order is: integers by
//! value, then all other members by their bytes.
//!
//! Integers are scanned in order. Strings come from a k-way merge of sorted runs. Each *series*
//! (the members of one form, such as `user:N`, stored as numbers) gives a few runs. All other
//! strings lie in the *hash table partition*, whose top-k is one more run.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::answers::copying_cost;
use super::budget::{Budget, Exhausted, completed};
use super::entries::{HashRegion, TableNode};
use super::numbers::ScanRange;
use super::operands::StreamingQuery;
use super::partitions::{INTEGERS, Numbering};
use super::series_order::{SeriesOrder, TextPage};
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::ordered::stored;
use crate::engine::set::{Direction, Member, Sequence, SequenceBuilder, TopK, text_key};

/// Which page of the sorted result is wanted.
#[derive(Clone, Copy)]
pub struct PageRequest<'m> {
    pub direction: Direction,
    /// The page begins after this member, which need not be in any set.
    pub after: Option<Member<'m>>,
    pub limit: usize,
}

/// Strings in the page's order.
type Run<'p> = Box<dyn ExactSizeIterator<Item = Member<'p>> + 'p>;

impl StreamingQuery<'_> {
    pub fn page(&self, page: PageRequest<'_>, budget: &mut Budget) -> Result<Sequence, Exhausted> {
        let PageRequest { direction, after, limit } = page;
        let after_integer = after.and_then(Member::as_integer);
        let after_text = after.filter(|_| after_integer.is_none()).map(Member::to_vec);
        let text_page = |wanted| TextPage { direction, after: after_text.as_deref(), wanted };
        let mut members = SequenceBuilder::default();
        if direction == Direction::Down && after_integer.is_none() {
            self.list_strings(text_page(limit), &mut members, budget)?;
        }
        // The position at which the page's integers begin, or `None` if it has none. Positions grow
        // in the page's direction.
        let from = match after_integer {
            Some(value) => direction.reflect(stored(value)).checked_add(1),
            // An ascending page that begins after a string is past all integers.
            None if direction == Direction::Up && after.is_some() => None,
            None => Some(0),
        };
        if let Some(from) = from {
            let span = direction.reflect_span(from..=u64::MAX);
            let range = ScanRange { span, direction, wanted: limit - members.member_count() };
            self.list_numbers(INTEGERS, range, &mut members, budget)?;
        }
        if direction == Direction::Up {
            self.list_strings(text_page(limit - members.member_count()), &mut members, budget)?;
        }
        Ok(members.finish())
    }

    /// Adds the page's members that are not integers to `members`.
    fn list_strings(
        &self,
        page: TextPage<'_>,
        members: &mut SequenceBuilder,
        budget: &mut Budget,
    ) -> Result<(), Exhausted> {
        if page.wanted == 0 {
            return Ok(());
        }
        let table_plan = self.plan_entries(budget)?;
        let mut runs: Vec<Run<'_>> = Vec::new();
        if let Some(plan) = &table_plan {
            runs.push(Box::new(self.first_entries(plan, page, budget)?.into_iter()));
        }
        for (partition, form) in self.partitions.series() {
            let Some(plan) = self.plan_numbers(partition, budget)? else { continue };
            let series = SeriesOrder {
                partition: self.partition(partition),
                form: form.borrowed(),
                plan: &plan,
                page,
            };
            for numbers in series.runs(budget)? {
                let member = |number| Numbering::Form(form).member(number);
                runs.push(Box::new(numbers.into_iter().map(member)));
            }
        }
        runs.retain(|run| run.len() > 0);
        merge(runs, page, |member| {
            budget.charge(Cost::LOOKUP + copying_cost(member))?;
            members.push(member);
            Ok(())
        })
    }

    /// Returns the page's first strings from the hash table partition, sorted. A table has no
    /// order, so this scans all of the result's members in it.
    fn first_entries<'p>(
        &self,
        plan: &'p TableNode<'p>,
        page: TextPage<'_>,
        budget: &mut Budget,
    ) -> Result<Vec<Member<'p>>, Exhausted> {
        /// The cost of a member that enters the top-k, and is therefore compared with several
        /// others.
        const SORTING: Cost = Cost::nanoseconds(300);
        // A key is a member's first bytes as a number. Only equal keys need the text to be
        // compared.
        let after_key = page.after.map(|after| text_key(Member::Text(after)));
        let min_offered = 0;
        let mut top_k = TopK::new(page.wanted, page.direction, min_offered);
        completed(self.scan_entries(
            plan,
            HashRegion::ALL,
            budget,
            &mut |batch, selection, budget| {
                bitset::try_for_each(selection, |index| {
                    let member = batch.get(index);
                    let key = text_key(member);
                    let is_after =
                        match after_key.map(|after| page.direction.orient(key.cmp(&after))) {
                            None | Some(Ordering::Greater) => true,
                            Some(Ordering::Less) => false,
                            Some(Ordering::Equal) => {
                                member.with_bytes(|text| page.is_after_start(text))
                            }
                        };
                    let sorting =
                        if is_after && top_k.offer(key, member) { SORTING } else { Cost::ZERO };
                    Ok(budget.charge(copying_cost(member) + sorting)?)
                })
            },
        ))?;
        Ok(top_k.finish())
    }
}

/// Merges the sorted `runs`, none of which is empty, and visits the first `page.wanted` members.
fn merge<'p>(
    mut runs: Vec<Run<'p>>,
    page: TextPage<'_>,
    mut visit: impl FnMut(Member<'p>) -> Result<(), Exhausted>,
) -> Result<(), Exhausted> {
    if let [only] = &mut runs[..] {
        return only.take(page.wanted).try_for_each(visit);
    }
    let mut heads = BinaryHeap::new();
    for mut rest in runs {
        let Some(member) = rest.next() else { continue };
        heads.push(MergeHead { member, text: member.to_vec(), rest, direction: page.direction });
    }
    for _ in 0..page.wanted {
        let Some(mut head) = heads.peek_mut() else { break };
        visit(head.member)?;
        if let Some(next) = head.rest.next() {
            head.member = next;
            next.with_bytes(|text| text.clone_into(&mut head.text));
        } else {
            PeekMut::pop(head);
        }
    }
    Ok(())
}

/// A run in the merge's heap, ordered by its next member. The greatest is the one whose member
/// comes first in the page.
struct MergeHead<'p> {
    member: Member<'p>,
    text: Vec<u8>,
    rest: Run<'p>,
    direction: Direction,
}

impl Ord for MergeHead<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.direction.orient(other.text.cmp(&self.text))
    }
}

impl PartialOrd for MergeHead<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for MergeHead<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for MergeHead<'_> {}
