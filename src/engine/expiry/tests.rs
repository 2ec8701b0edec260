//! Tests of members' expiry times against a model, and of live views, which hide expired members
//! that are not yet deleted.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;

use super::{LiveView, MAX_MEMBER_EXPIRY, MemberExpiries};
use crate::engine::set::{Member, Policy, Set};
use crate::engine::table::Hash;
use crate::engine::test_support::{DEFAULT, algebra, assert_uniform, patterns};

const LONG_LISTPACKS: Policy = Policy { max_listpack_entries: 400, ..DEFAULT };
const UNCOMPRESSED: Policy = Policy { compress_integers: false, ..DEFAULT };
const NOW: i64 = 1_800_000_000_000;

/// A set with expiry times, and a model of what it should hold.
#[derive(Clone)]
struct Sample {
    set: Set,
    expiries: MemberExpiries,
    model: BTreeMap<Vec<u8>, Option<i64>>,
    policy: Policy,
}

impl Sample {
    fn new(policy: Policy) -> Self {
        let (set, expiries, model) = Default::default();
        Self { set, expiries, model, policy }
    }

    fn add(&mut self, name: &[u8]) {
        let added = self.expiries.insert_all(&mut self.set, &[name], &self.policy, |_| {});
        assert_eq!(added, usize::from(!self.model.contains_key(name)));
        self.model.entry(name.to_vec()).or_default();
    }

    fn put(&mut self, name: &[u8], expiry_time: Option<i64>) {
        self.add(name);
        let earlier = self.expiries.set(self.set.view(), Member::parse(name), expiry_time);
        assert_eq!(Some(earlier), self.model.insert(name.to_vec(), expiry_time));
    }

    fn remove(&mut self, name: &[u8]) {
        let was_there = self.expiries.remove(&mut self.set, Member::parse(name));
        assert_eq!(was_there, self.model.remove(name).is_some());
    }

    fn live_view(&self, now: i64) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.expiries.view(), now)
    }

    fn live(&self, now: i64) -> BTreeSet<Vec<u8>> {
        let live =
            self.model.iter().filter(|(_, expiry_time)| expiry_time.is_none_or(|at| at > now));
        live.map(|(name, _)| name.clone()).collect()
    }

    fn check(&self, now: i64) {
        self.set.view().check();
        self.expiries.view().check(self.set.view());
        let (live_view, live) = (self.live_view(now), self.live(now));
        for (name, &expiry_time) in &self.model {
            assert_eq!(live_view.expiry_time(Member::parse(name)), expiry_time);
            assert_eq!(live_view.contains(Member::parse(name)), live.contains(name));
        }
        assert_lists(live_view, &live);
        let expiring = self.model.iter().filter_map(|(name, at)| Some((name.clone(), (*at)?)));
        let listed = live_view.all_expiries().map(|(member, at)| (member.to_vec(), at));
        assert_eq!(listed.collect::<BTreeMap<_, _>>(), expiring.clone().collect());
        assert_eq!(
            live_view.next_expiry(),
            expiring.map(|(_, at)| at).filter(|&at| at > now).min()
        );

        let (set, expiries) = live_view.to_live_set_with_expiries(&self.policy);
        let mut model = self.model.clone();
        model.retain(|name, _| live.contains(name));
        expiries.view().check(set.view());
        assert_lists(set.view().into(), &live);
        let copy = LiveView::new(set.view(), expiries.view(), now);
        assert!(model.iter().all(|(name, &at)| copy.expiry_time(Member::parse(name)) == at));
    }
}

#[track_caller]
fn assert_lists(live_view: LiveView<'_>, expected: &BTreeSet<Vec<u8>>) {
    let mut listed = Vec::new();
    live_view.for_each(|member| listed.push(member.to_vec()));
    listed.sort();
    assert_eq!(live_view.count(), expected.len());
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
fn expiry_times_follow_their_members_through_every_change() {
    let colliding = patterns::colliding_names(|name| Hash::of(name).handle().0);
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
                colliding.iter().cycle().take(universe / 4).map(|name| name.clone().into_bytes()),
            );
        }
        let mut sample = Sample::new(policy);
        // The share of members without an expiry time swings between most, few and none.
        for persistent_share in [0.9, 0.01, 0.0, 0.5, 0.02, 1.0, 0.0] {
            for step in 0..universe * 6 {
                let name = names.choose(rng).unwrap();
                let expiry_time = [NOW + rng.random_range(0..100), 0, MAX_MEMBER_EXPIRY];
                match rng.random_range(0..100) {
                    0..10 => sample.remove(name),
                    _ if !rng.random_bool(persistent_share) => {
                        sample.put(name, Some(expiry_time[(step % 50).saturating_sub(47)]));
                    }
                    10..50 => sample.add(name),
                    _ => sample.put(name, None),
                }
                if step % (universe / 2) == 0 {
                    sample.check(NOW + [-1, 3, 60, 97, 100].choose(rng).unwrap());
                }
            }
            let (now, mut deleted) = (NOW + rng.random_range(0..100), sample.clone());
            let mut gone = deleted.expiries.take_expired(&mut deleted.set, now, 40);
            assert!(gone.len() <= 40);
            gone.extend(deleted.expiries.take_expired(&mut deleted.set, now, usize::MAX));
            for name in gone {
                assert!(deleted.model.remove(&name).unwrap().unwrap() <= now);
            }
            assert_lists(deleted.set.view().into(), &sample.live(now));
            deleted.check(now);
        }
    }
}

/// Returns sets of each layout in which none, one, some, most and all members have expired.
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
        for expired in [0, 1, size / 3, size - size / 12, size] {
            let mut sample = Sample::new(DEFAULT);
            let mut numbers: Vec<_> = (0..size * 3 / 2).collect();
            numbers.shuffle(rng);
            for (index, &n) in numbers[..size].iter().enumerate() {
                let expiry_time =
                    if index < expired { Some(NOW) } else { [None, Some(NOW + 1)][n % 2] };
                sample.put(name(n).as_bytes(), expiry_time);
            }
            samples.push(sample);
        }
    }
    samples
}

#[test]
fn algebra_skips_expired_members() {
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
        let readings: Vec<_> = case.iter().map(|sample| sample.live_view(NOW)).collect();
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
fn random_samples_and_scans_meet_each_live_member_and_no_other() {
    let rng = &mut SmallRng::seed_from_u64(2);
    for sample in samples(rng) {
        let (live_view, live) = (sample.live_view(NOW), sample.live(NOW));
        if live.is_empty() {
            assert_eq!(live_view.draw(rng), None);
            continue;
        }
        let mut picks: Vec<_> =
            (0..live.len() * 30).map(|_| live_view.draw(rng).unwrap()).collect();
        for _ in 0..100 {
            live_view.sample(3, rng, |member| picks.push(member));
        }
        assert!(picks.iter().all(|member| live.contains(&member.to_vec())));
        assert_uniform(live.len(), picks.into_iter().map(Member::to_vec));

        for count in [10, 200] {
            let (mut seen, mut cursor) = (BTreeSet::new(), None);
            while cursor != Some(0) {
                let note = |member: Member<'_>| assert!(seen.insert(member.to_vec()));
                cursor = Some(live_view.scan(cursor.unwrap_or(0), count, note));
            }
            assert_eq!(seen, live);
        }
    }
}
