//! Sorted pairs, and sets with deadlines as they are read while members are due, against models.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;

use super::{LiveView, MAX_MEMBER_EXPIRY, MemberExpiries};
use crate::engine::set::{Member, Policy, Set};
use crate::engine::test_support::{
    DEFAULT, algebra, assert_uniform, names_with_equal_handles, patterns,
};

const LONG_LISTPACKS: Policy = Policy { max_listpack_entries: 400, ..DEFAULT };
const UNCOMPRESSED: Policy = Policy { compress_integers: false, ..DEFAULT };
const NOW: i64 = 1_800_000_000_000;

/// A set with deadlines, and what it should hold.
#[derive(Clone)]
struct Sample {
    set: Set,
    deadlines: MemberExpiries,
    model: BTreeMap<Vec<u8>, Option<i64>>,
    policy: Policy,
}

impl Sample {
    fn new(policy: Policy) -> Self {
        let (set, deadlines, model) = Default::default();
        Self { set, deadlines, model, policy }
    }

    fn add(&mut self, name: &[u8]) {
        let added = self.deadlines.insert_all(&mut self.set, &[name], &self.policy, |_| {});
        assert_eq!(added, usize::from(!self.model.contains_key(name)));
        self.model.entry(name.to_vec()).or_default();
    }

    fn put(&mut self, name: &[u8], deadline: Option<i64>) {
        self.add(name);
        let earlier = self.deadlines.set(self.set.view(), Member::parse(name), deadline);
        assert_eq!(Some(earlier), self.model.insert(name.to_vec(), deadline));
    }

    fn remove(&mut self, name: &[u8]) {
        let was_there = self.deadlines.remove(&mut self.set, Member::parse(name));
        assert_eq!(was_there, self.model.remove(name).is_some());
    }

    fn reading(&self, now: i64) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.deadlines.view(), now)
    }

    fn live(&self, now: i64) -> BTreeSet<Vec<u8>> {
        let live = self.model.iter().filter(|(_, deadline)| deadline.is_none_or(|at| at > now));
        live.map(|(name, _)| name.clone()).collect()
    }

    fn check(&self, now: i64) {
        self.set.view().check();
        self.deadlines.view().check(self.set.view());
        let (reading, live) = (self.reading(now), self.live(now));
        for (name, &deadline) in &self.model {
            assert_eq!(reading.expiry_time(Member::parse(name)), deadline);
            assert_eq!(reading.contains(Member::parse(name)), live.contains(name));
        }
        assert_lists(reading, &live);
        let dated = self.model.iter().filter_map(|(name, at)| Some((name.clone(), (*at)?)));
        let listed = reading.all_expiries().map(|(member, at)| (member.to_vec(), at));
        assert_eq!(listed.collect::<BTreeMap<_, _>>(), dated.clone().collect());
        assert_eq!(reading.next_expiry(), dated.map(|(_, at)| at).filter(|&at| at > now).min());

        let (set, deadlines) = reading.to_live(&self.policy);
        let mut model = self.model.clone();
        model.retain(|name, _| live.contains(name));
        deadlines.view().check(set.view());
        assert_lists(set.view().into(), &live);
        let copy = LiveView::new(set.view(), deadlines.view(), now);
        assert!(model.iter().all(|(name, &at)| copy.expiry_time(Member::parse(name)) == at));
    }
}

#[track_caller]
fn assert_lists(reading: LiveView<'_>, expected: &BTreeSet<Vec<u8>>) {
    let mut listed = Vec::new();
    reading.for_each(|member| listed.push(member.to_vec()));
    listed.sort();
    assert_eq!(reading.count(), expected.len());
    assert!(listed.iter().eq(expected));
}

