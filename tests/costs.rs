//! Tests how each command's cost grows, by running it at one size and at ten times that size. Cost
//! is counted in the engine's *steps* (lookups, members visited, memory allocated), so no clock is
//! involved.

mod support;

use std::collections::BTreeSet;

use support::memory::{Node, START};
use support::{Ask, request, show_replies, sorted};

/// How the cost of a command may grow with the size of the big set.
#[derive(Clone, Copy, PartialEq)]
enum Growth {
    None,
    /// The cost may grow with the number of live members.
    Live,
    /// Like `Live`, but the cost must not grow for integers in the ordered layout.
    LiveUnlessOrdered,
}

/// Commands on sets, with the growth that each is allowed. `big` and `twin` are equal, and `small`
/// has ten of their members. `#` stands for a member of each, `@` for twenty members, and `many`
/// for thirty small sets.
const ON_SETS: &[(&str, Growth)] = &[
    ("SCARD big", Growth::None),
    ("SISMEMBER big # XX", Growth::None),
    ("SMISMEMBER big @", Growth::None),
    ("SRANDMEMBER big", Growth::None),
    ("SRANDMEMBER big 5", Growth::None),
    ("SRANDMEMBER big -20", Growth::None),
    ("SSCAN big 0", Growth::None),
    ("SSCAN big 0 COUNT 1000000", Growth::Live),
    ("SMEMBERS big", Growth::Live),
    ("SINTER small big", Growth::None),
    ("SINTER big twin small", Growth::None),
    ("SINTER big twin", Growth::Live),
    ("SINTERCARD 2 big small", Growth::None),
    ("SINTERCARD 1 big", Growth::None),
    ("SINTERCARD 2 big twin", Growth::Live),
    ("SINTERCARD 2 big twin LIMIT 5", Growth::None),
    ("SDIFF small big", Growth::None),
    ("SDIFF small big twin many", Growth::None),
    ("SDIFF big small", Growth::Live),
    ("SDIFF big twin many", Growth::Live),
    ("SDIFFCARD 2 big small", Growth::None),
    ("SDIFFCARD 2 small big LIMIT 3", Growth::None),
    ("SDIFFCARD 31 big many LIMIT 5", Growth::None),
    ("SDIFFCARD 32 big twin many", Growth::Live),
    ("SUNION big twin many", Growth::Live),
    ("SUNIONCARD 2 big small", Growth::None),
    ("SUNIONCARD 31 many big", Growth::None),
    ("SUNIONCARD 2 big twin LIMIT 5", Growth::None),
    ("SUNIONCARD 2 big twin", Growth::Live),
    ("SQUERY '$1 & ($2 | $3)' 3 small big twin", Growth::None),
    ("SQUERY 'atleast(2, $1, $2, $3) ^ $1' 3 big small s7 ASC", Growth::Live),
    ("SQUERY 'atleast(2, $1, $2, $3) - $2' 3 big small s7 DESC LIMIT 5", Growth::None),
    ("SQUERY '($1 & $2) - $3' 3 big twin small LIMIT 5", Growth::None),
    ("SQUERY '($1 & $2) | $3' 3 big twin small DESC LIMIT 5", Growth::LiveUnlessOrdered),
    ("SQUERY '($1 | $2) - $3' 3 big twin small RANDOM 2", Growth::None),
    ("SQUERYCARD '$1 - ($2 ^ $3)' 3 small big twin", Growth::None),
    ("SQUERYCARD '$1 ^ $2' 2 big twin", Growth::Live),
    ("SQUERYCARD '$1 ^ $2' 2 big small LIMIT 5", Growth::None),
    ("SQUERYFACETS $1 32 small big many", Growth::None),
    ("SQUERYFACETS '$1 | $2' 4 big twin small s7", Growth::None),
    ("SQUERYFACETS '$1 - $2' 3 big small twin", Growth::Live),
    ("SORT_RO big ALPHA", Growth::Live),
    ("SORT_RO big BY nosort LIMIT 2 5", Growth::None),
    ("SORT_RO big DESC LIMIT 0 10", Growth::LiveUnlessOrdered),
    ("STTL big MEMBERS 1 #", Growth::None),
    ("SPTTL big MEMBERS 20 @", Growth::None),
    ("SEXPIRETIME big MEMBERS 1 #", Growth::None),
    ("SPEXPIRETIME big MEMBERS 1 #", Growth::None),
    ("EXISTS big", Growth::None),
    ("TOUCH big", Growth::None),
    ("TYPE big", Growth::None),
    ("TTL big", Growth::None),
    ("PTTL big", Growth::None),
    ("EXPIRETIME big", Growth::None),
    ("PEXPIRETIME big", Growth::None),
    ("OBJECT ENCODING big", Growth::None),
    ("MEMORY USAGE big", Growth::Live),
    ("DUMP big", Growth::Live),
    ("WATCH big; MULTI; SCARD big; EXEC", Growth::None),
    ("DBSIZE", Growth::None),
    ("RANDOMKEY", Growth::None),
    ("KEYS *", Growth::None),
];

