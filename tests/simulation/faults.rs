//! The faults that the simulation injects: memory pressure, clock steps, failovers, restarts and
//! interrupted loads.

use std::time::{Duration, Instant};

use rand::prelude::*;

use crate::support::Ask;
use crate::world::{BALLAST_DB, FIRST_PORT, Inspector, NODES, World, run_until};

/// How long a node is watched after it has abandoned a load. Loading the ballast data takes less.
const AFTER_LOAD: Duration = Duration::from_millis(30);

impl World {
    pub fn pause(&mut self, index: usize) {
        let milliseconds = *[5, 50, 400].choose(&mut self.rng).unwrap();
        self.node(index).expect(&format!("CLIENT PAUSE {milliseconds} WRITE"));
    }

    /// Makes the primary evict the keys that have a TTL.
    pub fn force_eviction(&mut self) {
        self.is_limit_lowered = true;
        self.set_maxmemory(self.primary, 1);
        self.tick(self.primary);
        self.set_maxmemory(self.primary, self.maxmemory);
        self.is_limit_lowered = false;
    }

    pub fn step_wall_clock(&mut self) {
        let step = *[-7_200_000, -500, -20, -20, 500, 7_200_000].choose(&mut self.rng).unwrap();
        if step < 0 {
            let expected = Inspector(&mut self.model).contents();
            assert_eq!(Inspector(self.node(self.primary)).contents(), expected);
        }
        // A node can tell a step back only from a time that it has seen.
        (0..NODES).for_each(|index| self.node(index).expect("PING"));
        self.model.wall_step.set(self.model.wall_step.get() + step);
        for server in &mut self.servers {
            server.node.wall_step.set(self.model.wall_step.get());
            server.node.expect("PING");
        }
        if step < 0 {
            self.count("steps back", 1);
            self.copy_primary_to_model();
        }
    }

    /// Asks the primary to fail over. It refuses if it has no replica just now, or is failing over
    /// already.
    pub fn begin_failover(&mut self) {
        let reply = self.node(self.primary).ask("FAILOVER TIMEOUT 2000");
        assert!(reply == "OK" || reply.starts_with("-ERR FAILOVER "), "{reply}");
    }

    /// Kills a node or shuts it down, and starts it again. In cluster mode it gets its first command
    /// line, and has to remember its role.
    pub fn restart(&mut self, index: usize) {
        let role = self.node(index).ask("ROLE");
        let port = role.strip_prefix("[slave node ").map(|rest| rest.split(' ').next().unwrap());
        let replicated = port.map(|port| port.parse::<usize>().unwrap() - FIRST_PORT);
        for field in ["total_jobs", "total_jobs_outdated", "total_copies_for_writers"] {
            let count = self.node(index).info_number(field);
            self.count(field, count);
        }
        let sessions = self.disconnect(|session| session.node == index);
        if self.rng.random_bool(0.5) {
            self.node(index).ask("SHUTDOWN NOW");
        }
        self.sever_links(|link| link.iter().any(|end| end.node == index));
        self.servers.remove(index);
        let server =
            self.start(index, if self.is_cluster { (index > 0).then_some(0) } else { replicated });
        self.servers.insert(index, server);
        assert_eq!(self.is_primary(index), index == self.primary, "node {index}");
        self.add_sessions(sessions);
        self.count("restarts", 1);
    }

    /// Kills the primary and promotes a replica that has all its writes, perhaps while that replica
    /// loads an RDB snapshot of the same data.
    pub fn replace_primary(&mut self) {
        self.converge();
        let (old, new) = (self.primary, (self.primary + self.rng.random_range(1..NODES)) % NODES);
        let is_loading = self.rng.random_bool(0.7);
        if is_loading {
            self.begin_load(new);
            self.count("promotions during a load", 1);
        }
        self.sever_links(|link| link[1].node == old);
        self.node(new).expect("REPLICAOF NO ONE");
        if is_loading {
            self.assert_memory_is_free(new);
        }
        self.restart(old);
        self.primary = new;
        (0..NODES).filter(|&index| index != new).for_each(|index| self.replicate_primary(index));
    }

    /// Promotes a replica during a load, and then makes it a replica again.
    pub fn interrupt_load(&mut self, index: usize) {
        if index != self.primary {
            self.begin_load(index);
            self.node(index).expect("REPLICAOF NO ONE\nCLIENT UNPAUSE");
            self.assert_memory_is_free(index);
            self.replicate_primary(index);
            self.count("abandoned loads", 1);
        }
    }

    fn replicate_primary(&mut self, index: usize) {
        let port = FIRST_PORT + self.primary;
        self.node(index).expect(&format!("REPLICAOF node {port}"));
    }

    /// Makes a replica load an RDB snapshot. A brief promotion gives it a replication ID of its
    /// own, so that it cannot resume.
    fn begin_load(&mut self, index: usize) {
        self.node(index).expect("REPLICAOF NO ONE");
        self.replicate_primary(index);
        self.sever_links(|link| link[0].node == index);
        run_until("a load to begin", || self.connect_replica(index));
    }

    /// Asserts that a node that has just abandoned a load neither evicts nor refuses writes because
    /// of that load's memory.
    fn assert_memory_is_free(&mut self, index: usize) {
        let began = Instant::now();
        self.node(index).expect(&format!("SELECT {BALLAST_DB}"));
        while began.elapsed() < AFTER_LOAD {
            let reply = self.node(index).ask("SADD probe 1");
            self.mirror_evictions(index);
            assert!(
                !reply.starts_with('-'),
                "node {index} refuses though the live data fits: {reply}"
            );
        }
    }

    /// Resets the model to the primary's data. After the clock steps back, whatever had expired and
    /// was not deleted yet is live again. How much that is depends on background work, which the
    /// model cannot know.
    fn copy_primary_to_model(&mut self) {
        let transactions = self.disconnect(|session| session.is_in_transaction);
        self.add_sessions(transactions);
        self.model.expect("FLUSHALL SYNC");
        for line in Inspector(self.node(self.primary)).contents() {
            let words: Vec<_> = line.split([' ', ':', '[', ']']).collect();
            let [db, key, key_expiry, ..] = words[..] else { panic!("{line}") };
            let (members, expiries) = line.split_once(": ").unwrap().1.split_once(" [").unwrap();
            self.model.expect(&format!("SELECT {db}\nSADD {key} {members}"));
            for (member, expiry_time) in members.split(' ').zip(expiries.split([' ', ']'])) {
                if expiry_time != "-1" {
                    self.model
                        .expect(&format!("SPEXPIREAT {key} {expiry_time} MEMBERS 1 {member}"));
                }
            }
            if key_expiry != "-1" {
                self.model.expect(&format!("PEXPIREAT {key} {key_expiry}"));
            }
        }
    }
}
