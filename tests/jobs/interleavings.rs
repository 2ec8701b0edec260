//! Seeded histories, each of which must equal a serial one.
//!
//! A twin without workers runs each request at the step in which the node under test consumes it.
//! A write must get the same reply from both. A read may get any reply that the twin would have
//! given while the request was under way.

use std::cell::Cell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use rand::prelude::*;
use setd::executor::{ClientId, Peer};

use crate::EAGER;
use crate::caller::Caller;
use crate::support::memory::{Node, START};
use crate::support::patterns::{USER, UUID};
use crate::support::{Ask, read_reply, request, wait_for};

const STEPS: usize = 2500;
const CLIENTS: usize = 5;

struct Request {
    text: String,
    is_read: bool,
}

fn read(text: String) -> Vec<Request> {
    vec![Request { text, is_read: true }]
}

fn in_order(texts: impl IntoIterator<Item = String>) -> Vec<Request> {
    texts.into_iter().map(|text| Request { text, is_read: false }).collect()
}

fn key(rng: &mut StdRng) -> String {
    format!("k{}", rng.random_range(0..4))
}

fn operation(rng: &mut StdRng) -> &'static str {
    ["SINTER", "SUNION", "SUNION", "SDIFF"].choose(rng).unwrap()
}

/// With the number of them in front. Many make a set large, so that it is lent and not copied.
fn members(rng: &mut StdRng) -> String {
    let count = *[1, 1, 2, 30, 250].choose(rng).unwrap();
    let member = |_| {
        let names = [|n: u64| n.to_string(), |n| format!("m{n}"), USER, UUID];
        names.choose(rng).unwrap()(rng.random_range(0..150))
    };
    format!("{count} {}", (0..count).map(member).collect::<Vec<_>>().join(" "))
}

fn random_read(rng: &mut StdRng) -> String {
    let (a, b) = (key(rng), key(rng));
    match rng.random_range(0..13) {
        0 | 1 => format!("SMEMBERS {a}"),
        2 => format!("{} {a} {b}", operation(rng)),
        3 => format!("{}CARD 2 {a} {b} LIMIT {}", operation(rng), [0, 0, 20].choose(rng).unwrap()),
        4 => format!("SORT_RO {a} ALPHA LIMIT 3 40"),
        5 => format!("SRANDMEMBER {a} 1000"),
        6 => format!("SSCAN {a} 0 COUNT 100000 MATCH *1*"),
        7 => "DBSIZE".to_owned(),
        8 => format!("SQUERY '$1 ^ $2' 2 {a} {b} {}", ["", "DESC LIMIT 30"].choose(rng).unwrap()),
        9 => format!("SQUERYCARD '($1 | $2) - $3' 3 {a} {b} k0"),
        10 => format!("SQUERYFACETS '$1 - $2' 4 {a} {b} k0 k1"),
        _ => format!("SCARD {a}"),
    }
}

/// None leaves anything to chance, so that the twin does the same.
fn random_write(rng: &mut StdRng, payload: &str) -> String {
    let (a, b, c) = (key(rng), key(rng), key(rng));
    let counted = members(rng);
    let (_, members) = counted.split_once(' ').unwrap();
    let time = rng.random_range(1..3000);
    let db = rng.random_range(0..2);
    match rng.random_range(0..40) {
        0..7 => format!("{}STORE {a} {b} {c}", operation(rng)),
        7..9 => format!("SQUERYSTORE {a} '($1 ^ $2) | ($1 & $3)' 3 {b} {c} k0"),
        9..11 => format!("COPY {a} {b} DB {db} {}", ["", "REPLACE"].choose(rng).unwrap()),
        11 => format!("RESTORE {a} {} {payload} REPLACE", time * db),
        12 => format!("SREM {a} {members}"),
        13 => format!("SMOVE {a} {b} m{}", time % 200),
        14 => format!("PEXPIRE {a} {time}"),
        15 => format!("RENAME {a} {b}"),
        16 => format!("MOVE {a} {db}"),
        17 => format!("DEL {a}"),
        18 => ["FLUSHDB", "SWAPDB 0 1", "SWAPDB 0 1"].choose(rng).unwrap().to_string(),
        19 => format!("SELECT {}", usize::from(time % 4 == 0)),
        20 => format!("SPEXPIRE {a} {time} MEMBERS {counted}"),
        21 => format!("SPERSIST {a} MEMBERS {counted}"),
        22 => format!("EVAL \"return redis.call('SADD', KEYS[1], {time})\" 1 {a}"),
        23 => format!("EVAL \"return redis.call('SADD', '{a}', {time})\" 0"),
        24 => format!("CONFIG SET worker-threads {}", [0, 1, 2, 2, 3, 3].choose(rng).unwrap()),
        25..31 => format!("SADDEX {a} PX {time} MEMBERS {counted}"),
        _ => format!("SADD {a} {members}"),
    }
}

