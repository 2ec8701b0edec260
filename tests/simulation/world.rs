//! The simulation's nodes, and the model that they are compared with.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rand::prelude::*;
use setd::internal::executor::{ClientId, Status};
use tempfile::TempDir;

use crate::clients::Session;
use crate::network::Link;
use crate::support::memory::{Node, START};
use crate::support::{Ask, TIMEOUT, read_reply};
use crate::workload::{Mix, comparable, large_payload};

pub const NODES: usize = 3;
/// The port of node 0. Each further node has the next port.
pub const FIRST_PORT: usize = 100;
const CLIENTS: usize = 9;
/// Every node holds this much data that no client touches. `maxmemory` leaves room for half as much
/// again, so a second copy would not fit.
const BALLAST_BYTES: usize = 8 << 20;
pub const BALLAST_DB: usize = 3;
/// Events that must each have happened at least once over all seeds of a run.
pub const EVENTS: [&str; 12] = [
    "total_jobs",
    "total_jobs_outdated",
    "total_copies_for_writers",
    "writes",
    "cached replies checked",
    "paused writes checked",
    "evictions",
    "steps back",
    "failovers",
    "restarts",
    "abandoned loads",
    "promotions during a load",
];

pub struct Server {
    pub node: Node,
    /// A subscriber to the node's evictions.
    observer: ClientId,
}

pub struct World {
    pub rng: StdRng,
    pub servers: Vec<Server>,
    /// The node that has the model's data.
    pub primary: usize,
    pub model: Node,
    pub links: Vec<Link>,
    pub sessions: Vec<Session>,
    pub payload: String,
    pub maxmemory: usize,
    /// Whether `maxmemory` has been lowered on purpose.
    pub is_limit_lowered: bool,
    pub is_cluster: bool,
    pub mix: Mix,
    /// Counts the steps that may have changed the answer to a read.
    pub changes: u64,
    /// A cache of correct replies by node, database and read, with the value of `changes` for which
    /// it holds.
    replies: (u64, BTreeMap<(usize, usize, String), String>),
    pub events: BTreeMap<&'static str, usize>,
    directories: Vec<TempDir>,
}

/// Repeats `step` until it returns true. Unlike `wait_for` it does not sleep, since the steps
/// themselves do most of what is waited for.
#[track_caller]
pub fn run_until(what: &str, mut step: impl FnMut() -> bool) {
    let began = Instant::now();
    while !step() {
        assert!(began.elapsed() < TIMEOUT, "timed out waiting for {what}");
        std::thread::yield_now();
    }
}

/// Wraps a node and runs each command in a transaction, where it needs no job and waits for nobody.
pub struct Inspector<'a>(pub &'a mut Node);

impl Ask for Inspector<'_> {
    fn ask(&mut self, command: &str) -> String {
        self.0.expect(&format!("MULTI\n{command}"));
        let replies = self.0.ask("EXEC");
        replies[1..replies.len() - 1].to_owned()
    }
}

impl World {
    /// Starts the nodes and the model. With an odd seed the nodes are in cluster mode.
    pub fn new(seed: u64) -> Self {
        let mut model = Node::on_clock("", &Rc::new(Cell::new(START)), seed);
        model.expect("HELLO 3\nEVAL 'return 1' 0");
        let mut world = Self {
            rng: StdRng::seed_from_u64(seed),
            servers: Vec::new(),
            primary: 0,
            model,
            links: Vec::new(),
            sessions: Vec::new(),
            payload: large_payload(),
            maxmemory: 0,
            is_limit_lowered: false,
            is_cluster: seed % 2 == 1,
            mix: if seed % 4 < 2 { Mix::Churn } else { Mix::Expiry },
            changes: 0,
            replies: Default::default(),
            events: BTreeMap::new(),
            directories: (0..NODES).map(|_| TempDir::new().unwrap()).collect(),
        };
        for index in 0..NODES {
            let server = world.start(index, (index > 0).then_some(0));
            world.servers.push(server);
        }
        let member = "x".repeat(BALLAST_BYTES / 64);
        world.node(0).expect(&format!("SELECT {BALLAST_DB}"));
        for key in 0..64 {
            world.node(0).expect(&format!("SADD ballast{key} {member}"));
        }
        world.converge();
        world.maxmemory = world.node(0).info_number("used_memory") + BALLAST_BYTES / 2;
        for index in 0..NODES {
            world.set_maxmemory(index, world.maxmemory);
        }
        world.sessions = (0..CLIENTS).map(|_| world.connect()).collect();
        world
    }

