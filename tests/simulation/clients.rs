//! The simulation's clients, which track their reads and may read their replies slowly.

use std::collections::{BTreeSet, VecDeque};

use rand::prelude::*;
use setd::internal::executor::ClientId;

use crate::support::{read_reply, request};
use crate::workload::{comparable, keys_of, random_read, random_writes};
use crate::world::{NODES, World};

const CACHED_REPLIES: usize = 2;

/// A simulated client, with one connection to a node and one to the model for its writes.
pub struct Session {
    pub node: usize,
    pub db: usize,
    pub id: ClientId,
    model_id: ClientId,
    /// The requests still to run: one read, one write, or what is left of a transaction.
    pub requests: VecDeque<String>,
    pub is_reading: bool,
    pub is_in_transaction: bool,
    /// The first request, from when it is sent until the node has consumed it.
    pub input: Vec<u8>,
    /// Received bytes that are not a whole reply yet.
    pub output: Vec<u8>,
    /// The correct replies to the first request. The set is empty until that request has been sent.
    allowed: BTreeSet<String>,
    /// Reads that have not been invalidated, with their replies.
    pub cache: VecDeque<(String, String)>,
}

impl Session {
    pub fn is_idle(&self) -> bool {
        self.requests.is_empty()
    }

    fn receive(&mut self, reply: &str) {
        if let Some(keys) = reply.strip_prefix(">[invalidate ") {
            let is_named = |key: &str| keys.contains(key) || keys.starts_with("nil");
            return self.cache.retain(|(read, _)| !keys_of(read).any(is_named));
        }
        let text = self.requests.pop_front().unwrap();
        let reply = comparable(&text, reply);
        let allowed = std::mem::take(&mut self.allowed);
        assert!(
            allowed.contains(&reply),
            "node {}: {text:.80}\n     got: {reply:.2000}\nexpected: {allowed:.2000?}",
            self.node
        );
        self.is_in_transaction &= !self.is_idle();
        if self.is_reading && keys_of(&text).next().is_some() {
            self.cache.truncate(CACHED_REPLIES - 1);
            self.cache.push_front((text, reply));
        }
    }
}

impl World {
    /// Connects a new client to a random node. About half of the clients go to the primary.
    pub fn connect(&mut self) -> Session {
        let node =
            if self.rng.random_bool(0.3) { self.primary } else { self.rng.random_range(0..NODES) };
        let db = usize::from(self.rng.random_bool(0.15));
        let (id, model_id) = (self.node(node).connect(), self.model.connect());
        for command in ["HELLO 3", &format!("SELECT {db}")] {
            self.node(node).ask_as(id, command);
            self.model.ask_as(model_id, command);
        }
        assert_eq!(self.node(node).ask_as(id, "CLIENT TRACKING ON"), "OK");
        if self.is_cluster {
            assert_eq!(self.node(node).ask_as(id, "READONLY"), "OK");
        }
        Session {
            node,
            db,
            id,
            model_id,
            requests: VecDeque::new(),
            is_reading: false,
            is_in_transaction: false,
            input: Vec::new(),
            output: Vec::new(),
            allowed: BTreeSet::new(),
            cache: VecDeque::new(),
        }
    }

    /// Ends the chosen sessions, and returns how many they were.
    pub fn disconnect(&mut self, is_chosen: impl Fn(&Session) -> bool) -> usize {
        let ended: Vec<_> = self.sessions.extract_if(.., |session| is_chosen(session)).collect();
        for session in &ended {
            self.node(session.node).executor.disconnect(session.id);
            self.model.executor.disconnect(session.model_id);
        }
        ended.len()
    }

    pub fn add_sessions(&mut self, count: usize) {
        for _ in 0..count {
            let session = self.connect();
            self.sessions.push(session);
        }
    }

    pub fn reconnect_random_client(&mut self) {
        let index = self.rng.random_range(0..self.sessions.len());
        self.reconnect(index);
    }

    pub fn step_random_client(&mut self) {
        let index = self.rng.random_range(0..self.sessions.len());
        let may_write = self.is_primary(self.sessions[index].node);
        let Self { rng, sessions, payload, mix, .. } = self;
        let session = &mut sessions[index];
        // A client that only takes in its messages keeps its cache for longer.
        if session.is_idle() && rng.random_bool(0.7) {
            session.is_reading = !may_write || rng.random_bool(mix.share_of_reads());
            session.requests = if session.is_reading {
                [random_read(rng)].into()
            } else {
                random_writes(rng, *mix, payload).into()
            };
            session.is_in_transaction = session.requests.len() > 1;
        }
        let limit = *[0, 5, 300, usize::MAX, usize::MAX, usize::MAX].choose(rng).unwrap();
        self.step_client(index, limit);
    }

    /// Allows each read that is under way to answer with the data as it is now.
    pub fn note_true_replies(&mut self) {
        for index in 0..self.sessions.len() {
            self.note_true_reply(index);
        }
    }

    /// Offers the session's request, and takes at most `limit` bytes of its output.
    pub fn step_client(&mut self, index: usize, mut limit: usize) {
        let session = &mut self.sessions[index];
        let (node, id) = (session.node, session.id);
        if let Some(next) = session.requests.front()
            && session.input.is_empty()
            && session.allowed.is_empty()
        {
            session.input = request(next);
            self.note_true_reply(index);
        }
        let session = &mut self.sessions[index];
        let server = &mut self.servers[node].node;
        assert!(!server.executor.interest(id, 0).close, "node {node} has closed a client");
        let is_writing = !session.input.is_empty() && !session.is_reading;
        server.feed(id, &mut session.input);
        if is_writing && session.input.is_empty() {
            if !self.is_primary(node) {
                return self.expect_refusal(index);
            }
            self.mirror_evictions(node);
            let session = &mut self.sessions[index];
            let text = &session.requests[0];
            session.allowed.insert(comparable(text, &self.model.ask_as(session.model_id, text)));
            self.count("writes", 1);
            self.changes += 1;
            // The write is acknowledged, so from here on no failover or restart may lose it.
            limit = usize::MAX;
        }
        let session = &mut self.sessions[index];
        session.output.extend(self.servers[node].node.take_output(id, limit));
        loop {
            let mut rest = &session.output[..];
            let Some(reply) = read_reply(&mut rest) else { break };
            session.output.drain(..session.output.len() - rest.len());
            session.receive(&reply);
        }
    }

    fn note_true_reply(&mut self, index: usize) {
        let session = &self.sessions[index];
        if session.is_reading && !session.input.is_empty() {
            let reply = self.true_reply(session.node, session.db, &session.requests[0].clone());
            self.sessions[index].allowed.insert(reply);
        }
    }

    /// Asserts that the session's write was refused, since its node became a replica while the
    /// write was under way.
    fn expect_refusal(&mut self, index: usize) {
        let session = &mut self.sessions[index];
        session.output.extend(self.servers[session.node].node.take_output(session.id, usize::MAX));
        let replies = crate::support::show_replies(&session.output);
        let text = &session.requests[0];
        let is_refused = ["-READONLY", "-MOVED"].iter().any(|code| replies.contains(code));
        let may_succeed = session.is_in_transaction || text.starts_with("CONFIG");
        assert!(is_refused || may_succeed, "a replica has answered {text:.80} with {replies}");
        self.reconnect(index);
    }

    fn reconnect(&mut self, index: usize) {
        let model_id = self.sessions[index].model_id;
        let count = self.disconnect(|session| session.model_id == model_id);
        self.add_sessions(count);
    }
}