fn random_requests(rng: &mut StdRng, payload: &str) -> Vec<Request> {
    match rng.random_range(0..12) {
        0..5 => read(random_read(rng)),
        5 => in_order([
            format!("WATCH {}", key(rng)),
            "MULTI".to_owned(),
            random_write(rng, payload),
            format!("SCARD {}", key(rng)),
            random_write(rng, payload),
            "EXEC".to_owned(),
        ]),
        _ => in_order([random_write(rng, payload)]),
    }
}

/// Only SORT and EXEC promise an order.
fn comparable(request: &str, reply: &str) -> String {
    let mut words: Vec<_> = reply.split([' ', '[', ']']).collect();
    if !request.starts_with("SORT") && request != "EXEC" {
        words.sort_unstable();
    }
    words.join(" ")
}

/// One connection to a node and one to its twin.
struct Session {
    ids: [ClientId; 2],
    queued: VecDeque<Request>,
    /// Of the first request, until it is consumed.
    input: Vec<u8>,
    output: Vec<u8>,
    allowed: BTreeSet<String>,
}

/// A node with held tasks, and its twin.
struct Pair {
    node: Node,
    twin: Node,
    sessions: Vec<Session>,
    replies: usize,
}

impl Pair {
    fn new(flags: &str, twin_flags: &str, time: &Rc<Cell<i64>>, clients: usize) -> Self {
        let node = Node::on_clock(&format!("{EAGER} --worker-threads 2 {flags}"), time, 1);
        let twin = Node::on_clock(twin_flags, time, 2);
        let mut pair = Self { node, twin, sessions: Vec::new(), replies: 0 };
        pair.node.hold_tasks();
        pair.sessions = (0..clients).map(|_| pair.connect()).collect();
        pair
    }

    fn connect(&mut self) -> Session {
        Session {
            ids: [self.node.connect(), self.twin.connect()],
            queued: VecDeque::new(),
            input: Vec::new(),
            output: Vec::new(),
            allowed: BTreeSet::new(),
        }
    }

    fn reconnect(&mut self, index: usize) {
        let fresh = self.connect();
        let Session { ids: [id, twin_id], .. } =
            std::mem::replace(&mut self.sessions[index], fresh);
        self.node.executor.disconnect(id);
        self.twin.executor.disconnect(twin_id);
    }

    /// After anything that may have changed the data.
    fn note_moment(&mut self) {
        for session in self.sessions.iter_mut().filter(|session| !session.input.is_empty()) {
            let Request { text, is_read } = &session.queued[0];
            if *is_read {
                session.allowed.insert(comparable(text, &self.twin.ask_as(session.ids[1], text)));
            }
        }
    }

    /// Offers the session's request, and takes at most so many bytes of the reply.
    fn step(&mut self, index: usize, most: usize, more: impl FnOnce() -> Vec<Request>) {
        let session = &mut self.sessions[index];
        if session.queued.is_empty() {
            session.queued = more().into();
        }
        let Some(next) = session.queued.front() else { return };
        if session.input.is_empty() && session.allowed.is_empty() {
            session.input = request(&next.text);
            self.note_moment();
        }
        let session = &mut self.sessions[index];
        let [id, twin_id] = session.ids;
        let Request { text, is_read } = &session.queued[0];
        let was_offered = !session.input.is_empty();
        self.node.feed(id, &mut session.input);
        let has_written = was_offered && session.input.is_empty() && !is_read;
        if has_written {
            session.allowed.insert(comparable(text, &self.twin.ask_as(twin_id, text)));
        }
        session.output.extend(self.node.take_output(id, most));
        if let Some(reply) = read_reply(&mut &session.output[..]) {
            let allowed = std::mem::take(&mut session.allowed);
            assert!(
                allowed.contains(&comparable(text, &reply)),
                "{text:.80}\n     got: {reply:.2000}\nexpected: {allowed:.2000?}"
            );
            assert!(!self.node.executor.has_output(id));
            session.output.clear();
            session.queued.pop_front();
            self.replies += 1;
        }
        if has_written {
            self.note_moment();
        }
    }

