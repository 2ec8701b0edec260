//! Tests every layout (the way in which a set is really stored), and algebra over every pair of
//! layouts, against a `BTreeSet`.

use std::collections::BTreeSet;

use rand::prelude::*;

use crate::engine::expiry::LiveView;
use crate::engine::runtime::parallel::with_cores;
use crate::engine::set::algebra::HashAggregate;
use crate::engine::set::{Member, Policy, Set, SetLoader};
use crate::engine::test_support::model::{
    Model, assert_holds, build, check_algebra, churn, scan_step,
};
use crate::engine::test_support::patterns::{self, Name, WORD};
use crate::engine::test_support::{DEFAULT, algebra, assert_uniform};

const LISTPACKS: Policy = Policy { max_listpack_entries: 128, ..DEFAULT };
const UNCOMPRESSED: Policy = Policy { compress_integers: false, ..DEFAULT };
const AS_TEXT: Policy = Policy { compress_strings: false, ..DEFAULT };

/// A kind of member. Each member is a function of a small number, so that sets of one kind overlap.
#[derive(Clone, Copy, Debug)]
enum Kind {
    Dense,
    Medium,
    Sparse32,
    Sparse64,
    Clustered,
    Extremes,
    Short,
    Long,
    Mixed,
    Named(Name),
    /// Members with patterns, and members that narrowly miss a pattern.
    Patterned,
}

impl Kind {
    fn member(self, n: u64) -> Vec<u8> {
        let scattered = n.wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64;
        let text = match self {
            Self::Dense => (n as i64 - 5000).to_string(),
            Self::Medium => (n as i64 * 50 - 100_000).to_string(),
            Self::Sparse32 => (scattered >> 36).to_string(),
            Self::Sparse64 => scattered.to_string(),
            Self::Clustered => {
                return [Self::Dense, Self::Dense, Self::Medium, Self::Sparse32, Self::Sparse64]
                    [n as usize % 5]
                    .member(n / 2);
            }
            Self::Extremes if n.is_multiple_of(2) => (i64::MIN + n as i64 * 3).to_string(),
            Self::Extremes => (i64::MAX - n as i64 / 2).to_string(),
            Self::Short if n == 0 => String::new(),
            Self::Short => patterns::WORD(n),
            Self::Named(name) => name(n),
            Self::Patterned => return patterns::any(n),
            Self::Long => patterns::WORD(n) + &"x".repeat(240 + n as usize % 30),
            Self::Mixed => {
                return [Self::Short, Self::Clustered, Self::Dense][n as usize % 3].member(n / 3);
            }
        };
        text.into_bytes()
    }
}

const SHAPES: [(Kind, u64, Policy, &str); 28] = [
    (Kind::Dense, 0, DEFAULT, "int16"),
    (Kind::Dense, 10, DEFAULT, "int16"),
    (Kind::Medium, 500, DEFAULT, "int32"),
    (Kind::Sparse64, 300, DEFAULT, "int64"),
    (Kind::Mixed, 14, DEFAULT, "packed"),
    (Kind::Mixed, 100, LISTPACKS, "packed"),
    (Kind::Short, 150, DEFAULT, "packed"),
    (Kind::Short, 250, DEFAULT, "table"),
    (Kind::Short, 3000, DEFAULT, "table"),
    (Kind::Short, 4500, DEFAULT, "table"),
    (Kind::Long, 300, DEFAULT, "table"),
    (Kind::Clustered, 3000, UNCOMPRESSED, "table"),
    (Kind::Dense, 800, DEFAULT, "ordered"),
    (Kind::Dense, 14000, DEFAULT, "ordered"),
    (Kind::Medium, 4000, DEFAULT, "ordered"),
    (Kind::Sparse32, 4000, DEFAULT, "ordered"),
    (Kind::Sparse64, 4000, DEFAULT, "ordered"),
    (Kind::Clustered, 20000, DEFAULT, "ordered"),
    (Kind::Extremes, 3000, DEFAULT, "ordered"),
    (Kind::Mixed, 6000, DEFAULT, "ordered+table"),
    (Kind::Named(patterns::USER), 100, DEFAULT, "packed-coded"),
    (Kind::Named(patterns::UUID), 100, LISTPACKS, "packed-coded"),
    (Kind::Patterned, 14, DEFAULT, "packed-coded"),
    (Kind::Named(patterns::USER), 6000, DEFAULT, "ordered"),
    (Kind::Named(patterns::FAR_APART), 1000, DEFAULT, "ordered"),
    (Kind::Named(patterns::DIGEST), 1000, DEFAULT, "table-coded"),
    (Kind::Patterned, 3000, DEFAULT, "ordered+table-coded"),
    (Kind::Patterned, 1000, AS_TEXT, "ordered+table"),
];

