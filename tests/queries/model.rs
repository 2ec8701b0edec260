//! Tests random set expressions over every layout against a model of sorted lists.

use std::collections::BTreeSet;

use rand::prelude::*;
use setd::internal::parse_integer;

use crate::support::Ask;
use crate::support::memory::Node;
use crate::support::patterns::*;

type Bytes = Vec<u8>;
/// A set in the model: the ascending ranks of its members among the members of all sets.
type Ranks = Vec<u32>;

/// A member that sorts as the option `ASC` does.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Ranked {
    Integer(i64),
    Text(Bytes),
}

impl Ranked {
    fn of(member: &[u8]) -> Self {
        parse_integer(member).map_or_else(|| Self::Text(member.to_vec()), Self::Integer)
    }

    fn bytes(&self) -> Bytes {
        match self {
            Self::Integer(value) => value.to_string().into_bytes(),
            Self::Text(text) => text.clone(),
        }
    }
}

/// Runs a command, and returns the texts of all numbers and strings in its reply.
fn call(node: &mut Node, words: &[Bytes]) -> Vec<Bytes> {
    let mut input = Vec::new();
    setd::internal::encode_request(&mut input, words);
    node.feed(node.client, &mut input);
    while !input.is_empty() {
        node.run_tasks();
        node.feed(node.client, &mut input);
    }
    let output = node.take_output(node.client, usize::MAX);
    let mut rest = &output[..];
    let mut items = Vec::new();
    while let Some(end) = rest.iter().position(|&byte| byte == b'\r') {
        let line = &rest[..end];
        rest = &rest[end + 2..];
        match line[0] {
            b'$' => {
                let len = parse_integer(&line[1..]).unwrap() as usize;
                items.push(rest[..len].to_vec());
                rest = &rest[len + 2..];
            }
            b'*' => assert!(items.is_empty()),
            b':' | b'+' => items.push(line[1..].to_vec()),
            _ => panic!("{}", line.escape_ascii()),
        }
    }
    items
}

fn words(text: &str) -> Vec<Bytes> {
    text.split_whitespace().map(Bytes::from).collect()
}

/// The sets of one test, both in a node and as the live members that each should have.
struct Sets {
    node: Node,
    live: Vec<BTreeSet<Bytes>>,
    rng: StdRng,
}

impl Sets {
    fn new(flags: &str, seed: u64) -> Self {
        let mut node = Node::new(flags);
        node.hold_tasks();
        // The first key does not exist, so its set is empty.
        Self { node, live: vec![BTreeSet::new()], rng: StdRng::seed_from_u64(seed) }
    }

    /// Adds a new set with about `len` of the members that `name` gives for `0..range`.
    fn add<M: Into<Bytes>>(&mut self, len: usize, range: u64, name: impl Fn(u64) -> M) {
        self.live.push(BTreeSet::new());
        self.extend(len, range, name);
    }

    /// Adds about `len` more members to the latest set.
    fn extend<M: Into<Bytes>>(&mut self, len: usize, range: u64, name: impl Fn(u64) -> M) {
        let members: Vec<_> =
            (0..len).map(|_| name(self.rng.random_range(0..range)).into()).collect();
        self.change("SADD", "", &members);
        self.live.last_mut().unwrap().extend(members);
    }