    fn random_step(&mut self, rng: &mut StdRng, more: impl FnOnce(&mut StdRng) -> Vec<Request>) {
        let index = rng.random_range(0..self.sessions.len());
        match rng.random_range(0..100) {
            0..12 if self.node.held_tasks() > 0 => {
                self.node.run_task(rng.random_range(0..self.node.held_tasks()));
            }
            12..35 => _ = self.node.executor.tick(),
            35 => self.reconnect(index),
            _ => {
                let most = *[0, 5, 300, usize::MAX, usize::MAX].choose(rng).unwrap();
                self.step(index, most, || more(rng));
            }
        }
    }

    /// Ends the tasks, and lets each session go on with the requests that it has.
    fn go_round(&mut self) {
        self.node.run_tasks();
        for index in 0..self.sessions.len() {
            self.step(index, usize::MAX, Vec::new);
        }
    }

    /// Nobody waits for ever.
    fn finish(&mut self) {
        for _ in 0..200 {
            self.go_round();
        }
        let stuck = self.sessions.iter().filter_map(|session| session.queued.front());
        let stuck: Vec<_> = stuck.map(|request| format!("{:.40}", request.text)).collect();
        assert!(stuck.is_empty(), "{stuck:?}\n{}", self.node.ask("INFO stats"));
    }
}

/// A replica's connection to its primary.
struct Link {
    at_replica: ClientId,
    at_primary: ClientId,
    input: Vec<u8>,
    /// How much of the input has been offered.
    arrived: usize,
}

impl Link {
    fn open(replica: &mut Node, primary: &mut Node) -> Self {
        replica.expect("REPLICAOF primary 1");
        let address = replica.executor.dial().unwrap();
        let at_replica = replica.executor.dialed(&address, Ok(Peer::default())).unwrap();
        let mut link =
            Self { at_replica, at_primary: primary.connect(), input: Vec::new(), arrived: 0 };
        wait_for("the link", || {
            primary.settle();
            replica.settle();
            link.carry(replica, primary);
            replica.feed(at_replica, &mut link.input);
            replica.info("master_link_status") == "up"
        });
        link
    }

    fn carry(&mut self, replica: &mut Node, primary: &mut Node) {
        primary.feed(self.at_primary, &mut replica.take_output(self.at_replica, usize::MAX));
        self.input.extend(primary.take_output(self.at_primary, usize::MAX));
    }
}

/// Offers the replica so much more of the stream, and its twin just what it has consumed.
fn replicate(
    primary: &mut Node,
    replicas: &mut Pair,
    [link, twin_link]: &mut [Link; 2],
    most: usize,
) {
    link.carry(&mut replicas.node, primary);
    twin_link.carry(&mut replicas.twin, primary);
    let mut offered =
        link.input[..link.arrived.saturating_add(most).min(link.input.len())].to_vec();
    let len = offered.len();
    replicas.node.feed(link.at_replica, &mut offered);
    let consumed = len - offered.len();
    link.input.drain(..consumed);
    link.arrived = offered.len();
    let mut same = twin_link.input.drain(..consumed).collect();
    replicas.twin.feed(twin_link.at_replica, &mut same);
    assert!(same.is_empty());
    replicas.note_moment();
}

/// DUMP's payload for a large set, quoted.
fn large_payload() -> String {
    let mut node = Node::new("");
    crate::fill(&mut node, "k", "m", 0..150);
    node.feed(node.client, &mut request("DUMP k"));
    let reply = node.take_output(node.client, usize::MAX);
    let start = reply.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let quoted: String =
        reply[start..reply.len() - 2].iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("\"{quoted}\"")
}