fn samples(rng: &mut SmallRng) -> Vec<(Set, Model)> {
    let sample = |(kind, size, policy, layout): (Kind, u64, Policy, &str)| {
        let members: Vec<_> =
            (0..size).map(|_| kind.member(rng.random_range(0..size * 3 / 2))).collect();
        let set = build(&members, &policy);
        assert_eq!(set.view().layout(), layout, "{kind:?} of {size}");
        (set, members.into_iter().collect())
    };
    SHAPES.into_iter().map(sample).collect()
}

#[test]
fn every_layout_follows_the_model_as_it_grows_and_shrinks() {
    let rng = &mut SmallRng::seed_from_u64(1);
    for (kind, size, policy, _) in SHAPES.into_iter().chain([(Kind::Sparse64, 40_000, DEFAULT, "")])
    {
        let (mut set, mut model) = (Set::default(), Model::new());
        for (round, adding) in [0.9, 0.05, 0.8].into_iter().enumerate() {
            let pick = |rng: &mut SmallRng| kind.member(rng.random_range(0..=size));
            churn(&mut set, &mut model, size * 3 + round as u64, adding, pick, &policy);
        }
        while !model.is_empty() {
            set.pop(rng, |member| assert!(model.remove(&member.to_vec())));
            assert_eq!(set.len(), model.len());
        }
    }
}

/// Tables of several megabytes move their buckets around to close gaps.
#[test]
fn a_large_table_follows_the_model_and_stays_dense() {
    let rng = &mut SmallRng::seed_from_u64(11);
    let member = |n: u64| (patterns::WORD(n) + &"x".repeat(n as usize % 260)).into_bytes();
    let (mut set, mut model) = (Set::default(), Model::new());
    for (steps, adding) in [(150_000, 0.95), (150_001, 0.5), (100_000, 0.1), (90_000, 0.9)] {
        let pick = |rng: &mut SmallRng| member(rng.random_range(0..120_000));
        churn(&mut set, &mut model, steps, adding, pick, &DEFAULT);
        let bytes: usize = model.iter().map(Vec::len).sum();
        assert!(set.view().heap_size() < bytes * 2, "{} for {bytes}", set.view().heap_size());
        // A copy must satisfy the same invariants as the original.
        set = set.clone();
    }
    let others: Model = (100_000..160_000).map(member).collect();
    let whole = (set, model);
    check_algebra(&[&whole, &(build(&others, &DEFAULT), others)], &DEFAULT);
    let (mut set, mut model) = whole;
    while model.len() > 100 {
        set.pop(rng, |member| assert!(model.remove(&member.to_vec())));
    }
    assert_holds(set.view(), &model);
    assert!(set.view().heap_size() < 100 * 400, "{}", set.view().heap_size());
}

#[test]
fn ids_that_count_up_or_down_are_stored_compactly() {
    for step in [1, -1, 40, -40, 70_000, -70_000, 1 << 40, -(1 << 40)] {
        let members: Vec<_> = (0..50_000i64).map(|n| (n * step).to_string().into_bytes()).collect();
        let set = build(&members, &DEFAULT);
        assert!(set.view().heap_size() < 50_000 * 11, "step {step}: {}", set.view().heap_size());
        assert_holds(set.view(), &members.into_iter().collect());
    }
}

