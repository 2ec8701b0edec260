//! Tests of the commands for member expiry against a model, on every layout, with a clock that the
//! test moves.

mod support;

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;
use setd::internal::Hash;
use support::memory::Node;
use support::patterns::{ADDRESS, SKU, USER, UUID, WORD, colliding_names};
use support::{Ask, pipeline, sorted};

type Model = BTreeMap<String, Option<i64>>;

fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}

/// Runs one random write on the set `a`, updates its model, and checks the reply.
fn write(node: &mut Node, [a, b]: &mut [Model; 2], members: &[String], rng: &mut StdRng) {
    let (named, at) = (
        format!("MEMBERS {} {}", members.len(), list(members)),
        node.time.get() + rng.random_range(1..60),
    );
    let (command, reply) = match rng.random_range(0..9) {
        0 => {
            let new = members.iter().filter(|&member| {
                !a.contains_key(member) && a.insert(member.clone(), None).is_none()
            });
            (format!("SADD a {}", list(members)), new.count().to_string())
        }
        1..=3 => {
            let condition = *["", "", "MNX", "MXX"].choose(rng).unwrap();
            let holds = condition.is_empty()
                || members.iter().all(|member| a.contains_key(member) == (condition == "MXX"));
            a.extend(members.iter().filter(|_| holds).map(|member| (member.clone(), Some(at))));
            (format!("SADDEX a {condition} PXAT {at} {named}"), u8::from(holds).to_string())
        }
        4 => {
            let replies = members.iter().map(|member| match a.get_mut(member) {
                Some(expiry_time) if expiry_time.is_none_or(|old| at < old) => {
                    *expiry_time = Some(at);
                    1
                }
                present => present.map_or(-2, |_| 0),
            });
            (format!("SPEXPIREAT a {at} LT {named}"), format!("[{}]", list(replies)))
        }
        5 => {
            let replies = members.iter().map(|member| {
                a.get_mut(member).map_or(-2, |expiry_time| expiry_time.take().map_or(-1, |_| 1))
            });
            (format!("SPERSIST a {named}"), format!("[{}]", list(replies)))
        }
        6 => (
            format!("SREM a {}", list(members)),
            members.iter().filter_map(|member| a.remove(member)).count().to_string(),
        ),
        7 => {
            let moved = a.remove_entry(&members[0]);
            b.extend(moved.clone());
            (format!("SMOVE a b {}", members[0]), u8::from(moved.is_some()).to_string())
        }
        _ => {
            b.clone_from(a);
            (
                "EVAL \"redis.call('DEL','b') return redis.call('COPY','a','b')\" 0".to_owned(),
                u8::from(!a.is_empty()).to_string(),
            )
        }
    };
    node.expect(&format!("{command} => {reply}"));
}

fn read(node: &mut Node, [a, b]: &mut [Model; 2], members: &[String], rng: &mut StdRng) {
    let [left, right] = [&*a, &*b].map(|set| set.keys().cloned().collect::<BTreeSet<_>>());
    let mut assert_lists = |command: &str, expected: BTreeSet<String>| {
        assert_eq!(sorted(&node.ask(command)), Vec::from_iter(expected))
    };
    match rng.random_range(0..14) {
        0 => assert_lists("SMEMBERS a", left),
        1 => assert_lists("SUNION a b", &left | &right),
        2 => assert_lists("SDIFF b a", &right - &left),
        3 => assert_lists("SRANDMEMBER b 1000000", right),
        4 => assert_eq!(sorted(&node.ask("SSCAN a 0 COUNT 1000000")[3..]), Vec::from_iter(left)),
        5 => node.expect(&format!("SINTERCARD 2 a b => {}", (&left & &right).len())),
        6 => {
            let popped = node.ask("SPOP a");
            assert!(a.remove(&popped).is_some() || (left.is_empty() && popped == "nil"));
        }
        _ => node.expect(&format!(
            "DBSIZE => {}\nSCARD a => {}\nEXISTS b => {}\nSMISMEMBER a {named} => [{}]\nSPEXPIRETIME b MEMBERS {} {named} => [{}]",
            u8::from(!a.is_empty()) + u8::from(!b.is_empty()),
            a.len(),
            u8::from(!b.is_empty()),
            list(members.iter().map(|member| u8::from(a.contains_key(member)))),
            members.len(),
            list(members.iter().map(|member| b.get(member).map_or(-2, |expiry_time| expiry_time.unwrap_or(-1)))),
            named = list(members),
        )),
    }
}