const WRITES_ON_SETS: &[(&str, Growth)] = &[
    ("SADD big @ new", Growth::None),
    ("SREM big @", Growth::None),
    ("SMOVE big twin #", Growth::None),
    ("SPOP big", Growth::None),
    ("SPOP big 5", Growth::None),
    ("SPOP big 1000000", Growth::Live),
    ("SADDEX big EX 100 MEMBERS 21 @ new", Growth::None),
    ("SEXPIRE big 100 MEMBERS 20 @", Growth::None),
    ("SPEXPIRE big 100 MEMBERS 1 #", Growth::None),
    ("SEXPIREAT big 1 MEMBERS 1 #", Growth::None),
    ("SPEXPIREAT big 1900000000000 MEMBERS 1 #", Growth::None),
    ("SPERSIST big MEMBERS 20 @", Growth::None),
    ("SINTERSTORE result small big", Growth::None),
    ("SINTERSTORE result big twin", Growth::Live),
    ("SDIFFSTORE result small big", Growth::None),
    ("SDIFFSTORE big big many", Growth::Live),
    ("SUNIONSTORE result big small big", Growth::Live),
    ("SQUERYSTORE result '$1 & ($2 | $3)' 3 small big twin", Growth::None),
    ("SQUERYSTORE result '($1 | $2) - $3' 3 big twin small", Growth::Live),
    ("SORT big ALPHA LIMIT 0 10", Growth::Live),
    ("COPY big copy", Growth::Live),
    (
        "EVAL \"local d = redis.call('DUMP', 'big') return d and redis.call('RESTORE', 'r', 0, d)\" 0",
        Growth::Live,
    ),
    ("RENAME big other", Growth::None),
    ("RENAMENX big other", Growth::None),
    ("MOVE big 2", Growth::None),
    ("EXPIRE big 100; PEXPIRE big 100; PERSIST big", Growth::None),
    ("EXPIREAT big 1900000000; PEXPIREAT big 1", Growth::None),
    ("DEL big; UNLINK twin", Growth::None),
    ("SWAPDB 0 2", Growth::None),
    ("FLUSHDB", Growth::None),
];

/// Commands that run on a database of many keys, with the growth that each is allowed.
const ON_KEYS: &[(&str, Growth)] = &[
    ("DBSIZE", Growth::None),
    ("RANDOMKEY", Growth::None),
    ("SCAN 0", Growth::None),
    ("SCAN 0 COUNT 1000000", Growth::Live),
    ("KEYS *", Growth::Live),
    ("INFO everything", Growth::None),
    ("EXISTS 7 8 9", Growth::None),
];

/// Commands that are not measured: they read no set, run other commands, or write all that is
/// stored.
const OTHER_COMMANDS: &str = "acl asking auth bgrewriteaof bgsave client cluster command config \
    discard echo eval_ro evalsha evalsha_ro failover flushall hello lastsave latency module monitor \
    ping psubscribe psync publish pubsub punsubscribe quit readonly readwrite replconf replicaof reset \
    restore restore-asking role save script select shutdown slaveof slowlog spublish ssubscribe \
    subscribe sunsubscribe sync time unsubscribe unwatch wait waitaof";

