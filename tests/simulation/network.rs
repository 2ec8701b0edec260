//! The replication links between the simulation's nodes.

use rand::prelude::*;
use setd::internal::executor::{ClientId, Peer, Status};

use crate::support::Ask;
use crate::world::{FIRST_PORT, NODES, World, run_until};

/// The most bytes that a link carries at once, so that an RDB snapshot on its way takes little
/// memory.
const MAX_BYTES: usize = 256 * 1024;

/// A bound far above the rounds that it takes to serve every client and bring the replicas up to
/// date.
const MAX_ROUNDS: usize = 2000;

/// One end of a link.
pub struct End {
    pub node: usize,
    pub id: ClientId,
    /// Bytes that have been received and not consumed yet.
    pub input: Vec<u8>,
}

/// A replication link: the replica's end, then the end of the node that it replicates.
pub type Link = [End; 2];

impl World {
    pub fn carry_on_random_link(&mut self) {
        let replica = self.rng.random_range(0..NODES);
        let limit = *[100, 5000, MAX_BYTES].choose(&mut self.rng).unwrap();
        self.replicate(replica, limit);
    }

    pub fn sever_random_link(&mut self) {
        let replica = self.rng.random_range(0..NODES);
        self.sever_links(|link| link[0].node == replica);
    }

    pub fn sever_links(&mut self, is_severed: impl Fn(&Link) -> bool) {
        for End { node, id, .. } in self.links.extract_if(.., |link| is_severed(link)).flatten() {
            self.servers[node].node.executor.disconnect(id);
        }
    }

    /// Moves bytes on the replica's link, or connects it and lets it load any snapshot.
    pub fn replicate(&mut self, replica: usize, limit: usize) {
        if !self.carry(replica, limit) && self.connect_replica(replica) {
            run_until("the load", || {
                self.tick(replica);
                !self.is_loading(replica)
            });
        }
    }

    /// If it is time for the replica to connect, runs its handshake to the end, so that the speed
    /// of the process that writes an RDB snapshot does not change the simulation. Returns whether a
    /// load has begun.
    pub fn connect_replica(&mut self, replica: usize) -> bool {
        let Some(address) = self.node(replica).executor.dial() else { return false };
        let source = usize::from(address.port) - FIRST_PORT;
        let id = self.node(replica).executor.dialed(&address, Ok(Peer::default())).unwrap();
        let ends = [(replica, id), (source, self.node(source).connect())];
        self.links.push(ends.map(|(node, id)| End { node, id, input: Vec::new() }));
        let was_primary = self.is_primary(source);
        run_until("the handshake", || {
            self.tick(source);
            !self.carry(replica, MAX_BYTES) || self.is_linked(replica) || self.is_loading(replica)
        });
        if self.is_primary(source) && !was_primary {
            self.primary = source;
            self.count("failovers", 1);
        }
        self.is_loading(replica)
    }

    /// Lets everything that is under way end, and the replicas catch up.
    pub fn catch_up(&mut self) {
        for index in 0..NODES {
            self.node(index).expect("CLIENT UNPAUSE");
        }
        let mut rounds = 0;
        run_until("the replicas", || {
            rounds += 1;
            assert!(rounds < MAX_ROUNDS, "somebody waits for ever: {}", self.describe());
            let is_all_linked = (0..NODES).all(|it| self.is_primary(it) || self.is_linked(it));
            // A replica whose link has often broken waits up to a minute before it reconnects.
            self.model.pass(if is_all_linked { 1 } else { 1000 });
            let mut is_idle = true;
            for index in 0..NODES {
                while self.node(index).held_tasks() > 0 {
                    self.end_random_task(index);
                }
                is_idle &= !self.tick(index).is_zero();
                self.replicate(index, MAX_BYTES);
            }
            self.changes += 1;
            for index in 0..self.sessions.len() {
                self.note_true_replies();
                self.step_client(index, usize::MAX);
            }
            let goal = self.position(self.primary);
            is_idle
                && self.sessions.iter().all(|session| session.is_idle())
                && !self.is_failing_over()
                && (0..NODES).all(|index| index == self.primary || self.is_linked(index))
                && (0..NODES).all(|index| self.position(index) == goal)
        });
    }

    pub fn is_failing_over(&mut self) -> bool {
        !self.node(self.primary).ask("INFO replication").contains("no-failover")
    }

    fn describe(&mut self) -> String {
        let mut text = String::new();
        for session in &self.sessions {
            let request = session.requests.front().map_or("nothing", String::as_str);
            text += &format!("\na client of node {} waits for {request:.60}", session.node);
        }
        for index in 0..NODES {
            text +=
                &format!("\nnode {index}: {}", self.node(index).ask("INFO replication clients"));
        }
        text
    }

    fn position(&mut self, index: usize) -> [String; 2] {
        ["master_replid", "master_repl_offset"].map(|field| self.node(index).info(field))
    }

    fn is_linked(&self, index: usize) -> bool {
        self.servers[index].node.executor.status() == Status::Replica { is_linked: true }
    }

    fn is_loading(&mut self, index: usize) -> bool {
        self.node(index).ask("INFO persistence").contains("async_loading:1")
    }

    /// Moves at most `limit` bytes each way. Returns whether the replica still has a link.
    fn carry(&mut self, replica: usize, limit: usize) -> bool {
        let Some(link) = self.links.iter_mut().find(|link| link[0].node == replica) else {
            return false;
        };
        let mut is_closed = false;
        for (from, to) in [(0, 1), (1, 0)] {
            let bytes = self.servers[link[from].node].node.take_output(link[from].id, limit);
            let End { node, id, input } = &mut link[to];
            let receiver = &mut self.servers[*node].node;
            input.extend(bytes);
            receiver.feed(*id, input);
            is_closed |= receiver.executor.interest(*id, input.len()).close;
        }
        if is_closed {
            self.sever_links(|link| link[0].node == replica);
        }
        !is_closed
    }
}