#[test]
fn every_layout_follows_the_model() {
    type Shape = (&'static str, &'static str, usize, fn(usize) -> String);
    let shapes: [Shape; 10] = [
        ("int16", "", 12, |n| n.to_string()),
        ("packed", "", 12, |n| WORD(n as u64)),
        ("packed", "--set-max-listpack-entries 128", 100, |n| WORD(n as u64)),
        ("table", "", 3000, |n| WORD(n as u64)),
        ("ordered", "", 3000, |n| (n * 977).to_string()),
        ("ordered+table", "", 3000, |n| [n.to_string(), WORD(n as u64)][n % 2].clone()),
        ("packed-coded", "", 12, |n| USER(n as u64)),
        ("ordered", "", 3000, |n| SKU(n as u64)),
        ("table-coded", "", 3000, |n| UUID(n as u64)),
        ("ordered+table-coded", "", 3000, |n| [USER, UUID, ADDRESS][n % 3](n as u64)),
    ];
    for (seed, (layout, flags, universe, member)) in shapes.into_iter().enumerate() {
        let (rng, mut node, mut sets) = (
            &mut StdRng::seed_from_u64(seed as u64),
            Node::new(flags),
            [Model::new(), Model::new()],
        );
        let mut layouts = BTreeSet::new();
        for _ in 0..1000 {
            let count = *[1, 2, 5, universe / 2].choose(rng).unwrap();
            let members: Vec<_> =
                (0..count).map(|_| member(rng.random_range(0..universe))).collect();
            write(&mut node, &mut sets, &members, rng);
            layouts.insert(node.ask("OBJECT LAYOUT a"));
            node.pass(*[0, 0, 1, 3, 25].choose(rng).unwrap());
            if rng.random_bool(0.1) {
                node.settle();
            }
            sets.iter_mut().for_each(|set| {
                set.retain(|_, expiry_time| expiry_time.is_none_or(|at| at > node.time.get()))
            });
            read(&mut node, &mut sets, &members, rng);
            if rng.random_bool(0.05) {
                node.executor.check_data();
            }
        }
        assert!(layouts.contains(layout), "{layouts:?}");
    }
}

#[test]
fn untouched_sets_are_reclaimed_in_short_turns() {
    let mut node = Node::new("");
    node.expect(&format!(
        "SADDEX k PX 10 MEMBERS 100000 {}\nSADD k stays\nSADDEX gone PX 10 MEMBERS 1 a",
        list(0..100_000)
    ));
    node.pass(10);
    assert!(node.executor.tick().is_zero());
    assert!(node.info_number("expired_subkeys") < 50_000);
    node.settle();
    assert_eq!(
        [node.info("expired_subkeys"), node.info("db0")],
        ["100001", "keys=1,expires=0,avg_ttl=0,subexpiry=0"]
    );
    assert!(node.ask("MEMORY USAGE k").parse::<u32>().unwrap() < 1000);
}

#[test]
fn expiry_times_travel_with_keys_and_not_with_results() {
    Node::new("").expect(
        "SADDEX k EX 100 MEMBERS 2 a b
        SADD k a c => 1
        SADDEX k KEEPTTL MEMBERS 1 a
        SADDEX k MEMBERS 1 b
        RENAME k j
        MOVE j 1
        SELECT 1
        EVAL \"return redis.call('RESTORE', 'k', 0, redis.call('DUMP', 'j'))\" 0 => OK
        STTL k MEMBERS 4 a b c d => [100 -1 -1 -2]
        SUNIONSTORE k k
        STTL k MEMBERS 1 a => [-1]
        SEXPIRE j 0 MEMBERS 4 a b c d => [2 2 2 -2]
        EXISTS j => 0",
    );
}