    /// Makes a `share` of the latest set's members expire before the queries begin.
    fn expire(&mut self, share: f64) {
        let all = std::mem::take(self.live.last_mut().unwrap());
        let (expired, live): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|_| self.rng.random_bool(share));
        self.change("SPEXPIRE", &format!("10 MEMBERS {}", expired.len()), &expired);
        *self.live.last_mut().unwrap() = live.into_iter().collect();
    }

    fn change(&mut self, command: &str, options: &str, members: &[Bytes]) {
        let head = words(&format!("{command} k{} {options}", self.live.len() - 1));
        call(&mut self.node, &[&head, members].concat());
    }

    fn layouts(&mut self) -> BTreeSet<String> {
        (1..self.live.len()).map(|key| self.node.ask(&format!("OBJECT LAYOUT k{key}"))).collect()
    }

    fn check(self, queries: usize) {
        self.node.pass(10);
        let all: BTreeSet<_> = self.live.iter().flatten().map(|it| Ranked::of(it)).collect();
        let all: Vec<_> = all.into_iter().collect();
        let ranks_of = |set: &BTreeSet<Bytes>| {
            let mut ranks: Ranks = set.iter().map(|it| rank(&all, it)).collect();
            ranks.sort_unstable();
            ranks
        };
        let sets = self.live.iter().map(ranks_of).collect();
        let mut model = Model { node: self.node, rng: self.rng, all, sets };
        for _ in 0..queries {
            model.check_one();
        }
    }
}

fn rank(all: &[Ranked], member: &[u8]) -> u32 {
    let rank = all.binary_search(&Ranked::of(member));
    rank.unwrap_or_else(|_| panic!("no set has {}", member.escape_ascii())) as u32
}

/// Returns each rank for which `accepts` approves the number of `terms` that hold it.
fn ranks_by_count(terms: &[Ranks], accepts: impl Fn(usize) -> bool) -> Ranks {
    let mut all = terms.concat();
    all.sort();
    all.chunk_by(|a, b| a == b).filter(|same| accepts(same.len())).map(|same| same[0]).collect()
}

struct Model {
    node: Node,
    rng: StdRng,
    all: Vec<Ranked>,
    sets: Vec<Ranks>,
}

impl Model {
    /// Returns a random expression over `keys` with about `operands` operands, and its result.
    fn expression(&mut self, keys: &[usize], operands: usize) -> (String, Ranks) {
        if operands <= 1 {
            let position = self.rng.random_range(0..keys.len());
            return (format!("${}", position + 1), self.sets[keys[position]].clone());
        }
        let count = *[2, 2, 2, 3, 4, operands].choose(&mut self.rng).unwrap();
        let mut texts = Vec::new();
        let mut terms = Vec::new();
        for _ in 0..count {
            let share = self.rng.random_range(0..=2 * operands / count).min(operands - 1);
            let (text, term) = self.expression(keys, share);
            texts.push(text);
            terms.push(term);
        }
        let (sign, result) = match self.rng.random_range(0..9) {
            0 | 1 if count <= 4 => ("&", ranks_by_count(&terms, |found| found == count)),
            0..4 => (" | ", ranks_by_count(&terms, |_| true)),
            4 | 5 => {
                let others = ranks_by_count(&terms[1..], |_| true);
                (
                    "-",
                    terms[0]
                        .iter()
                        .copied()
                        .filter(|it| others.binary_search(it).is_err())
                        .collect(),
                )
            }
            6 => ("^", ranks_by_count(&terms, |found| found % 2 == 1)),
            _ => {
                let least = self.rng.random_range(1..=count.min(6));
                let text = format!("atleast({least}, {})", texts.join(","));
                return (text, ranks_by_count(&terms, |found| found >= least));
            }
        };
        (format!("({})", texts.join(sign)), result)
    }

