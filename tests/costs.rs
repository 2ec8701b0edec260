//! What each command costs, in counted steps: at one size, and at ten times that.

mod support;

use std::collections::BTreeSet;

use support::memory::{Node, START};
use support::{Ask, request, show_replies, sorted};

/// How the cost of a command may follow the size of the big set.
#[derive(Clone, Copy, PartialEq)]
enum Growth {
    None,
    /// With the members that are live.
    Live,
    /// The same, except on integers in the ordered layout, where it does not.
    LiveUnlessOrdered,
}

/// `big` and `twin` are equal, and `small` has ten of their members. `#` stands for a member of
/// each, `@` for twenty members, and `many` for thirty small sets.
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

/// On a database of many keys.
const ON_KEYS: &[(&str, Growth)] = &[
    ("DBSIZE", Growth::None),
    ("RANDOMKEY", Growth::None),
    ("SCAN 0", Growth::None),
    ("SCAN 0 COUNT 1000000", Growth::Live),
    ("KEYS *", Growth::Live),
    ("INFO everything", Growth::None),
    ("EXISTS 7 8 9", Growth::None),
];

/// These read no set, run other commands, or write all that is stored.
const OTHER_COMMANDS: &str = "acl asking auth bgrewriteaof bgsave client cluster command config \
    discard echo eval_ro evalsha evalsha_ro failover flushall hello lastsave latency module monitor \
    ping psubscribe psync publish pubsub punsubscribe quit readonly readwrite replconf replicaof reset \
    restore restore-asking role save script select shutdown slaveof slowlog spublish ssubscribe \
    subscribe sunsubscribe sync time unsubscribe unwatch wait waitaof";

#[derive(Clone, Copy, Debug, PartialEq)]
enum ExpiredMembers {
    /// Nothing has a deadline.
    Never,
    One,
    Half,
    /// Too many have no deadline for those to be listed.
    NineTenths,
    /// But for ten that have no deadline, and ten that have a late one.
    Most,
    All,
}

impl ExpiredMembers {
    const EACH: [Self; 6] =
        [Self::Never, Self::One, Self::Half, Self::NineTenths, Self::Most, Self::All];

    /// The milliseconds that the one with this number has to live.
    fn lifetime(self, number: usize) -> Option<u32> {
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
/// Numbers for SORT, in which no form is common.
const TEXT: Name = |n| format!("{n}.{n}");
const NUMBERED: Name = |n| format!("{n}.5");
const MIXED: Name = |n| [INTEGER, TEXT][n / 2 % 2](n);
const SIZE: usize = 2500;
const SERIES: &str = "ordered in a series";
/// With the smaller size of each.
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
    setd::testing::take_steps();
    node.feed(node.client, &mut input);
    let mut steps = setd::testing::take_steps();
    let mut output = Vec::new();
    // A streamed reply is produced as it is taken, and the next request runs after that.
    while node.executor.has_output(node.client) {
        node.executor.flush_aof();
        let front = node.executor.output(node.client);
        let len = front.len();
        output.extend_from_slice(front);
        setd::testing::take_steps();
        node.executor.output_written(node.client, len);
        node.feed(node.client, &mut input);
        steps += setd::testing::take_steps();
    }
    let replies = show_replies(&output);
    let has_failed = replies.contains("-ERR") && replies != "-ERR no such key";
    assert!(input.is_empty() && !has_failed, "{commands:.100}: {replies:.100}");
    steps
}

#[track_caller]
fn assert_grows([smaller, larger]: [usize; 2], may_grow: bool, what: &str) {
    /// What a command takes whatever the size, and what chance adds.
    const SLACK: usize = 500;
    let factor = if may_grow { 20 } else { 2 };
    assert!(larger <= factor * smaller + SLACK * factor, "{what}: {smaller}, then {larger} steps");
}

/// A primary with a log, and the sets in database 1, where they stay as they are.
struct Sets {
    node: Node,
    name: Name,
    _folder: tempfile::TempDir,
}

impl Sets {
    fn new(name: Name, size: usize, due: ExpiredMembers) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let flags = format!("--appendonly yes --appendfsync no --dir {}", folder.path().display());
        let mut node = Node::new(&flags);
        node.executor.load().unwrap();
        node.expect(&format!("SELECT 1\nSADD big {}", list(name, 0..size)));
        for lifetime in [10, 1_000_000] {
            let numbers: Vec<_> =
                (0..size).filter(|&n| due.lifetime(n) == Some(lifetime)).collect();
            if !numbers.is_empty() {
                let (count, members) = (numbers.len(), list(name, numbers));
                node.expect(&format!("SPEXPIRE big {lifetime} MEMBERS {count} {members}"));
            }
        }
        Self { node, name, _folder: folder }
    }