#[derive(Clone, Copy, Debug, PartialEq)]
enum ExpiredMembers {
    /// No member has an expiry time.
    Never,
    One,
    Half,
    /// Nine tenths have expired. The members without an expiry time are too many for the set to
    /// list them.
    NineTenths,
    /// All have expired, except ten without an expiry time and ten with a late one.
    Most,
    All,
}

impl ExpiredMembers {
    const EACH: [Self; 6] =
        [Self::Never, Self::One, Self::Half, Self::NineTenths, Self::Most, Self::All];

    /// Returns the TTL in milliseconds of the member or key with this number, or `None` for no TTL.
    fn ttl(self, number: usize) -> Option<u32> {
        match (self, number) {
            (Self::Never, _) | (Self::Most, 0..10) => None,
            (Self::Most, 10..20) => Some(1_000_000),
            (Self::One, 25) | (Self::Most | Self::All, _) => Some(10),
            (Self::One, _) => Some(1_000_000),
            (Self::Half, _) => [Some(10), None][number % 2],
            (Self::NineTenths, _) => (number % 10 != 1).then_some(10),
        }
    }

    fn allows_growth(self, growth: Growth, layout: &str) -> bool {
        match growth {
            Growth::None => false,
            Growth::LiveUnlessOrdered if layout == "ordered" => false,
            Growth::Live | Growth::LiveUnlessOrdered => !matches!(self, Self::Most | Self::All),
        }
    }
}

type Name = fn(usize) -> String;
const INTEGER: Name = |n| n.to_string();
const SPARSE: Name = |n| (n as u64 * 0x9e37_79b9_7f4a).to_string();
/// Numbers that SORT accepts, and that share no form (fixed text around a number).
const TEXT: Name = |n| format!("{n}.{n}");
const NUMBERED: Name = |n| format!("{n}.5");
const MIXED: Name = |n| [INTEGER, TEXT][n / 2 % 2](n);
const SIZE: usize = 2500;
const SERIES: &str = "ordered in a series";
/// Each layout's name, members that lead to it, and the smaller of the two sizes to measure.
const LAYOUTS: [(&str, Name, usize); 8] = [
    ("int16", INTEGER, 50),
    ("packed", TEXT, 12),
    ("ordered", INTEGER, SIZE),
    ("ordered", SPARSE, SIZE),
    ("table", TEXT, SIZE),
    ("ordered+table", MIXED, SIZE),
    ("packed-coded", NUMBERED, 12),
    (SERIES, NUMBERED, SIZE),
];

fn list(name: Name, numbers: impl IntoIterator<Item = usize>) -> String {
    numbers.into_iter().map(name).collect::<Vec<_>>().join(" ")
}

fn steps(node: &mut Node, commands: &str) -> usize {
    let mut input: Vec<_> = commands.split("; ").flat_map(request).collect();
    setd::internal::take_steps();
    node.feed(node.client, &mut input);
    let mut steps = setd::internal::take_steps();
    let mut output = Vec::new();
    // A streamed reply is produced as it is taken, and the next request runs after that.
    while node.executor.has_output(node.client) {
        node.executor.flush_aof();
        let front = node.executor.output(node.client);
        let len = front.len();
        output.extend_from_slice(front);
        setd::internal::take_steps();
        node.executor.output_written(node.client, len);
        node.feed(node.client, &mut input);
        steps += setd::internal::take_steps();
    }
    let replies = show_replies(&output);
    let has_failed = replies.contains("-ERR") && replies != "-ERR no such key";
    assert!(input.is_empty() && !has_failed, "{commands:.100}: {replies:.100}");
    steps
}

#[track_caller]
fn assert_grows([smaller, larger]: [usize; 2], may_grow: bool, what: &str) {
    /// Steps that a command may take at any size, which also cover random variation.
    const SLACK: usize = 500;
    let factor = if may_grow { 20 } else { 2 };
    assert!(larger <= factor * smaller + SLACK * factor, "{what}: {smaller}, then {larger} steps");
}