#[test]
fn xx_tells_a_missing_set_from_a_missing_member() {
    let mut node = Node::new("");
    node.expect(
        "SADDEX k PX 10 MEMBERS 1 a
        SISMEMBER k a XX => 1
        SISMEMBER k b xx => 0
        SISMEMBER absent a XX => -1
        SISMEMBER absent a => 0
        SISMEMBER k a NX => -ERR wrong number of arguments for 'sismember' command
        SISMEMBER k a XX XX => -ERR wrong number of arguments for 'sismember' command
        SISMEMBER k => -ERR wrong number of arguments for 'sismember' command",
    );
    node.pass(10);
    node.expect("SISMEMBER k a XX => -1");
}

#[test]
fn commands_on_all_keys_skip_expired_keys() {
    let rng = &mut StdRng::seed_from_u64(7);
    let mut node = Node::new("");
    // The model holds each key's own expiry time, and that of its member.
    let mut model = BTreeMap::<String, [Option<i64>; 2]>::new();
    for persistent_share in [0.5, 0.01, 0.0, 0.9, 0.02] {
        for _ in 0..12_000 {
            let key = format!("k{}", rng.random_range(0..3000));
            let [own, of_member] = [(); 2].map(|()| node.time.get() + rng.random_range(1..100));
            let (command, ends) = match rng.random_range(0..4) {
                _ if rng.random_bool(persistent_share) => (String::new(), [None, None]),
                0 => (format!("PEXPIREAT {key} {own}"), [Some(own + 1), None]),
                1 => (format!("SPEXPIREAT {key} {of_member} MEMBERS 1 a"), [None, Some(of_member)]),
                _ => (
                    format!("PEXPIREAT {key} {own}\nSADDEX {key} PXAT {of_member} MEMBERS 1 a"),
                    [Some(own + 1), Some(of_member)],
                ),
            };
            node.expect(&format!("DEL {key}\nSADD {key} a\n{command}"));
            model.insert(key, ends);
        }
        for role in ["REPLICAOF primary 1", "REPLICAOF NO ONE"].repeat(6) {
            node.expect(role);
            node.pass(9);
            model.retain(|_, ends| ends.iter().flatten().all(|&end| end > node.time.get()));
            node.expect(&format!("DBSIZE => {}", model.len()));
            assert!(sorted(&node.ask("KEYS *")).iter().eq(model.keys()));
            for _ in 0..20 {
                let key = node.ask("RANDOMKEY");
                assert!(model.contains_key(&key) || (model.is_empty() && key == "nil"));
            }
            node.executor.check_data();
        }
        node.settle();
        node.executor.check_data();
        assert!(
            model.is_empty() || node.info("db0").starts_with(&format!("keys={},", model.len()))
        );
    }
}

#[test]
fn keys_with_one_handle_and_one_expiry_time_are_all_listed_and_removed() {
    let mut node = Node::new("");
    for key in 0..1000 {
        node.expect(&format!("SADDEX {key} PX 10 MEMBERS 1 a"));
    }
    let mut colliding: Vec<_> = colliding_names(|name| Hash::of(name).handle().0);
    colliding.sort();
    for key in &colliding {
        node.expect(&format!("SADDEX {key} PX 20 MEMBERS 1 a"));
    }
    node.pass(10);
    assert_eq!(sorted(&node.ask("KEYS *")), colliding);
    node.pass(10);
    node.settle();
    assert_eq!(node.info_number("expired_subkeys"), 1000 + colliding.len());
}