    fn check_one(&mut self) {
        let key_count = *[2, 3, 4, 6, 40].choose(&mut self.rng).unwrap();
        let keys: Vec<_> =
            (0..key_count).map(|_| self.rng.random_range(0..self.sets.len())).collect();
        let operands = self.rng.random_range(1..=key_count + 2);
        let (text, result) = self.expression(&keys, operands);
        let names: Vec<_> = keys.iter().map(|key| format!("k{key}")).collect();
        let asked =
            [vec![text.clone().into_bytes()], words(&format!("{key_count} {}", names.join(" ")))];
        let asked = asked.concat();
        let what = format!("{text} of {names:?}");

        let limit = *[1, 7, 100, 5000, result.len() + 1].choose(&mut self.rng).unwrap();
        let limited = result.len().min(limit);
        let number = |count: usize| [count.to_string().into_bytes()];
        assert_eq!(self.ask("SQUERYCARD", &asked, ""), number(result.len()), "{what}");
        let count = self.ask("SQUERYCARD", &asked, &format!("LIMIT {limit}"));
        assert_eq!(count, number(limited), "{what} LIMIT {limit}");
        for options in [format!("LIMIT {limit}"), format!("RANDOM {limit}")] {
            let some = self.ask("SQUERY", &asked, &options);
            let some: BTreeSet<_> = self.ranks(&some).into_iter().collect();
            assert_eq!(some.len(), limited, "{what} {options}");
            assert!(some.iter().all(|it| result.binary_search(it).is_ok()), "{what} {options}");
        }
        for direction in ["ASC", "DESC"] {
            self.check_page(&asked, &result, direction, limit, &what);
        }
        let highest = text.split('$').map(number_at).max();
        self.check_facets(&asked, &keys[highest.unwrap()..], &result, &what);
        let whole = match self.rng.random_range(0..3) {
            0 => self.ask("SQUERY", &asked, "LIMIT 0"),
            1 => self.ask("SQUERY", &asked, "DESC"),
            _ => {
                assert_eq!(
                    self.ask("SQUERYSTORE result", &asked, ""),
                    number(result.len()),
                    "{what}"
                );
                for item in self.node.executor.databases()[0].key_records() {
                    if item.key == b"result" {
                        item.live_view.stored().check();
                    }
                }
                self.ask("SMEMBERS result", &[], "")
            }
        };
        let mut whole = self.ranks(&whole);
        whole.sort_unstable();
        assert!(whole == result, "{what}");
    }

    fn check_page(
        &mut self,
        asked: &[Bytes],
        result: &Ranks,
        direction: &str,
        limit: usize,
        what: &str,
    ) {
        let near = result.choose(&mut self.rng).map_or(0, |&rank| rank as usize);
        let member = self.all[near].bytes();
        let after = match self.rng.random_range(0..8) {
            0 => None,
            1 => Some(member[..self.rng.random_range(0..=member.len())].to_vec()),
            2 => Some([&member[..], &[*b"\0.5:\xff".choose(&mut self.rng).unwrap()]].concat()),
            3 => Some(self.all.choose(&mut self.rng).unwrap().bytes()),
            4 => Some([i64::MIN, i64::MAX].choose(&mut self.rng).unwrap().to_string().into_bytes()),
            _ => Some(member),
        };
        let mut expected = result.clone();
        if let Some(start) = after.as_deref().map(Ranked::of) {
            let wanted = if direction == "ASC" { 1 } else { -1 };
            expected.retain(|&rank| self.all[rank as usize].cmp(&start) as i8 == wanted);
        }
        if direction == "DESC" {
            expected.reverse();
        }
        expected.truncate(limit);
        let mut request = [asked, &words(&format!("{direction} LIMIT {limit}"))].concat();
        request.extend(after.iter().flat_map(|after| [b"AFTER".to_vec(), after.clone()]));
        let page = self.ask("SQUERY", &request, "");
        let after = after.map(|after| after.escape_ascii().to_string());
        assert!(self.ranks(&page) == expected, "{what} {direction} AFTER {after:?} LIMIT {limit}");
    }

    fn check_facets(&mut self, asked: &[Bytes], facets: &[usize], result: &Ranks, what: &str) {
        let mut expected = String::new();
        for &facet in facets {
            let shared = self.sets[facet].iter().filter(|it| result.binary_search(it).is_ok());
            expected += &format!("k{facet} {} ", shared.count());
        }
        assert_eq!(self.ask("SQUERYFACETS", asked, ""), words(&expected), "{what}");
    }

    fn ask(&mut self, command: &str, asked: &[Bytes], options: &str) -> Vec<Bytes> {
        call(&mut self.node, &[&words(command), asked, &words(options)].concat())
    }

