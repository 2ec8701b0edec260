//! The numbers of a node in order, a stretch at a time.
//!
//! Each stream knows its [`Outlook`], so a stretch involves only those that have something in it, and
//! gaps are leapt over. All spans here are of places.

use std::ops::RangeInclusive;

use super::budget::{Budget, Exhausted};
use super::counter::Counter;
use super::loose::Loose;
use super::plan::{Kind, Node, Rule, total_leaves, total_size};
use super::sifting::Sifted;
use crate::engine::runtime::bitset::{self, Blend};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::ordered::{Direction, Ordered, Outlook, Pace, WINDOW_WORDS, window};

/// A longer list of streams is divided into groups, of which the idle ones cost one look.
const GROUP_LEN: usize = 8;
/// A run is sifted in batches of so many values.
pub const BATCH_LEN: usize = 2048;

type Nodes<'p> = &'p [Node<'p, Ordered>];

/// What a batch's indexes stand for.
#[derive(Clone, Copy)]
pub enum Candidates<'b> {
    /// The values of the window with this base.
    Window(u64),
    Run(&'b [u64]),
}

/// What the numbers of a leader have to pass.
#[derive(Clone, Copy)]
pub enum Test<'p> {
    All { kept: Nodes<'p>, removed: Option<&'p Node<'p, Ordered>> },
    Count(Rule, Nodes<'p>),
}

/// What streams need of the home that they are in.
pub trait Ground {
    fn part_of<'l>(
        &self,
        loose: &'l Loose<'_>,
        budget: &mut Budget,
    ) -> Result<Option<&'l Ordered>, Exhausted>;

    fn sift(&self, _: Candidates<'_>, _: Test<'_>, chosen: &mut [u64], _: &mut Budget) -> Sifted;
}

pub struct Stream<'p> {
    source: Source<'p>,
    /// `None` at its end.
    outlook: Option<Outlook>,
    has_begun: bool,
    /// How many parts it walks.
    pub width: usize,
}