#[test]
fn every_history_equals_a_serial_one_on_the_primary_a_replica_and_the_log() {
    let payload = large_payload();
    let mut totals = [0; 4];
    let seeds = std::env::var("SETD_SEEDS").map_or(16, |count| count.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let rng = &mut StdRng::seed_from_u64(seed);
        let time = Rc::new(Cell::new(START));
        let folder = tempfile::tempdir().unwrap();
        let in_folder = format!("--dir {}", folder.path().display());
        let with_log = format!("{in_folder} --appendonly yes --appendfsync no");
        let mut primaries = Pair::new(&with_log, "", &time, CLIENTS);
        primaries.node.executor.load().unwrap();
        let mut replicas = Pair::new(&in_folder, &in_folder, &time, 2);
        let mut links = [&mut replicas.node, &mut replicas.twin]
            .map(|replica| Link::open(replica, &mut primaries.node));
        // The second link has begun later, so the first drops what it has got meanwhile.
        links[0].carry(&mut replicas.node, &mut primaries.node);
        replicas.node.feed(links[0].at_replica, &mut links[0].input);

        for _ in 0..STEPS {
            match rng.random_range(0..20) {
                0 => {
                    primaries
                        .node
                        .pass(*[1, 10, 50, 700].choose(rng).unwrap() / (1 + seed as i64 % 4));
                    primaries.note_moment();
                    replicas.note_moment();
                }
                1..4 => {
                    let most = *[100, 5000, usize::MAX].choose(rng).unwrap();
                    replicate(&mut primaries.node, &mut replicas, &mut links, most);
                }
                4..8 => replicas.random_step(rng, |rng| read(random_read(rng))),
                _ => primaries.random_step(rng, |rng| random_requests(rng, &payload)),
            }
        }
        primaries.finish();
        let expected = primaries.twin.contents();
        assert_eq!(primaries.node.contents(), expected);
        wait_for("the replica", || {
            replicas.go_round();
            replicate(&mut primaries.node, &mut replicas, &mut links, usize::MAX);
            links[0].input.is_empty()
        });
        replicas.finish();
        assert_eq!(replicas.node.contents(), expected);
        assert_eq!(replicas.twin.contents(), expected);
        for node in [&mut primaries.node, &mut replicas.node] {
            node.executor.check_data();
            let fields = ["total_jobs", "total_jobs_outdated", "total_copies_for_writers"];
            for (total, field) in totals.iter_mut().zip(fields) {
                *total += node.info_number(field);
            }
        }
        totals[3] += primaries.replies;

        primaries.node.executor.flush_log();
        drop(primaries);
        let mut reloaded = Node::on_clock(&with_log, &time, 3);
        reloaded.executor.load().unwrap();
        assert_eq!(reloaded.contents(), expected);
    }
    // Otherwise the histories would not show what they are meant to.
    assert!(totals.iter().all(|&total| total > seeds as usize / 4), "{totals:?}");
    println!("jobs, outdated ones, copies and replies: {totals:?}");
}

#[test]
fn a_replica_serves_its_readers_while_it_applies_a_store() {
    replicate_store("SUNIONSTORE d a b", 280);
    replicate_store("SDIFFSTORE d b a", 120);
}

fn replicate_store(command: &str, len: usize) {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--dir {}", folder.path().display());
    let mut primary = crate::with_two_sets(&flags);
    let mut replica = Node::on_clock(&format!("{EAGER} {flags}"), &primary.time, 2);
    let mut link = Link::open(&mut replica, &mut primary);
    replica.hold_tasks();
    // Members that fall due stay in a lent set, so the stream has to correct the result.
    let due: Vec<_> = (80..120).map(|number| format!("m{number}")).collect();
    primary.expect(&format!("SPEXPIRE a 1 MEMBERS 40 {}", due.join(" ")));
    let mut store = Caller::start(&mut primary, &format!("{command}; SADD a later"));
    primary.pass(1);
    assert_eq!(store.finish(&mut primary), format!("{len} 1"));

    link.carry(&mut replica, &mut primary);
    replica.feed(link.at_replica, &mut link.input);
    replica.expect("SCARD a => 160\nSISMEMBER b m100 => 1\nEXISTS d => 0");
    assert_eq!(replica.held_tasks(), 1);
    assert!(replica.info_number("slave_repl_offset") < primary.info_number("master_repl_offset"));
    replica.run_tasks();
    replica.feed(link.at_replica, &mut link.input);
    replica.expect(&format!("SCARD d => {len}\nSCARD a => 161"));
}