    /// Starts a node on whatever its directory holds.
    pub fn start(&mut self, index: usize, replica_of: Option<usize>) -> Server {
        let mut flags = format!(
            "--port {} --dir {} --replica-announce-ip node --cluster-enabled {} --maxmemory {} \
             --maxmemory-policy volatile-random --notify-keyspace-events Ee --timeout 3600 \
             --appendonly yes --appendfsync no --repl-backlog-size 128kb \
             --worker-threshold 0 --worker-threads 2",
            FIRST_PORT + index,
            self.directories[index].path().display(),
            if self.is_cluster { "yes" } else { "no" },
            self.maxmemory,
        );
        if let Some(primary) = replica_of {
            flags += &format!(" --replicaof node {}", FIRST_PORT + primary);
        }
        let mut node = Node::on_clock(&flags, &self.model.time, self.rng.random());
        node.wall_step.set(self.model.wall_step.get());
        node.executor.load().unwrap();
        node.hold_tasks();
        node.expect("HELLO 3\nEVAL 'return 1' 0");
        if self.is_cluster {
            node.expect("READONLY");
        }
        let observer = node.connect();
        node.ask_as(observer, "PSUBSCRIBE __keyevent@*__:evicted");
        Server { node, observer }
    }

    pub fn node(&mut self, index: usize) -> &mut Node {
        &mut self.servers[index].node
    }

    pub fn count(&mut self, event: &'static str, count: usize) {
        *self.events.entry(event).or_default() += count;
    }

    pub fn is_primary(&self, index: usize) -> bool {
        self.servers[index].node.executor.status() == Status::Primary
    }

    pub fn wall_time(&self) -> i64 {
        self.model.time.get() + self.model.wall_step.get()
    }

    pub fn set_maxmemory(&mut self, index: usize, bytes: usize) {
        self.node(index).expect(&format!("CONFIG SET maxmemory {bytes}"));
    }

    /// Ticks a node, and returns how long its next tick can wait.
    pub fn tick(&mut self, index: usize) -> Duration {
        let interval = self.node(index).executor.tick();
        self.mirror_evictions(index);
        interval
    }

    pub fn end_random_task(&mut self, index: usize) {
        let tasks = self.node(index).held_tasks();
        if tasks > 0 {
            let task = self.rng.random_range(0..tasks);
            self.node(index).run_task(task);
        }
    }

    /// Deletes from the model what the node has evicted. A node may evict only while `maxmemory` is
    /// lowered on purpose.
    pub fn mirror_evictions(&mut self, index: usize) {
        let Server { node, observer } = &mut self.servers[index];
        let output = node.take_output(*observer, usize::MAX);
        let mut messages = &output[..];
        while let Some(message) = read_reply(&mut messages) {
            assert!(
                self.is_limit_lowered,
                "node {index} evicts though the live data fits: {message}"
            );
            let (_, rest) = message.rsplit_once('@').unwrap();
            let (db, key) = rest.trim_end_matches(']').split_once("__:evicted ").unwrap();
            self.model.expect(&format!("SELECT {db}\nDEL {key}"));
            self.count("evictions", 1);
        }
    }

    /// Returns what a read on the node should answer now. A replica may lag, so it is its own
    /// reference.
    pub fn true_reply(&mut self, index: usize, db: usize, read: &str) -> String {
        if self.replies.0 != self.changes {
            self.replies = (self.changes, BTreeMap::new());
        }
        let reply = self.replies.1.entry((index, db, read.to_owned())).or_insert_with(|| {
            let is_primary = index == self.primary;
            let reference =
                if is_primary { &mut self.model } else { &mut self.servers[index].node };
            reference.expect(&format!("SELECT {db}"));
            comparable(read, &Inspector(reference).ask(read))
        });
        reply.clone()
    }
}