type Name = fn(usize) -> String;
const INTEGER: Name = |n| (n as i64 * 3 - 500).to_string();
const SPARSE: Name = |n| ((n as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64).to_string();
const TEXT: Name = |n| patterns::WORD(n as u64);
const MIXED: Name = |n| [INTEGER, TEXT][n % 2](n);
const PATTERNED: Name = |n| {
    use patterns::{CROSS, UNSIGNED, USER, UUID, WORD};
    [USER, WORD, UUID, CROSS, UNSIGNED, CROSS][n % 6](n as u64 / 3)
};

#[test]
fn deadlines_follow_their_members_through_every_change() {
    let twins = names_with_equal_handles();
    let shapes = [
        (INTEGER, 100, DEFAULT),
        (INTEGER, 700, DEFAULT),
        (SPARSE, 3000, DEFAULT),
        (MIXED, 20, DEFAULT),
        (MIXED, 200, DEFAULT),
        (MIXED, 350, LONG_LISTPACKS),
        (MIXED, 3000, DEFAULT),
        (MIXED, 1000, UNCOMPRESSED),
        (PATTERNED, 60, DEFAULT),
        (PATTERNED, 520, LONG_LISTPACKS),
        (PATTERNED, 3000, DEFAULT),
    ];
    for (seed, (name, universe, policy)) in shapes.into_iter().enumerate() {
        let rng = &mut SmallRng::seed_from_u64(seed as u64);
        let mut names: Vec<_> = (0..universe).map(|n| name(n).into_bytes()).collect();
        if name(1).starts_with('m') {
            names.extend(
                twins.iter().cycle().take(universe / 4).map(|name| name.clone().into_bytes()),
            );
        }
        let mut sample = Sample::new(policy);
        // Members without a deadline are by turns the many, the few and none.
        for lasting in [0.9, 0.01, 0.0, 0.5, 0.02, 1.0, 0.0] {
            for step in 0..universe * 6 {
                let name = names.choose(rng).unwrap();
                let deadline = [NOW + rng.random_range(0..100), 0, MAX_MEMBER_EXPIRY];
                match rng.random_range(0..100) {
                    0..10 => sample.remove(name),
                    _ if !rng.random_bool(lasting) => {
                        sample.put(name, Some(deadline[(step % 50).saturating_sub(47)]));
                    }
                    10..50 => sample.add(name),
                    _ => sample.put(name, None),
                }
                if step % (universe / 2) == 0 {
                    sample.check(NOW + [-1, 3, 60, 97, 100].choose(rng).unwrap());
                }
            }
            let (now, mut reaped) = (NOW + rng.random_range(0..100), sample.clone());
            let mut gone = reaped.deadlines.take_expired(&mut reaped.set, now, 40);
            assert!(gone.len() <= 40);
            gone.extend(reaped.deadlines.take_expired(&mut reaped.set, now, usize::MAX));
            for name in gone {
                assert!(reaped.model.remove(&name).unwrap().unwrap() <= now);
            }
            assert_lists(reaped.set.view().into(), &sample.live(now));
            reaped.check(now);
        }
    }
}

/// Each layout with none, one, some, most and all of its members due.
fn samples(rng: &mut SmallRng) -> Vec<Sample> {
    let shapes = [
        (INTEGER, 12),
        (MIXED, 40),
        (INTEGER, 400),
        (MIXED, 1500),
        (INTEGER, 1500),
        (PATTERNED, 900),
    ];
    let mut samples = Vec::new();
    for (name, size) in shapes {
        for due in [0, 1, size / 3, size - size / 12, size] {
            let mut sample = Sample::new(DEFAULT);
            let mut numbers: Vec<_> = (0..size * 3 / 2).collect();
            numbers.shuffle(rng);
            for (index, &n) in numbers[..size].iter().enumerate() {
                let deadline = if index < due { Some(NOW) } else { [None, Some(NOW + 1)][n % 2] };
                sample.put(name(n).as_bytes(), deadline);
            }
            samples.push(sample);
        }
    }
    samples
}

#[test]
fn algebra_passes_over_what_is_due() {
    type Operation<'a> = fn(Vec<LiveView<'a>>, &Policy) -> Set;
    type Counter<'a> = fn(Vec<LiveView<'a>>, usize, &Policy) -> usize;
    type Modelled = fn(&BTreeSet<Vec<u8>>, &BTreeSet<Vec<u8>>) -> BTreeSet<Vec<u8>>;
    let operations: [(Operation<'_>, Counter<'_>, Modelled); 3] = [
        (algebra::intersection, algebra::intersection_len, |a, b| a & b),
        (algebra::union, algebra::union_len, |a, b| a | b),
        (algebra::difference, algebra::difference_len, |a, b| a - b),
    ];
    let rng = &mut SmallRng::seed_from_u64(1);
    let samples = samples(rng);
    let pairs = samples.iter().flat_map(|a| samples.iter().map(move |b| vec![a, b]));
    let mut cases: Vec<_> = pairs.collect();
    for _ in 0..500 {
        let count = *[1, 3, 3, 6].choose(rng).unwrap();
        cases.push((0..count).map(|_| samples.choose(rng).unwrap()).collect());
    }
    for case in cases {
        let readings: Vec<_> = case.iter().map(|sample| sample.reading(NOW)).collect();
        let models: Vec<_> = case.iter().map(|sample| sample.live(NOW)).collect();
        for (operation, counter, modelled) in operations {
            let expected = models.iter().cloned().reduce(|a, b| modelled(&a, &b)).unwrap();
            let result = operation(readings.clone(), &DEFAULT);
            assert_lists(result.view().into(), &expected);
            let members: Vec<_> = expected.iter().map(|name| Member::parse(name)).collect();
            let as_new = Set::of_distinct(&members, &DEFAULT);
            assert_eq!(result.view().encoding(), as_new.view().encoding());
            for limit in [1, 7, expected.len().max(1), expected.len() + 1, usize::MAX] {
                assert_eq!(counter(readings.clone(), limit, &DEFAULT), expected.len().min(limit));
            }
        }
    }
}

#[test]
fn picks_and_scans_meet_each_live_member_and_no_other() {
    let rng = &mut SmallRng::seed_from_u64(2);
    for sample in samples(rng) {
        let (reading, live) = (sample.reading(NOW), sample.live(NOW));
        if live.is_empty() {
            assert_eq!(reading.draw(rng), None);
            continue;
        }
        let mut picks: Vec<_> = (0..live.len() * 30).map(|_| reading.draw(rng).unwrap()).collect();
        for _ in 0..100 {
            reading.sample(3, rng, |member| picks.push(member));
        }
        assert!(picks.iter().all(|member| live.contains(&member.to_vec())));
        assert_uniform(live.len(), picks.into_iter().map(Member::to_vec));

        for count in [10, 200] {
            let (mut seen, mut cursor) = (BTreeSet::new(), None);
            while cursor != Some(0) {
                let note = |member: Member<'_>| assert!(seen.insert(member.to_vec()));
                cursor = Some(reading.scan(cursor.unwrap_or(0), count, note));
            }
            assert_eq!(seen, live);
        }
    }
}