enum Source<'p> {
    Part(&'p Ordered),
    Sifted(Box<Stream<'p>>, Test<'p>),
    Tally(Rule, Vec<Stream<'p>>),
    /// Its streams count as those of the tally that it is in.
    Group(Vec<Stream<'p>>),
}

/// A span of places that is read at once.
pub struct Stretch<'g, G> {
    pub ground: &'g G,
    pub direction: Direction,
    pub places: RangeInclusive<u64>,
}

impl<'p> Stream<'p> {
    pub fn of(
        node: &'p Node<'p, Ordered>,
        ground: &impl Ground,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        budget.charge(Cost::PICK)?;
        Ok(Self::new(match &node.kind {
            Kind::Part(part) => Source::Part(part),
            Kind::Loose(loose) => match ground.part_of(loose, budget)? {
                Some(part) => Source::Part(part),
                None => Source::Tally(Rule::ANY, Vec::new()),
            },
            Kind::All { kept, removed } => {
                let test = Test::All { kept: &kept[1..], removed: removed.as_deref() };
                Source::Sifted(Box::new(Self::of(&kept[0], ground, budget)?), test)
            }
            Kind::Tally { rule, nodes, .. } => return Self::tally(*rule, nodes, ground, budget),
        }))
    }

    /// The `nodes` are the largest first.
    pub fn tally(
        rule: Rule,
        nodes: Nodes<'p>,
        ground: &impl Ground,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        // Each member that the rule accepts is in one of these. If they are small, looking their
        // members up in all nodes is less work than reading all.
        let needed = &nodes[rule.spared()..];
        let lookups = total_size(needed).saturating_mul(total_leaves(nodes));
        if lookups < total_size(nodes) {
            let leader = Self::tally(Rule::ANY, needed, ground, budget)?;
            return Ok(Self::new(Source::Sifted(Box::new(leader), Test::Count(rule, nodes))));
        }
        let mut streams = Vec::with_capacity(nodes.len());
        for node in nodes {
            streams.push(Self::of(node, ground, budget)?);
        }
        while streams.len() > GROUP_LEN {
            let mut rest = std::mem::take(&mut streams).into_iter();
            while rest.len() > 0 {
                streams.push(Self::new(Source::Group(rest.by_ref().take(GROUP_LEN).collect())));
            }
        }
        Ok(Self::new(Source::Tally(rule, streams)))
    }

    fn new(source: Source<'p>) -> Self {
        let width = match &source {
            Source::Part(_) => 1,
            Source::Sifted(leader, _) => leader.width,
            Source::Tally(_, streams) | Source::Group(streams) => {
                streams.iter().map(|stream| stream.width).sum()
            }
        };
        Self { source, outlook: None, has_begun: false, width }
    }

    /// Leaves the places before `from` behind.
    pub fn seek(
        &mut self,
        from: u64,
        pace: Pace,
        budget: &mut Budget,
    ) -> Result<Option<Outlook>, Exhausted> {
        if self.has_begun && self.outlook.is_none_or(|outlook| outlook.first >= from) {
            return Ok(self.outlook);
        }
        budget.charge(Cost::LOOKUP)?;
        self.has_begun = true;
        self.outlook = match &mut self.source {
            Source::Part(part) => part.outlook(from, pace),
            Source::Sifted(leader, test) => match test.leap(from, pace) {
                Some(from) => leader.seek(from, pace, budget)?,
                None => None,
            },
            Source::Tally(_, streams) | Source::Group(streams) => {
                let mut joint: Option<Outlook> = None;
                for stream in streams {
                    if let Some(outlook) = stream.seek(from, pace, budget)? {
                        joint = Some(joint.map_or(outlook, |joint| joint.with(outlook)));
                    }
                }
                joint
            }
        };
        Ok(self.outlook)
    }

    /// Appends its values, in ascending order, in a stretch that is a run by its outlook.
    pub fn read_run<G: Ground>(
        &self,
        stretch: &Stretch<'_, G>,
        values: &mut Vec<u64>,
        budget: &mut Budget,
    ) -> Sifted {
        let Some(outlook) = self.outlook else { return Ok(()) };
        let start = values.len();
        match &self.source {
            Source::Part(part) => {
                // What it has leapt over may be dense.
                let places = outlook.first.max(*stretch.places.start())..=*stretch.places.end();
                part.append_span(&stretch.direction.turn_span(places), values);
                budget.charge(Cost::PICK + Cost::nanoseconds(values.len() - start))
            }
            Source::Sifted(leader, test) => {
                leader.read_run(stretch, values, budget)?;
                let kept = sift_run(stretch.ground, *test, &mut values[start..], budget)?;
                values.truncate(start + kept);
                Ok(())
            }
            Source::Tally(rule, streams) => {
                let mut runs = 0usize;
                for_each_in(streams, stretch, &mut |stream| {
                    runs += 1;
                    stream.read_run(stretch, values, budget)
                })?;
                if runs > 1 || !rule.accepts(1) {
                    let merging = Cost::nanoseconds(4) * (values.len() - start);
                    budget.charge(merging * runs.next_power_of_two().ilog2() as usize)?;
                    let kept = tally_runs(*rule, &mut values[start..]);
                    values.truncate(start + kept);
                }
                Ok(())
            }
            Source::Group(_) => unreachable!("a tally reads the streams of its groups"),
        }
    }

    /// Blends its values in a stretch of one window into `bits`. The bits outside the stretch may
    /// become any.
    pub fn read_window<G: Ground>(
        &self,
        stretch: &Stretch<'_, G>,
        blend: Blend,
        bits: &mut [u64],
        budget: &mut Budget,
    ) -> Sifted {
        match &self.source {
            Source::Part(part) => {
                let cost = part.blend_window(stretch.base(), blend, bits, &mut budget.scratch);
                budget.charge(cost)
            }
            _ if blend != Blend::Copy => budget.with_mask(WINDOW_WORDS, |budget, own| {
                self.read_window(stretch, Blend::Copy, own, budget)?;
                bitset::blend(bits, blend, own);
                Ok(())
            }),
            Source::Sifted(leader, test) => {
                leader.read_window(stretch, Blend::Copy, bits, budget)?;
                stretch.clip(bits);
                stretch.ground.sift(Candidates::Window(stretch.base()), *test, bits, budget)
            }
            Source::Tally(rule @ (Rule::ANY | Rule::Odd), streams) => {
                let mut blend = Blend::Copy;
                for_each_in(streams, stretch, &mut |stream| {
                    stream.read_window(stretch, blend, bits, budget)?;
                    blend = if *rule == Rule::Odd { Blend::Xor } else { Blend::Or };
                    Ok(())
                })?;
                if blend == Blend::Copy {
                    bits.fill(0);
                }
                Ok(())
            }
            Source::Tally(rule, streams) => {
                budget.with_mask(Counter::room(*rule, WINDOW_WORDS), |budget, room| {
                    let mut counter = Counter::new(*rule, WINDOW_WORDS, room);
                    for_each_in(streams, stretch, &mut |stream| {
                        stream.read_window(stretch, Blend::Copy, bits, budget)?;
                        budget.charge(counter.add(bits))
                    })?;
                    bits.copy_from_slice(counter.accepted());
                    Ok(())
                })
            }
            Source::Group(_) => unreachable!("a tally reads the streams of its groups"),
        }
    }
}

impl Test<'_> {
    /// The first place from `from` on that may pass.
    fn leap(self, mut from: u64, pace: Pace) -> Option<u64> {
        /// Asking more of the parts would cost each stretch more than it saves.
        const ASKED: usize = 2;
        let Self::All { kept, .. } = self else { return Some(from) };
        for node in kept.iter().take(ASKED) {
            if let Kind::Part(part) = node.kind {
                from = part.outlook(from, Pace { run_len: 1, ..pace })?.first;
            }
        }
        Some(from)
    }
}