/// Each turn of the writer lasts a millisecond, and is followed by just one short slice of active
/// expiry.
#[test]
fn no_rate_of_new_expiry_times_outruns_their_removal() {
    const TURNS: usize = 250;
    let many = format!("MEMBERS 600 {}", list(0..600));
    let ways = [
        ("SADDEX k# PX 5 MEMBERS 1 a".to_owned(), 600),
        ("SADDEX one PX 5 MEMBERS 1 m#".to_owned(), 600),
        ("SADD k# a\nPEXPIRE k# 5".to_owned(), 600),
        ("SADD one m#\nSPEXPIRE one 5 MEMBERS 1 m#".to_owned(), 600),
        (format!("MULTI\nSADD k# stays\nSADDEX k# PX 5 {many}\nEXEC"), 1),
        ("EVAL \"for n = 1, 600 do redis.call('SADDEX', n .. 'k#', 'PX', 5, 'MEMBERS', 1, 'a') end\" 0".to_owned(), 1),
        (format!("SADD k# stays\nSADDEX k# PX 5 {many}\nCOPY k# copy#\nDEL k#"), 1),
    ];
    for (way, repeats) in ways {
        let mut node = Node::new("");
        let (writer, mut number) = (node.connect(), 0);
        node.expect("SADD one stays");
        for turn in 1..=TURNS {
            let mut commands = Vec::new();
            for _ in 0..repeats {
                number += 1;
                commands.extend(way.lines().map(|line| line.replace('#', &number.to_string())));
            }
            let mut input = pipeline(commands);
            while !input.is_empty() {
                node.feed(writer, &mut input);
                node.executor.tick();
                assert!(!node.drain(writer).contains('-'));
                assert!(!node.is_held(node.client));
            }
            node.pass(1);
            let removed = node.info_number("expired_keys") + node.info_number("expired_subkeys");
            assert!(turn * 600 - removed < 100 * 600, "{way:.40}: {removed} after {turn} ms");
        }
    }
}

#[test]
fn a_small_expiry_backlog_is_not_queued_behind_a_large_one() {
    let mut node = Node::new("");
    let (large, small) = (node.connect(), node.connect());
    node.expect(&format!(
        "SADD due stays\nSADDEX due PX 10 MEMBERS 200000 {}\nSADDEX late EX 99 MEMBERS 50000 {}",
        list(0..200_000),
        list(0..50_000)
    ));
    node.pass(100);
    node.executor.tick();
    assert_eq!(node.ask_as(large, "COPY late copy"), "1");
    assert_eq!(node.ask_as(small, "SADDEX k EX 99 MEMBERS 1 a"), "1");
    assert!(node.is_held(large) && node.is_held(small));
    node.executor.tick();
    assert!(node.is_held(large) && !node.is_held(small));
    node.settle();
    assert!(!node.is_held(large));
}

#[test]
fn saddex_can_answer_whether_anything_changed() {
    for (flags, unchanged) in [("", 1), ("--saddex-reply changed", 0)] {
        Node::new(flags).expect(&format!(
            "SADDEX k MEMBERS 2 a b => 1
            SADDEX k MEMBERS 2 a b => {unchanged}
            SADDEX k MXX KEEPTTL MEMBERS 1 a => {unchanged}
            SADDEX k EX 100 MEMBERS 1 a => 1
            SADDEX k EX 200 MEMBERS 1 a => 1
            SADDEX k KEEPTTL MEMBERS 1 a => {unchanged}
            SADDEX k KEEPTTL MEMBERS 2 a c => 1
            SADDEX k MEMBERS 1 a => 1
            SADDEX k PXAT 1 MEMBERS 1 absent => {unchanged}
            SADDEX missing PXAT 1 MEMBERS 1 a => {unchanged}
            SADDEX k PXAT 1 MEMBERS 2 absent a => 1
            SADDEX k MNX MEMBERS 1 b => 0
            SCARD k => 2"
        ));
    }
}