#[test]
fn algebra_over_every_pair_of_layouts_follows_the_model() {
    let rng = &mut SmallRng::seed_from_u64(2);
    let (lefts, rights) = (samples(rng), samples(rng));
    for left in &lefts {
        for right in &rights {
            check_algebra(&[left, right], &DEFAULT);
        }
        check_algebra(&[left], &DEFAULT);
        check_algebra(&[left, left], &DEFAULT);
    }
}

#[test]
fn algebra_over_many_sets_follows_the_model_under_every_policy() {
    let rng = &mut SmallRng::seed_from_u64(3);
    let sets = [samples(rng), samples(rng), samples(rng)].concat();
    for round in 0..150 {
        // Every other round takes sets of one shape, so that their intersection is not empty.
        let alike = sets.iter().skip(round / 2 % SHAPES.len()).step_by(SHAPES.len());
        let operands: Vec<_> = if round % 2 == 0 {
            alike.collect()
        } else {
            sets.sample(rng, 2 + round % 5).collect()
        };
        check_algebra(&operands, &[DEFAULT, LISTPACKS, UNCOMPRESSED, AS_TEXT, DEFAULT][round % 5]);
    }
}

#[test]
fn a_loaded_set_equals_an_added_one_and_duplicates_are_noticed() {
    let rng = &mut SmallRng::seed_from_u64(4);
    for (set, model) in samples(rng).iter().filter(|(set, _)| !set.is_empty()) {
        let load = |members: &[Member<'_>]| {
            let mut loader = SetLoader::new(members.len() as u64, DEFAULT);
            for &member in members {
                loader.push(member);
            }
            loader.finish()
        };
        let mut members = set.view().to_members();
        assert_holds(load(&members).unwrap().view(), model);
        members.shuffle(rng);
        assert_holds(load(&members).unwrap().view(), model);
        members.push(members[0]);
        assert!(load(&members).is_err());
    }
}

#[test]
fn a_scan_of_an_unchanged_set_returns_each_member_once() {
    for (set, model) in samples(&mut SmallRng::seed_from_u64(5)) {
        for count in [1, 100, usize::MAX] {
            let mut seen = Vec::new();
            let mut cursor = scan_step(&set, 0, count, &mut seen);
            assert!(count < usize::MAX || cursor == 0);
            while cursor != 0 {
                cursor = scan_step(&set, cursor, count, &mut seen);
            }
            seen.sort();
            assert!(seen.iter().eq(&model), "{}", set.view().layout());
        }
    }
}

#[test]
fn a_scan_returns_what_stays_while_the_set_grows_shrinks_and_is_replaced() {
    let rng = &mut SmallRng::seed_from_u64(6);
    for round in 0..36 {
        let kind = [Kind::Short, Kind::Clustered, Kind::Mixed, Kind::Patterned][round / 2 % 4];
        let staying: Model = (0..600).map(|n| kind.member(n)).collect();
        let passing: Vec<_> = (600..2000 << (round % 5))
            .map(|n| Kind::Mixed.member(n))
            .filter(|member| !staying.contains(member))
            .collect();
        let mut set =
            build(staying.iter().chain(passing.iter().filter(|_| round % 2 == 0)), &DEFAULT);
        let (mut cursor, mut seen) = (0, Vec::new());
        for step in 0.. {
            cursor = scan_step(&set, cursor, 10, &mut seen);
            match (step < 60).then(|| rng.random_range(0..25)) {
                _ if cursor == 0 => break,
                Some(0) => passing
                    .iter()
                    .for_each(|member| _ = set.insert(Member::parse(member), &DEFAULT)),
                Some(1) => passing.iter().for_each(|member| _ = set.remove(Member::parse(member))),
                Some(2) => {
                    set = build(&staying, [DEFAULT, UNCOMPRESSED, AS_TEXT].choose(rng).unwrap())
                }
                _ => assert!(step < 20_000, "the scan does not end"),
            }
        }
        assert!(staying.is_subset(&seen.into_iter().collect()), "round {round}");
    }
}