impl<G> Stretch<'_, G> {
    /// Of the window that it begins in.
    pub fn base(&self) -> u64 {
        window(self.direction.turn(*self.places.start()))
    }

    /// Drops the bits of that window that lie outside of it.
    pub fn clip(&self, bits: &mut [u64]) {
        let (first, last) = self.direction.turn_span(self.places.clone()).into_inner();
        if last - first < 0xffff {
            bitset::clip(bits, usize::from(first as u16)..=usize::from(last as u16));
        }
    }
}

/// Visits the streams that may have something in the stretch.
fn for_each_in<'p, G>(
    streams: &[Stream<'p>],
    stretch: &Stretch<'_, G>,
    visit: &mut impl FnMut(&Stream<'p>) -> Sifted,
) -> Sifted {
    for stream in streams {
        if stream.outlook.is_none_or(|outlook| outlook.first > *stretch.places.end()) {
            continue;
        }
        match &stream.source {
            Source::Group(streams) => for_each_in(streams, stretch, visit)?,
            _ => visit(stream)?,
        }
    }
    Ok(())
}

/// Moves the values that pass to the front, and counts them.
fn sift_run(
    ground: &impl Ground,
    test: Test<'_>,
    values: &mut [u64],
    budget: &mut Budget,
) -> Result<usize, Exhausted> {
    budget.with_mask(0, |budget, chosen| {
        let mut kept = 0;
        for start in (0..values.len()).step_by(BATCH_LEN) {
            let batch = &values[start..values.len().min(start + BATCH_LEN)];
            bitset::fill(chosen, batch.len());
            ground.sift(Candidates::Run(batch), test, chosen, budget)?;
            bitset::for_each(chosen, |index| {
                values[kept] = values[start + index];
                kept += 1;
            });
        }
        Ok(kept)
    })
}

/// The same for the values that the rule accepts, of several runs in a row.
fn tally_runs(rule: Rule, values: &mut [u64]) -> usize {
    // This sort finds the runs, and merges them.
    values.sort();
    let mut kept = 0;
    let mut count = 0;
    for at in 0..values.len() {
        let value = values[at];
        let is_last = values.get(at + 1) != Some(&value);
        count += 1;
        values[kept] = value;
        kept += usize::from(is_last & rule.accepts(count));
        count *= usize::from(!is_last);
    }
    kept
}
