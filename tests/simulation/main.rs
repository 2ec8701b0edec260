//! A seeded simulation of a primary and its replicas, in memory.
//!
//! Each seed mixes jobs, slow readers, expiry, eviction, tracking, pauses, failovers, role changes
//! during loads, restarts and steps of the wall clock. A server without workers or replicas is the
//! *model*: it runs each write at the step in which the primary does. These must hold throughout:
//!
//! - A write gets the model's reply, and a read a reply that was true while it was under way. Whenever
//!   the replicas have caught up, every node has the model's data.
//! - A reply that a tracking client has cached is still true, or has been invalidated.
//! - Nothing is evicted or refused while the live data fits `maxmemory`.
//! - No client waits without a cause that the docs name.
//!
//! `SETD_SEEDS` sets how many seeds run, and `SETD_FIRST_SEED` the first. The allocator counts the
//! memory of the whole process, so this program must have no other test.

mod checks;
mod clients;
mod faults;
mod network;
#[path = "../support/mod.rs"]
mod support;
mod workload;
mod world;

use std::collections::BTreeMap;

use rand::prelude::*;
use world::{NODES, World};

const STEPS: usize = 16_000;

impl World {
    fn random_step(&mut self) {
        let node = self.rng.random_range(0..NODES);
        let step = self.rng.random_range(0..2000);
        // The other steps change no data, except for a client's write, which counts itself.
        if step >= 1650 {
            self.changes += 1;
        }
        match step {
            0..900 => self.step_random_client(),
            900..1300 => self.tick_and_check_waits(node),
            1300..1650 => self.end_random_task(node),
            1650..1870 => self.carry_on_random_link(),
            1870..1960 => {
                let milliseconds = *[1, 3, 10, 50, 300].choose(&mut self.rng).unwrap();
                self.model.pass(milliseconds);
            }
            1960..1970 => self.reconnect_random_client(),
            1970..1980 => self.pause(node),
            1980..1982 => self.force_eviction(),
            1982 => self.step_wall_clock(),
            1983 => self.sever_random_link(),
            1984 => self.begin_failover(),
            1985 => self.converge(),
            // An operator would not change roles by hand in the middle of a FAILOVER.
            1986 if !self.is_failing_over() => match self.rng.random_range(0..3) {
                0 => self.restart(node),
                1 => self.replace_primary(),
                _ => self.interrupt_load(node),
            },
            _ => self.model.pass(1),
        }
        self.note_true_replies();
        self.check_caches();
    }
}

#[test]
fn nothing_is_lost_stale_or_stuck() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, count): (u64, u64) = (setting("SETD_FIRST_SEED", 0), setting("SETD_SEEDS", 12));
    let mut totals = BTreeMap::new();
    for seed in first..first + count {
        println!("seed {seed}");
        let mut world = World::new(seed);
        for _ in 0..STEPS {
            world.random_step();
        }
        world.converge();
        for node in 0..NODES {
            world.restart(node);
        }
        world.converge();
        for (event, count) in world.events {
            *totals.entry(event).or_insert(0) += count;
        }
    }
    println!("{totals:#?}");
    // A run in which one of these events never happened would not test what it is meant to.
    for event in world::EVENTS {
        assert!(count < 12 || totals.get(event) > Some(&0), "no {event} in {totals:?}");
    }
}
