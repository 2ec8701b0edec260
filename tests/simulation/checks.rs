//! The simulation's invariants: what must hold at every step, and whenever the replicas have caught
//! up.

use std::time::Duration;

use crate::support::Ask;
use crate::workload::keys_of;
use crate::world::{Inspector, NODES, World};

/// A node that asks for its next tick this soon has background work under way.
const BUSY_INTERVAL: Duration = Duration::from_millis(2);

impl World {
    /// Lets the replicas catch up, and compares every node with the model.
    pub fn converge(&mut self) {
        self.catch_up();
        self.changes += 1;
        let expected = Inspector(&mut self.model).contents();
        for index in 0..NODES {
            assert_eq!(Inspector(self.node(index)).contents(), expected, "node {index}");
            self.node(index).executor.check_data();
        }
    }

    /// Checks the clients' caches. A cached reply may be out of date only while its invalidation is
    /// on its way, or while one of its keys holds something expired, whose deletion will send the
    /// invalidation.
    pub fn check_caches(&mut self) {
        for index in 0..self.sessions.len() {
            let session = &self.sessions[index];
            let (node, db) = (session.node, session.db);
            if !session.output.is_empty() || self.servers[node].node.executor.has_output(session.id)
            {
                continue;
            }
            for (read, cached) in session.cache.clone() {
                if !keys_of(&read).any(|key| self.holds_expired(node, db, key)) {
                    let present = self.true_reply(node, db, &read);
                    assert!(
                        cached == present,
                        "node {node} has not invalidated {read}\ncached: {cached:.2000}\n   now: {present:.2000}"
                    );
                    self.count("cached replies checked", 1);
                }
            }
        }
    }

    /// Ticks a node and checks that no request is stuck. Once the node has no job, other work or
    /// runnable client left, a request may wait only for its own unread output, or as a write
    /// during a pause.
    pub fn tick_and_check_waits(&mut self, index: usize) {
        let interval = self.tick(index);
        let node = &mut self.servers[index].node;
        let sessions = self.sessions.iter().filter(|it| it.node == index && !it.input.is_empty());
        let ends =
            self.links.iter().flatten().filter(|it| it.node == index && !it.input.is_empty());
        let mut inputs = (sessions.clone().map(|it| (it.id, it.input.len())))
            .chain(ends.map(|it| (it.id, it.input.len())));
        if inputs.any(|(id, len)| node.executor.interest(id, len).run)
            || interval <= BUSY_INTERVAL
            || node.executor.wants_tick()
            || node.held_tasks() > 0
        {
            return;
        }
        let waiting: Vec<_> = sessions.filter(|it| !node.executor.has_output(it.id)).collect();
        for session in &waiting {
            let is_paused = !session.is_reading && node.info("paused_actions") == "write";
            assert!(is_paused, "node {index}: {:.80} waits without a cause", session.requests[0]);
        }
        self.count("paused writes checked", waiting.len());
    }

    fn holds_expired(&self, index: usize, db: usize, key: &str) -> bool {
        let now = self.wall_time();
        let mut items = self.servers[index].node.executor.databases()[db].key_records();
        items.find(|item| item.key == key.as_bytes()).is_some_and(|item| {
            item.expiry_time.is_some_and(|expiry_time| expiry_time < now)
                || item.live_view.at(now).has_expired_members()
        })
    }
}