/// A primary with an AOF. It keeps unchanged originals of the sets in database 1.
struct Sets {
    node: Node,
    name: Name,
    _directory: tempfile::TempDir,
}

impl Sets {
    fn new(name: Name, size: usize, expired: ExpiredMembers) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let flags =
            format!("--appendonly yes --appendfsync no --dir {}", directory.path().display());
        let mut node = Node::new(&flags);
        node.executor.load().unwrap();
        node.expect(&format!("SELECT 1\nSADD big {}", list(name, 0..size)));
        for ttl in [10, 1_000_000] {
            let numbers: Vec<_> = (0..size).filter(|&n| expired.ttl(n) == Some(ttl)).collect();
            if !numbers.is_empty() {
                let (count, members) = (numbers.len(), list(name, numbers));
                node.expect(&format!("SPEXPIRE big {ttl} MEMBERS {count} {members}"));
            }
        }
        Self { node, name, _directory: directory }
    }

    /// Fills database 0 afresh, and lets the early expiry times pass.
    fn reset(&mut self) {
        self.node.time.set(START);
        self.node.expect(&format!(
            "SELECT 2\nFLUSHDB\nSELECT 0\nFLUSHDB\nSELECT 1
            COPY big big DB 0\nCOPY big twin DB 0\nSELECT 0\nSADD small {}",
            list(self.name, 5..15)
        ));
        for key in 0..30 {
            self.node.expect(&format!("SADD s{key} {}", list(self.name, key..key + 3)));
        }
        self.node.pass(10);
    }

    fn steps(&mut self, command: &str) -> usize {
        let command = command
            .replace('@', &list(self.name, 11..31))
            .replace(" #", &format!(" {}", (self.name)(5)))
            .replace("many", &list(|key| format!("s{key}"), 0..30));
        steps(&mut self.node, &command)
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn no_command_on_a_set_costs_more_than_its_job() {
    for (layout, name, size) in LAYOUTS {
        for expired in ExpiredMembers::EACH {
            let mut both = [size, 10 * size].map(|size| Sets::new(name, size, expired));
            let shown = if layout == SERIES { "ordered" } else { layout };
            both[0].node.expect(&format!("OBJECT LAYOUT big => {shown}"));
            let may_grow = |growth| size < SIZE || expired.allows_growth(growth, layout);
            for &(command, growth) in ON_SETS.iter().chain(WRITES_ON_SETS) {
                let steps = both.each_mut().map(|sets| {
                    sets.reset();
                    sets.steps(command)
                });
                assert_grows(
                    steps,
                    may_grow(growth),
                    &format!("{command} on {layout}, {expired:?} due"),
                );
            }
            for sets in &mut both {
                sets.reset();
                sets.node.expect("REPLICAOF primary 1");
            }
            for &(command, growth) in ON_SETS {
                let steps = both.each_mut().map(|sets| sets.steps(command));
                let what = format!("{command} on a replica's {layout}, {expired:?} due");
                assert_grows(steps, may_grow(growth), &what);
            }
        }
    }
}

/// Returns a node with `count` keys, of which some expire by their own TTL and some by that of
/// their only member.
fn keys(count: usize, expired: ExpiredMembers) -> Node {
    let mut node = Node::new("");
    for key in 0..count {
        node.expect(&match expired.ttl(key) {
            None => format!("SADD {key} a"),
            Some(time) if key % 4 < 2 => format!("SADD {key} a\nPEXPIRE {key} {time}"),
            Some(time) => format!("SADDEX {key} PX {time} MEMBERS 1 a"),
        });
    }
    node.pass(11);
    node
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn no_command_on_all_keys_costs_more_than_its_job() {
    for expired in ExpiredMembers::EACH {
        let mut both = [SIZE, 10 * SIZE].map(|count| keys(count, expired));
        for role in ["REPLICAOF primary 1", "REPLICAOF NO ONE"] {
            both.iter_mut().for_each(|node| node.expect(role));
            for &(command, growth) in ON_KEYS {
                let steps = both.each_mut().map(|node| steps(node, command));
                let what = format!("{command} after {role}, {expired:?} due");
                assert_grows(steps, expired.allows_growth(growth, ""), &what);
            }
        }
    }
}

#[test]
fn every_command_is_measured_or_known_to_need_no_measuring() {
    let lines = ON_SETS.iter().chain(WRITES_ON_SETS).chain(ON_KEYS);
    let measured =
        lines.flat_map(|(line, _)| line.split("; ")).filter_map(|it| it.split(' ').next());
    let named: BTreeSet<_> =
        measured.chain(OTHER_COMMANDS.split_whitespace()).map(str::to_lowercase).collect();
    let mut commands = sorted(&Node::new("").ask("COMMAND LIST"));
    commands.retain(|name| !name.contains('|'));
    assert_eq!(commands, Vec::from_iter(named));
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn active_expiry_is_linear_whatever_stays() {
    let delete_expired = |node: &mut Node| {
        setd::internal::take_steps();
        node.settle();
        setd::internal::take_steps()
    };
    for expired in [ExpiredMembers::Half, ExpiredMembers::Most, ExpiredMembers::All] {
        for (layout, name, size) in LAYOUTS.into_iter().filter(|layout| layout.2 == SIZE) {
            let steps = [size, 10 * size].map(|size| {
                let mut sets = Sets::new(name, size, expired);
                sets.reset();
                delete_expired(&mut sets.node)
            });
            assert_grows(
                steps,
                expired != ExpiredMembers::All,
                &format!("{layout}, {expired:?} due"),
            );
        }
        let steps = [SIZE, 10 * SIZE].map(|count| delete_expired(&mut keys(count, expired)));
        assert_grows(steps, true, &format!("keys, {expired:?} due"));
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn a_count_costs_about_as_much_as_its_store_for_any_number_of_operands() {
    /// Gives the numbers that the operand at a position holds.
    type Operands = fn(usize) -> std::ops::Range<usize>;
    let shapes: [(&str, Operands); 4] = [
        ("large, middling and tiny", |at| match at {
            0 => 0..5000,
            1 => 0..500,
            _ => at * 5..at * 5 + 5,
        }),
        ("equal", |_| 0..600),
        ("overlapping", |at| at * 3..at * 3 + 600),
        ("apart", |at| at * 150..at * 150 + 150),
    ];
    for (name, ttl) in [(INTEGER, ""), (SPARSE, ""), (TEXT, ""), (MIXED, "PX 10")] {
        for (shape, numbers) in shapes {
            let mut node = Node::new("");
            for at in 0..200 {
                let members = list(name, numbers(at));
                let expired = name(numbers(at).start);
                node.expect(&format!(
                    "SADD k{at} {members}\nSADDEX k{at} {ttl} MEMBERS 1 {expired}"
                ));
            }
            node.pass(10);
            for operation in ["SINTER", "SUNION", "SDIFF"] {
                for count in [2, 20, 200] {
                    let keys = list(|at| format!("k{at}"), 0..count);
                    // A replica cannot store results, but it keeps expired members, so each command
                    // meets them.
                    node.expect("REPLICAOF primary 1");
                    let listed = steps(&mut node, &format!("{operation} {keys}"));
                    let mut counted = |limit| {
                        steps(&mut node, &format!("{operation}CARD {count} {keys} LIMIT {limit}"))
                    };
                    let (unlimited, what) = (counted(0), format!("{operation} of {count} {shape}"));
                    assert_grows([listed, unlimited], false, &what);
                    for limit in [1, 100, 4000, 1_000_000] {
                        assert_grows(
                            [unlimited, counted(limit)],
                            false,
                            &format!("{what}, {limit}"),
                        );
                    }
                    let members: usize = (0..count).map(|at| numbers(at).len()).sum();
                    assert!(listed < 10 * members, "{what}: {listed} steps for {members} members");
                }
            }
        }
    }
}