#[test]
fn any_cursor_leads_to_an_end() {
    let rng = &mut SmallRng::seed_from_u64(7);
    for (set, _) in samples(rng) {
        for _ in 0..50 {
            // Changing only the low bits of a real cursor keeps its kind and its layout epoch.
            let real = scan_step(&set, 0, rng.random_range(0..=set.len()), &mut Vec::new());
            let cursor = real ^ rng.random::<u64>() >> rng.random_range(0..32);
            assert_eq!(scan_step(&set, cursor, usize::MAX, &mut Vec::new()), 0);
        }
    }
}

#[test]
fn random_samples_are_uniform_also_after_deletion_in_scan_order() {
    let rng = &mut SmallRng::seed_from_u64(8);
    for (mut set, _) in samples(rng).into_iter().filter(|(set, _)| !set.is_empty()) {
        for _ in 0..2 {
            let (view, len) = (set.view(), set.len());
            assert_uniform(len, (0..len * 30).map(|_| view.random(rng).unwrap().to_vec()));
            let mut doomed = Vec::new();
            scan_step(&set, 0, usize::MAX, &mut doomed);
            doomed[..len * 9 / 10]
                .iter()
                .for_each(|member| assert!(set.remove(Member::parse(member))));
        }
    }
}

#[test]
fn samples_are_distinct_and_uniform() {
    let rng = &mut SmallRng::seed_from_u64(9);
    let set = build((0..300).map(|n| Kind::Mixed.member(n)), &DEFAULT);
    for count in [5, 150] {
        let sample = |_| {
            let mut sample = Model::new();
            LiveView::from(set.view())
                .sample(count, rng, |member| assert!(sample.insert(member.to_vec())));
            assert_eq!(sample.len(), count);
            sample
        };
        assert_uniform(set.len(), (0..3000).flat_map(sample));
    }
}

#[test]
fn large_tables_are_combined_and_copied_on_any_number_of_cores() {
    // Long members are spilled, and sizes on both sides of a doubling give buckets of two depths.
    let member =
        |n: usize| patterns::WORD(n as u64) + &"x".repeat(if n % 1000 == 7 { 300 } else { n % 9 });
    let build = |numbers: std::ops::Range<usize>| {
        let mut loader = SetLoader::new(numbers.len() as u64, DEFAULT);
        for n in numbers {
            loader.push(Member::Text(member(n).as_bytes()));
        }
        loader.finish().unwrap()
    };
    let assert_is = |set: &Set, numbers: std::ops::Range<usize>| {
        set.view().check();
        assert_eq!(set.len(), numbers.len());
        assert!(
            numbers.into_iter().all(|n| set.view().contains(Member::Text(member(n).as_bytes())))
        );
    };
    let left = build(0..700_000);
    for (cores, start, end) in
        [(1, 100_000, 800_000), (2, 699_990, 1_100_000), (3, 500_000, 720_000)]
    {
        let right = build(start..end);
        let both = || vec![left.view(), right.view()];
        with_cores(cores, || {
            assert_is(&algebra::intersection(both(), &DEFAULT), start..700_000);
            assert_is(&algebra::difference(both(), &DEFAULT), 0..start);
            let mut union = algebra::union(both(), &DEFAULT);
            assert_is(&union.clone(), 0..end);
            for n in 0..50_000 {
                assert!(union.remove(Member::Text(member(n).as_bytes())));
            }
            assert_is(&union, 50_000..end);
            for limit in [5, 5000, usize::MAX] {
                let count = algebra::intersection_len(both(), limit, &DEFAULT);
                assert_eq!(count, limit.min(700_000 - start));
            }
        });
    }
}