    /// Fills database 0 afresh, and lets the early deadlines pass.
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
        for due in ExpiredMembers::EACH {
            let mut both = [size, 10 * size].map(|size| Sets::new(name, size, due));
            let shown = if layout == SERIES { "ordered" } else { layout };
            both[0].node.expect(&format!("OBJECT LAYOUT big => {shown}"));
            let may_grow = |growth| size < SIZE || due.allows_growth(growth, layout);
            for &(command, growth) in ON_SETS.iter().chain(WRITES_ON_SETS) {
                let steps = both.each_mut().map(|sets| {
                    sets.reset();
                    sets.steps(command)
                });
                assert_grows(
                    steps,
                    may_grow(growth),
                    &format!("{command} on {layout}, {due:?} due"),
                );
            }
            for sets in &mut both {
                sets.reset();
                sets.node.expect("REPLICAOF primary 1");
            }
            for &(command, growth) in ON_SETS {
                let steps = both.each_mut().map(|sets| sets.steps(command));
                let what = format!("{command} on a replica's {layout}, {due:?} due");
                assert_grows(steps, may_grow(growth), &what);
            }
        }
    }
}

/// Keys that end by their own deadline, and by that of their member, in turns.
fn keys(count: usize, due: ExpiredMembers) -> Node {
    let mut node = Node::new("");
    for key in 0..count {
        node.expect(&match due.lifetime(key) {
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
    for due in ExpiredMembers::EACH {
        let mut both = [SIZE, 10 * SIZE].map(|count| keys(count, due));
        for role in ["REPLICAOF primary 1", "REPLICAOF NO ONE"] {
            both.iter_mut().for_each(|node| node.expect(role));
            for &(command, growth) in ON_KEYS {
                let steps = both.each_mut().map(|node| steps(node, command));
                let what = format!("{command} after {role}, {due:?} due");
                assert_grows(steps, due.allows_growth(growth, ""), &what);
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
fn reaping_is_linear_whatever_stays() {
    let reap = |node: &mut Node| {
        setd::testing::take_steps();
        node.settle();
        setd::testing::take_steps()
    };
    for due in [ExpiredMembers::Half, ExpiredMembers::Most, ExpiredMembers::All] {
        for (layout, name, size) in LAYOUTS.into_iter().filter(|layout| layout.2 == SIZE) {
            let steps = [size, 10 * size].map(|size| {
                let mut sets = Sets::new(name, size, due);
                sets.reset();
                reap(&mut sets.node)
            });
            assert_grows(steps, due != ExpiredMembers::All, &format!("{layout}, {due:?} due"));
        }
        let steps = [SIZE, 10 * SIZE].map(|count| reap(&mut keys(count, due)));
        assert_grows(steps, true, &format!("keys, {due:?} due"));
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn a_count_costs_about_as_much_as_its_store_for_any_number_of_operands() {
    /// The numbers in the operand at a position, of so many operands.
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
    for (name, lifetime) in [(INTEGER, ""), (SPARSE, ""), (TEXT, ""), (MIXED, "PX 10")] {
        for (shape, numbers) in shapes {
            let mut node = Node::new("");
            for at in 0..200 {
                let members = list(name, numbers(at));
                let due = name(numbers(at).start);
                node.expect(&format!(
                    "SADD k{at} {members}\nSADDEX k{at} {lifetime} MEMBERS 1 {due}"
                ));
            }
            node.pass(10);
            for operation in ["SINTER", "SUNION", "SDIFF"] {
                for count in [2, 20, 200] {
                    let keys = list(|at| format!("k{at}"), 0..count);
                    // A replica cannot store, but it keeps what is due for each command to meet.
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
