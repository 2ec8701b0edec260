//! Tests that sets compress members with patterns, and that no answer shows the compression.
//!
//! A *form* is fixed text around a number, as in `user:N`. A *series* holds a large set's members
//! of one form as their numbers. A *stray* has the form of a series but is still stored as text.

use std::collections::BTreeSet;

use rand::prelude::*;

use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::runtime::step_counter;
use crate::engine::set::{Member, Policy, SequenceBuilder, Set, SetLoader};
use crate::engine::test_support::model::{Model, assert_holds, build, check_algebra, scan_step};
use crate::engine::test_support::patterns::*;
use crate::engine::test_support::{DEFAULT, algebra, assert_uniform};

const AS_TEXT: Policy = Policy { compress_strings: false, ..DEFAULT };

fn names(name: Name, numbers: impl IntoIterator<Item = u64>) -> Vec<Vec<u8>> {
    numbers.into_iter().map(|n| name(n).into_bytes()).collect()
}

fn shuffled(mut members: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    members.shuffle(&mut SmallRng::seed_from_u64(1));
    members
}

fn loaded(members: &[Member<'_>]) -> Set {
    let mut loader = SetLoader::new(members.len() as u64, DEFAULT);
    for &member in members {
        loader.push(member);
    }
    loader.finish().unwrap()
}

#[test]
fn a_near_miss_is_a_member_of_its_own() {
    for name in NUMBERED.into_iter().chain([UUID, DIGEST]) {
        for size in [1, 8, 40, 400] {
            let members = names(name, 0..size);
            let mut set = build(&members, &DEFAULT);
            let mut model: Model = members.into_iter().collect();
            let misses: Vec<_> =
                [0, 7, 13].into_iter().flat_map(|n| near_misses(&name(n))).collect();
            for miss in &misses {
                let member = Member::parse(miss);
                let shown = miss.escape_ascii();
                assert_eq!(set.view().contains(member), model.contains(miss), "{shown}");
                assert_eq!(set.clone().remove(member), model.contains(miss), "{shown}");
                let mut with_one = set.clone();
                assert_eq!(with_one.insert(member, &DEFAULT), !model.contains(miss), "{shown}");
                assert!(with_one.view().to_members().contains(&member), "{shown}");
            }
            for miss in misses {
                assert_eq!(set.insert(Member::parse(&miss), &DEFAULT), model.insert(miss));
            }
            assert_holds(set.view(), &model);
        }
    }
}

#[test]
fn numbers_of_every_length_and_every_octet_come_back() {
    let mut numbers: Vec<u64> =
        (0..20).flat_map(|power| 10u64.pow(power) - 1..10u64.pow(power) + 9).collect();
    numbers.extend([u64::MAX, 1 << 63]);
    let rng = &mut SmallRng::seed_from_u64(1);
    numbers.extend((0..5000).map(|_| rng.random::<u64>() >> rng.random_range(0..64)));
    let mut kinds: Vec<Model> = [0, 21, 32]
        .map(|width| numbers.iter().map(|n| format!("n{n:0width$}!").into_bytes()).collect())
        .into();
    let octets =
        (0..256).flat_map(|n| [[n, 0, 9, 10], [99, n, 100, 255], [1, 1, n, 1], [200, 20, 2, n]]);
    kinds.push(octets.map(|[a, b, c, d]| format!("{a}.{b}.{c}.{d}").into_bytes()).collect());
    for model in kinds {
        let set = build(shuffled(model.iter().cloned().collect()), &DEFAULT);
        assert_eq!(set.view().layout(), "ordered");
        assert_holds(set.view(), &model);
    }
}

#[test]
fn no_bytes_pass_for_a_coded_member() {
    // These UUIDs pack into sixteen bytes of 0x00 and of 0xff.
    let uuids = ["00000000-0000-0000-0000-000000000000", "ffffffff-ffff-ffff-ffff-ffffffffffff"];
    let mut model: Model = uuids.map(|uuid| uuid.as_bytes().to_vec()).into();
    for last in 0..=255 {
        for len in [0, 1, 8, 16, 249, 254, 255, 600] {
            for filler in [0, 0xff] {
                model.insert([vec![filler; len], vec![last]].concat());
            }
        }
    }
    assert_holds(build(&model, &DEFAULT).view(), &model);
    for member in model.iter().filter(|member| member.len() < 255) {
        for members in [[member, uuids[0].as_bytes()], [uuids[1].as_bytes(), member]] {
            assert_holds(build(members, &DEFAULT).view(), &members.map(<[u8]>::to_vec).into());
        }
    }
}

#[test]
fn patterns_are_found_when_adding_loading_and_combining() {
    const LEN: u64 = 30_000;
    const EIGHT_FORMS: Name = |n| format!("{}:{}", WORD(n % 8), n / 8);
    const SUFFIXES: Name = |n| format!("{}@host{}.example", n / 3, n % 3);
    const LONG_PREFIX: Name = |n| format!("{}{n}", "long/".repeat(90));
    const SHA1: Name = |n| DIGEST(n * 36 + 3);
    let cases: [(Name, &str, usize); 15] = [
        (USER, "ordered", 1),
        (SKU, "ordered", 2),
        (URL, "ordered", 5),
        (UNSIGNED, "ordered", 11),
        (TOPMOST, "ordered", 1),
        (ADDRESS, "ordered", 6),
        (SUBNET, "ordered", 1),
        (EIGHT_FORMS, "ordered", 3),
        (SUFFIXES, "ordered", 1),
        (LONG_PREFIX, "ordered", 1),
        (|n| VERSION(n + 100), "ordered", 1),
        (ORDER, "ordered", 1),
        (UUID, "table-coded", 26),
        (SHA1, "table-coded", 30),
        (THOUSANDS_OF_FORMS, "table", 26),
    ];
    for (name, layout, bytes_each) in cases {
        for members in [names(name, 0..LEN), shuffled(names(name, 0..LEN))] {
            let as_text = build(&members, &AS_TEXT);
            assert!(matches!(as_text.view().layout(), "table" | "ordered+table"));
            let added = build(&members, &DEFAULT);
            let reloaded = loaded(&added.view().to_members());
            let from_text = loaded(&as_text.view().to_members());
            let renewed = algebra::union(vec![as_text.view()], &DEFAULT);
            let model = members.into_iter().collect();
            for set in [added, reloaded, from_text, renewed] {
                assert_eq!(set.view().layout(), layout, "{}", name(1));
                let size = set.view().heap_size();
                assert!(size <= bytes_each * LEN as usize, "{}: {size}", name(1));
                assert_holds(set.view(), &model);
            }
        }
    }
}

#[test]
fn small_sets_hold_little_more_than_what_differs_and_keep_their_order() {
    const SESSION: Name = |n| format!("session:{}", UUID(n));
    const TWO_FORMS: Name = |n| [USER, ADDRESS][n as usize % 2](n);
    const WITH_WORDS: Name = |n| if n % 10 == 0 { WORD(n) } else { USER(n * 1000) };
    let cases: [(Name, u64, usize); 8] = [
        (UUID, 1, 32),
        (UUID, 30, 512),
        (SESSION, 30, 512),
        (|n| USER(n * 9973), 100, 320),
        (|n| USER(1 << n), 60, 512),
        (ADDRESS, 100, 448),
        (TWO_FORMS, 100, 384),
        (WITH_WORDS, 100, 448),
    ];
    for (name, len, max_bytes) in cases {
        let members = names(name, 0..len);
        let added = build(&members, &DEFAULT);
        let parsed: Vec<_> = members.iter().map(|member| Member::parse(member)).collect();
        for set in [Set::of_distinct(&parsed, &DEFAULT), loaded(&parsed), added] {
            assert_eq!(set.view().layout(), "packed-coded", "{}", name(1));
            assert!(set.view().heap_size() <= max_bytes, "{}: {}", name(1), set.view().heap_size());
            assert_eq!(set.view().to_members(), parsed);
        }
        assert_eq!(build(&members, &AS_TEXT).view().layout(), "packed");
    }
    let few_numbered = |n| if n % 5 < 2 { USER(n) } else { WORD(n) };
    assert_eq!(build((0..100).map(few_numbered), &DEFAULT).view().layout(), "packed");
}

#[test]
fn a_form_that_comes_late_is_taken_up_a_little_at_a_time() {
    const LEN: u64 = 100_000;
    let mut set = build(names(WORD, 0..LEN), &DEFAULT);
    let size_before = set.view().heap_size();
    for member in names(USER, 0..LEN) {
        step_counter::take();
        assert!(set.insert(Member::parse(&member), &DEFAULT));
        assert!(step_counter::take() < 3000);
    }
    assert_eq!(set.view().numbers_len(), LEN as usize);
    assert!(set.view().heap_size() < size_before * 3 / 2);
    assert_holds(set.view(), &names(WORD, 0..LEN).into_iter().chain(names(USER, 0..LEN)).collect());
}

#[test]
fn small_forms_leave_room_for_a_large_one_and_emptied_ones_make_way() {
    let of_day = |day, len| (0..len).map(move |n| format!("{}:{n}", WORD(day)));
    let mut set = build((0..40).flat_map(|day| of_day(day, 200)), &DEFAULT);
    for day in 40..80 {
        for member in of_day(day, 20_000) {
            set.insert(Member::parse(member.as_bytes()), &DEFAULT);
        }
        assert!(set.view().numbers_len() >= 20_000, "day {day}");
        for member in of_day(day, 20_000) {
            assert!(set.remove(Member::parse(member.as_bytes())));
        }
    }
    set.view().check();
}

/// Returns a set in which some `USER` members are strays, because expiry times kept them from
/// moving into their series.
fn with_strays(words: u64, users: u64) -> (Set, Model) {
    let mut members = names(WORD, 0..words);
    let mut set = build(&members, &DEFAULT);
    let mut expiries = MemberExpiries::None;
    expiries.set(set.view(), Member::parse(&members[0]), Some(1));
    for member in shuffled(names(USER, 0..users)) {
        expiries.insert_all(&mut set, &[&member], &DEFAULT, |_| {});
        members.push(member);
    }
    assert!((1..users as usize).contains(&set.view().numbers_len()));
    (set, members.into_iter().collect())
}

/// Returns sets that overlap, and that store their shared members in different ways.
fn overlapping_sets() -> Vec<(Set, Model)> {
    let mixes: [&[(Name, std::ops::Range<u64>)]; 19] = [
        &[(USER, 0..3000)],
        &[(USER, 20..100)],
        &[(USER, 0..60), (WORD, 0..30), (UUID, 0..30)],
        &[(WORD, 0..3000), (USER, 0..100), (ADDRESS, 0..100)],
        &[(UUID, 0..2000), (USER, 2950..3050)],
        &[(USER, 50..400), (UUID, 1000..4000), (ADDRESS, 50..500)],
        &[(SKU, 0..3000), (USER, 1000..2000)],
        &[(ROW, 0..500)],
        &[(COLUMN, 0..500)],
        &[(COLUMN, 3..500), (ROW, 0..500)],
        &[(CROSS, 0..40)],
        &[(VERSION, 0..1000), (ORDER, 0..100)],
        &[(|n| format!("app-1.2.{}.{}", n / 256, n % 256), 0..2000), (ORDER, 50..70)],
        &[(FORTY_FORMS, 0..4000)],
        &[(|n| FORTY_FORMS(n / 8 * 40 + n % 8), 0..2000)],
        &[(|n| FORTY_FORMS(n / 8 * 40 + n % 8 + 6), 0..2000)],
        &[(|n| FORTY_FORMS(n / 8 * 40 + n % 8 + 30), 0..2000)],
        &[(UNSIGNED, 0..2000), (TOPMOST, 0..300)],
        &[(|n| format!("x:{}", 10u64.pow(15) + n), 0..30), (|n| format!("x:{}", hex_id(n)), 0..30)],
    ];
    let mut sets = vec![with_strays(1000, 2000), with_strays(3000, 1500)];
    let mut add = |members: Vec<Vec<u8>>, policy| {
        sets.push((build(&members, policy), members.into_iter().collect()));
    };
    for mix in mixes {
        add(
            mix.iter().flat_map(|(name, numbers)| names(*name, numbers.clone())).collect(),
            &DEFAULT,
        );
    }
    add((0..3000).map(any).collect(), &DEFAULT);
    add((0..2000).map(any).collect(), &AS_TEXT);
    add((1000..4000).map(any).collect(), &Policy { compress_integers: false, ..DEFAULT });
    sets
}

fn hex_id(n: u64) -> String {
    DIGEST(n * 36)
}

#[test]
fn algebra_between_sets_of_different_forms_follows_the_model() {
    let sets = overlapping_sets();
    for left in &sets {
        for right in &sets {
            check_algebra(&[left, right], &DEFAULT);
        }
    }
    let rng = &mut SmallRng::seed_from_u64(1);
    for round in 0..200 {
        let operands: Vec<_> = sets.sample(rng, 3 + round % 4).collect();
        check_algebra(&operands, &[DEFAULT, DEFAULT, AS_TEXT][round % 3]);
    }
    check_algebra(&sets.iter().collect::<Vec<_>>(), &DEFAULT);
}

#[test]
fn counts_hold_where_an_operand_is_too_large_to_convert() {
    const INTEGER: Name = |n| n.to_string();
    let sets = [
        (USER, 0..20, DEFAULT),
        (USER, 1..3, DEFAULT),
        (INTEGER, 0..500, DEFAULT),
        (USER, 0..200, DEFAULT),
        (USER, 10..4000, AS_TEXT),
        (USER, 5..4500, DEFAULT),
    ];
    let sets = sets.map(|(name, numbers, policy)| {
        let members = names(name, numbers);
        (build(&members, &policy), Model::from_iter(members))
    });
    for first in &sets[..4] {
        for second in &sets {
            for third in &sets {
                check_algebra(&[first, second, third], &DEFAULT);
            }
        }
    }
}

#[test]
fn random_samples_are_uniform_and_sequences_exact_over_all_parts_of_a_set() {
    let rng = &mut SmallRng::seed_from_u64(2);
    for (set, _) in overlapping_sets() {
        let picks: Vec<_> = (0..set.len() * 30).map(|_| set.view().random(rng).unwrap()).collect();
        assert_uniform(set.len(), picks.iter().map(|member| member.to_vec()));
        let members = [set.view().to_members(), picks[..200].to_vec()].concat();
        let mut sequence = SequenceBuilder::default();
        for &member in &members {
            sequence.push(member);
        }
        let mut expected = members.into_iter();
        let _ = sequence.finish().resume(|member| {
            assert_eq!(Some(member), expected.next());
            std::ops::ControlFlow::Continue(())
        });
        assert_eq!(expected.next(), None);
    }
}

#[test]
fn a_scan_takes_small_steps_through_numbers_of_any_size() {
    const SNOWFLAKE: Name = |n| format!("tweet:{}", (1 << 60) + (n << 22));
    const ROUND_THE_SIGN: Name = |n| format!("id:{}", (1 << 63) - 10_000 + n);
    for name in [USER, TOPMOST, UNSIGNED, SUBNET, SNOWFLAKE, ROUND_THE_SIGN] {
        let set = build(shuffled(names(name, 0..20_000)), &DEFAULT);
        let mut seen = Vec::new();
        let mut cursor = None;
        while cursor != Some(0) {
            let before = seen.len();
            assert_eq!(set.view().scan_overrun(cursor.unwrap_or(0)), 0);
            cursor = Some(scan_step(&set, cursor.unwrap_or(0), 10, &mut seen));
            assert!((1..=50).contains(&(seen.len() - before)), "{}", name(1));
        }
        assert_eq!(seen.len(), set.len());
    }
}

#[test]
fn a_long_step_of_a_scan_is_predicted() {
    let set = build(names(FAR_APART, 0..100_000), &DEFAULT);
    let mut seen = Vec::new();
    let mut cursor = None;
    while cursor != Some(0) {
        let before = seen.len();
        let overrun = set.view().scan_overrun(cursor.unwrap_or(0));
        cursor = Some(scan_step(&set, cursor.unwrap_or(0), 100, &mut seen));
        assert!(seen.len() - before <= overrun.max(100));
    }
    assert_eq!(seen.into_iter().collect::<BTreeSet<_>>().len(), set.len());
}

#[test]
fn a_scan_returns_what_stays_while_forms_come_and_go() {
    let rng = &mut SmallRng::seed_from_u64(3);
    let kinds = [USER, SKU, ADDRESS, ROW, COLUMN, UUID, WORD, TOPMOST, URL];
    for round in 0..60 {
        // Most kinds have too few members for a series, until others of their kind come and go.
        let staying: Model = (kinds.iter().flat_map(|&name| names(name, 0..20)))
            .chain(names(kinds[round % kinds.len()], 0..600))
            .collect();
        let mut set = build(shuffled(staying.iter().cloned().collect()), &DEFAULT);
        let mut seen = Vec::new();
        let mut cursor = 0;
        for step in 0.. {
            cursor = scan_step(&set, cursor, 10, &mut seen);
            if cursor == 0 {
                break;
            }
            assert!(step < 5_000, "the scan does not end");
            let day = |n| format!("{}/{n}", WORD(step)).into_bytes();
            let passing = match rng.random_range(0..12) {
                0 => names(*kinds.choose(rng).unwrap(), 1000..2000),
                1..4 => (0..1000).map(day).collect(),
                4 if round % 2 == 0 && step < 100 => {
                    set = algebra::union(vec![set.view()], [DEFAULT, AS_TEXT].choose(rng).unwrap());
                    continue;
                }
                _ => continue,
            };
            for member in &passing {
                set.insert(Member::parse(member), &DEFAULT);
            }
            for member in &passing {
                set.remove(Member::parse(member));
            }
        }
        assert_holds(set.view(), &staying);
        assert_eq!(staying, seen.into_iter().collect(), "round {round}");
    }
}

/// Scans `first` for `steps` steps, and then the next set of `later` at each step. The scan must
/// end, and must return all of `staying`.
fn assert_scan_survives(first: &Set, steps: usize, later: &[Set], staying: &Model) {
    let mut seen = Vec::new();
    let mut cursor = 0;
    for set in std::iter::repeat_n(first, steps).chain(later.iter().cycle().take(400)) {
        cursor = scan_step(set, cursor, 50, &mut seen);
        if cursor == 0 {
            break;
        }
    }
    assert_eq!(cursor, 0, "the scan does not end");
    assert!(staying.is_subset(&seen.into_iter().collect()), "after {steps} steps");
}

#[test]
fn a_scan_ends_and_misses_nothing_if_the_set_is_built_anew_for_each_step() {
    let mixed = [names(USER, 0..500), names(UNSIGNED, 0..500), names(WORD, 0..500)].concat();
    let by_form: Vec<_> =
        (0..40).flat_map(|form| names(FORTY_FORMS, (form..8000).step_by(40))).collect();
    for members in [mixed, by_form, names(CROSS, 0..2000)] {
        let built = [build(&members, &DEFAULT), build(members.iter().rev(), &DEFAULT)];
        let united = built.each_ref().map(|set| algebra::union(vec![set.view()], &DEFAULT));
        for steps in [1, 15, 25] {
            let staying = members.iter().cloned().collect();
            assert_scan_survives(&built[0], steps, &built, &staying);
            assert_scan_survives(&united[0], steps, &united, &staying);
        }
    }
}

#[test]
fn a_scan_misses_nothing_in_a_copy_whose_members_have_not_moved_yet() {
    let mut staying = names(WORD, 0..5000);
    let mut set = build(&staying, &DEFAULT);
    while set.view().numbers_len() == 0 {
        let member = USER(staying.len() as u64).into_bytes();
        set.insert(Member::parse(&member), &DEFAULT);
        staying.push(member);
    }
    let copy = [set.clone()];
    for member in names(USER, 0..100) {
        set.insert(Member::parse(&member), &DEFAULT);
    }
    let staying = staying.into_iter().collect();
    for steps in (1..160).step_by(8) {
        assert_scan_survives(&set, steps, &copy, &staying);
    }
}

#[test]
fn series_that_are_tiny_beside_the_table_go_back_into_it() {
    let of_day =
        |day, numbers: std::ops::Range<u64>| numbers.map(move |n| format!("{}:{n}", WORD(day)));
    let mut set = build((0..16).flat_map(|day| of_day(day, 0..40_000)), &DEFAULT);
    assert_eq!(set.view().layout(), "ordered");
    for member in (0..16).flat_map(|day| of_day(day, 3..40_000)) {
        assert!(set.remove(Member::parse(member.as_bytes())));
    }
    let before = set.clone();
    for member in names(USER, 0..100_000) {
        set.insert(Member::parse(&member), &DEFAULT);
    }
    assert!(set.view().numbers_len() >= 100_000);
    set.view().check();
    assert!(before.view().to_members().into_iter().all(|member| set.view().contains(member)));

    // A scan is under way while the members move back into the table.
    let mut set = before.clone();
    let mut words = (0..).map(WORD);
    let mut seen = Vec::new();
    for word in words.by_ref().take(150) {
        set.insert(Member::parse(word.as_bytes()), &DEFAULT);
    }
    let mut cursor = scan_step(&set, 0, 60, &mut seen);
    for word in words.take(20_000) {
        set.insert(Member::parse(word.as_bytes()), &DEFAULT);
    }
    assert_eq!(set.view().layout(), "table");
    while cursor != 0 {
        cursor = scan_step(&set, cursor, 60, &mut seen);
    }
    assert!(before.view().to_members().into_iter().all(|member| seen.contains(&member.to_vec())));
}

#[test]
fn setting_an_expiry_time_does_not_iterate_over_a_wide_cell() {
    let members = shuffled(names(FAR_APART, 0..100_000));
    let set = build(&members, &DEFAULT);
    let mut expiries = MemberExpiries::None;
    for member in &members[10..] {
        step_counter::take();
        expiries.set(set.view(), Member::parse(member), Some(1));
        assert!(step_counter::take() < 2000);
    }
    expiries.view().check(set.view());
}

#[test]
fn a_small_set_that_keeps_its_size_is_not_laid_out_again_and_again() {
    let name = |n| format!("order:{}:line:{}", n / 4, n % 4);
    let mut set = build((0..128).map(name), &DEFAULT);
    for _ in 0..3 {
        step_counter::take();
        set.remove(Member::parse(name(127).as_bytes()));
        set.insert(Member::parse(name(127).as_bytes()), &DEFAULT);
        assert!(step_counter::take() <= 2 * 128);
    }
}

#[test]
fn members_with_expiry_times_go_into_series_too() {
    let mut set = Set::default();
    let mut expiries = MemberExpiries::None;
    for (at, member) in (0..).zip(names(USER, 0..20_000)) {
        expiries.insert_all(&mut set, &[&member], &DEFAULT, |_| {});
        expiries.set(set.view(), Member::parse(&member), Some(at));
    }
    assert_eq!(set.view().layout(), "ordered");
    let live_view = LiveView::new(set.view(), expiries.view(), 99);
    assert!(live_view.expired_members().map(Member::to_vec).eq(names(USER, 0..100)));
    assert!(live_view.heap_size() < 20_000 * 18, "{}", live_view.heap_size());
}

#[test]
fn a_union_of_many_small_sets_follows_the_model() {
    let sets: Vec<_> = (0..1500)
        .map(|key| {
            let order = move |n| format!("order:{key}:item:{n}").into_bytes();
            let members = match key % 3 {
                0 => (0..5).map(order).collect(),
                1 => names(USER, key * 7..key * 7 + 20),
                _ => (key..key + 9).map(any).collect(),
            };
            (build(&members, &DEFAULT), members.into_iter().collect::<Model>())
        })
        .collect();
    let united = algebra::union(sets.iter().map(|(set, _)| set.view()).collect(), &DEFAULT);
    assert_holds(united.view(), &sets.into_iter().flat_map(|(_, model)| model).collect());
}