#[test]
fn large_sets_of_integers_are_combined_on_any_number_of_cores() {
    let rng = &mut StdRng::seed_from_u64(1);
    for (kind, cores) in [(Kind::Sparse64, 2), (Kind::Sparse32, 5), (Kind::Clustered, 3)] {
        let [left, right] = [1_800_000, 1_200_000].map(|len| {
            let member = |_| kind.member(rng.random_range(0..6_000_000));
            let values = (0..len).map(member).filter_map(|text| Member::parse(&text).as_integer());
            values.collect::<BTreeSet<_>>()
        });
        let sets = [&left, &right].map(|values| {
            let mut loader = SetLoader::new(values.len() as u64, DEFAULT);
            for &value in values {
                loader.push(Member::Integer(value));
            }
            loader.finish().unwrap()
        });
        let both = || sets.iter().map(Set::view).collect::<Vec<_>>();
        let assert_is = |set: Set, expected: &mut dyn Iterator<Item = &i64>| {
            set.view().check();
            assert!(set.view().to_members().into_iter().eq(expected.copied().map(Member::Integer)));
        };
        with_cores(cores, || {
            assert_is(algebra::intersection(both(), &DEFAULT), &mut left.intersection(&right));
            assert_is(algebra::union(both(), &DEFAULT), &mut left.union(&right));
            assert_is(algebra::difference(both(), &DEFAULT), &mut left.difference(&right));
            let shared = left.intersection(&right).count();
            assert_eq!(algebra::intersection_len(both(), usize::MAX, &DEFAULT), shared);
        });
    }
}

#[test]
fn small_sets_of_each_kind_are_hash_aggregated() {
    let kinds: [fn(u64) -> String; 4] = [
        |n| format!("user:{}", n * n * 9),
        |n| format!("item:{n}"),
        WORD,
        |n| format!("{:032x}", u128::from(n + 1) * (u128::MAX / 101)),
    ];
    let mut operands = Vec::new();
    for kind in kinds {
        for range in [0..20, 10..30, 15..90] {
            let model: Model = range.map(|n| kind(n).into_bytes()).collect();
            operands.push((build(&model, &DEFAULT), model));
        }
    }
    for first in &operands {
        for second in &operands {
            assert!(HashAggregate::union([first.0.view(), second.0.view()].into_iter()).is_some());
            check_algebra(&[first, second], &DEFAULT);
            check_algebra(&[first, second, &operands[1]], &DEFAULT);
        }
    }
}

#[test]
fn a_table_that_is_built_at_once_has_each_member_in_its_place() {
    let load = |members: &[Vec<u8>]| {
        let mut loader = SetLoader::new(members.len() as u64, DEFAULT);
        for member in members {
            loader.push(Member::parse(member));
        }
        loader.finish()
    };
    let cases: [(u64, Name, &str); 5] = [
        (17_000, WORD, "table"),
        (60_000, WORD, "table"),
        (60_000, |n| WORD(n).repeat(if n % 50 == 0 { 100 } else { 1 }), "table"),
        (100_000, |n| if n < 50_000 { WORD(n) } else { format!("user:{n}") }, "ordered+table"),
        // The numbered members are too far apart for a sampled batch to show their form.
        (
            150_000,
            |n| if n < 20_000 || n % 4 > 0 { WORD(n) } else { format!("user:{n}") },
            "ordered+table",
        ),
    ];
    for (len, name, layout) in cases {
        let name = |n| name(n).into_bytes();
        let mut members: Vec<_> = (0..len).map(name).collect();
        let mut set = load(&members).unwrap();
        assert_eq!(set.view().layout(), layout);
        let mut model: Model = members.iter().cloned().collect();
        assert_holds(set.view(), &model);
        churn(&mut set, &mut model, 100, 0.5, |rng| name(rng.random_range(0..2 * len)), &DEFAULT);
        // The duplicate is a member of the first table, one in the bulk loader, and one that is in
        // the bulk loader though it has a form.
        for repeated in [5, 16_900, 50_004.min(len - 1)] {
            members.push(name(repeated));
            assert!(load(&members).is_err(), "{repeated} of {len}");
            members.pop();
        }
    }
}