    fn ranks(&self, members: &[Bytes]) -> Ranks {
        members.iter().map(|member| rank(&self.all, member)).collect()
    }
}

/// Returns the number at the start of `text`, or 0 if there is none.
fn number_at(text: &str) -> usize {
    text.split(|it: char| !it.is_ascii_digit()).next().unwrap().parse().unwrap_or(0)
}

const INTEGER: Name = |n| n.to_string();
const ROUND_ZERO: Name = |n| (n as i64 - 70_000).to_string();
const SPARSE: Name = |n| ((n + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64).to_string();
const SPACED: Name = |n| (n * 900).to_string();
const AT_THE_ENDS: Name =
    |n| [i64::MIN + n as i64 / 2, i64::MAX - n as i64 / 2][n as usize % 2].to_string();

#[test]
fn integers_of_every_density() {
    let mut sets = Sets::new("", 1);
    for (len, range) in [(3, 50), (400, 2000), (900, 9000), (9000, 12_000), (25_000, 140_000)] {
        sets.add(len, range, INTEGER);
        sets.add(len, range + 70_000, ROUND_ZERO);
        sets.add(len.min(6000), range.min(9000), SPARSE);
        sets.add(len.min(3000), range, SPACED);
    }
    for len in [20, 1500, 12_000] {
        sets.add(len, 14_000, AT_THE_ENDS);
        sets.extend(len / 4, 9000, SPARSE);
        sets.extend(len / 2, 140_000, INTEGER);
    }
    assert_eq!(sets.layouts(), ["int16", "int32", "int64", "ordered"].map(String::from).into());
    sets.check(500);
}

#[test]
fn tables_of_every_size() {
    let mut sets = Sets::new("", 2);
    for (len, range) in
        [(2, 20), (60, 200), (300, 500), (1300, 9000), (5000, 9000), (14_000, 20_000)]
    {
        sets.add(len, range, WORD);
        sets.add(len * 2 / 3, range, WORD);
        sets.add(len / 2, range, UUID);
        sets.extend(len / 2, range, WORD);
        sets.extend(3, 9, |n| WORD(n).repeat(200));
    }
    sets.add(20, 200, WORD);
    sets.add(20, 200, UUID);
    assert!(
        sets.layouts().is_superset(
            &["packed", "packed-coded", "table", "table-coded"].map(String::from).into()
        )
    );
    sets.check(400);
}

#[test]
fn numbers_in_every_form() {
    for (seed, name) in (0..).zip(NUMBERED) {
        let mut sets = Sets::new("", seed);
        for (len, range) in [(40, 300), (700, 1200), (3000, 12_000), (9000, 12_000)] {
            sets.add(len, range, name);
        }
        // These numbered members come before their series exists, so they stay stored as text.
        sets.add(3000, 3000, WORD);
        sets.extend(300, 1200, name);
        sets.add(500, 1200, CROSS);
        sets.extend(500, 1200, name);
        sets.add(60, 60, |n| near_misses(&name(n % 3)).swap_remove(n as usize));
        sets.check(50);
    }
}

/// Adds sets with members of all kinds.
fn add_mixed(sets: &mut Sets) {
    for (len, range) in [(5, 60), (100, 400), (1500, 4000), (6000, 9000)] {
        sets.add(len, range, any);
        sets.add(len, range, USER);
        sets.extend(len, range, INTEGER);
        sets.extend(len / 8 + 1, range, WORD);
        sets.add(len, range, FORTY_FORMS);
        sets.add(len, range, INTEGER);
    }
    sets.add(400, 500, INTEGER);
    sets.add(20, 30, USER);
    sets.add(4000, 6000, WORD);
    sets.extend(2500, 4000, USER);
    sets.add(3000, 6000, |n| FORTY_FORMS(n / 12 * 40 + n % 12));
    sets.add(3000, 6000, |n| FORTY_FORMS(n / 12 * 40 + 8 + n % 12));
}

#[test]
fn mixed_sets_on_the_executor_and_in_jobs() {
    for (seed, threshold) in [(1, 1_000_000), (2, 30), (3, 0)] {
        let mut sets =
            Sets::new(&format!("--worker-threshold {threshold} --worker-threads 2"), seed);
        add_mixed(&mut sets);
        assert!(sets.layouts().contains("ordered+table-coded"));
        sets.check(150);
    }
}

#[test]
fn sets_from_before_a_change_of_compression() {
    for (seed, last) in (0..).zip([["yes", "yes"], ["no", "yes"], ["yes", "no"], ["no", "no"]]) {
        let mut sets = Sets::new("--set-max-listpack-entries 300", seed);
        for [integers, strings] in [["yes", "yes"], ["no", "yes"], ["yes", "no"], last] {
            sets.node.expect(&format!(
                "CONFIG SET set-compress-integers {integers} set-compress-strings {strings}"
            ));
            sets.add(250, 900, any);
            sets.add(2000, 3000, any);
            sets.extend(1000, 3000, INTEGER);
            sets.extend(1000, 3000, USER);
        }
        sets.check(60);
    }
}

#[test]
fn expired_members() {
    let mut sets = Sets::new("--worker-threads 0", 7);
    for share in [0.02f64, 0.5, 0.9, 0.995] {
        for (len, range) in [(120, 200), (480, 900), (7000, 9000)] {
            for name in [INTEGER, USER, WORD] {
                sets.add(len, range, name);
                sets.extend(len / 20, range, any);
                sets.expire(share.max(10.0 / len as f64));
            }
        }
    }
    sets.add(6000, 9000, INTEGER);
    sets.add(6000, 9000, USER);
    sets.add(6000, 9000, WORD);
    sets.check(400);
}

#[test]
fn a_count_of_strings_is_the_same_on_several_cores() {
    let mut node = Node::new("--worker-threads 3");
    node.hold_tasks();
    let keys: Vec<_> = (1..=7).map(|step| format!("k{step}")).collect();
    for (step, key) in (1..).zip(&keys) {
        crate::add(&mut node, key, (0..330_000).step_by(step).map(WORD));
    }
    let count = |is_in: fn(usize) -> bool| (0..330_000).filter(|&n| is_in(n)).count();
    let in_three = count(|n| (1..=7).filter(|step| n % step == 0).count() >= 3);
    let odd = count(|n| (1..=7).filter(|step| n % step == 0).count() % 2 == 1);
    node.expect(&format!(
        "SQUERYCARD '$1 - ($2 ^ $3)' 7 {keys} => {}
        SQUERYCARD '$1 ^ $2' 7 {keys} => 165000
        SQUERYCARD 'atleast(3, {})' 7 {keys} => {in_three}
        SQUERYCARD '{}' 7 {keys} => {odd}",
        count(|n| (n % 2 == 0) == (n % 3 == 0)),
        crate::chain(1..=7, ","),
        crate::chain(1..=7, "^"),
        keys = keys.join(" "),
    ));
}

#[test]
fn the_card_commands_count_several_large_sets_as_their_stores_do() {
    let mut node = Node::new("");
    for key in 1..=4 {
        for name in [INTEGER, USER, WORD] {
            crate::add(&mut node, &format!("k{key}"), (0..9000).step_by(key).skip(key).map(name));
        }
    }
    for operation in ["SINTER", "SUNION", "SDIFF"] {
        for keys in ["k1 k2 k3", "k2 k4 k3", "k3 k2 k4 k1"] {
            let len: usize = node.ask(&format!("{operation}STORE result {keys}")).parse().unwrap();
            let count = format!("{operation}CARD {} {keys}", keys.split(' ').count());
            node.expect(&format!("{count} => {len}\n{count} LIMIT 3000 => {}", len.min(3000)));
        }
    }
}
