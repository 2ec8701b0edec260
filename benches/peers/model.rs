//! The reference model that checks the servers' answers. It computes on sorted ids, with none of
//! setd's data structures.

use std::hash::BuildHasher;
use std::io::BufRead;

use foldhash::quality::FixedState;

use crate::client::{Client, Pipeline, read_array};
use crate::data::Set;
use crate::failure::{Result, check};
use crate::shape::Shape;

const MEMBERS_PER_SADD: usize = 100;

pub fn fingerprint(member: &[u8]) -> u64 {
    FixedState::default().hash_one(member)
}

/// A checksum of a collection of members that does not depend on their order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest {
    pub members: usize,
    fingerprints: u64,
}

impl Digest {
    pub fn of(shape: Shape, ids: &[u64]) -> Self {
        let mut digest = Self::default();
        shape.spell(ids, |member| digest.add(member));
        digest
    }

    pub fn read(reply: &mut impl BufRead) -> Result<Self> {
        let mut digest = Self::default();
        read_array(reply, |member| digest.add(member)).map(|()| digest)
    }

    fn add(&mut self, member: &[u8]) {
        self.members += 1;
        self.fingerprints = self.fingerprints.wrapping_add(fingerprint(member));
    }
}

pub fn sorted(ids: &[u64]) -> Vec<u64> {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    ids
}

pub fn holds(sorted: &[u64], id: u64) -> bool {
    sorted.binary_search(&id).is_ok()
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    InterCard,
    InterStore,
    UnionStore,
    DiffStore,
}

impl Operation {
    pub fn command(self) -> &'static str {
        ["SINTERCARD", "SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"][self as usize]
    }

    pub fn apply(self, sorted: &[&[u64]]) -> Vec<u64> {
        let (first, others) = (sorted[0].iter().copied(), &sorted[1..]);
        match self {
            Self::InterCard | Self::InterStore => {
                first.filter(|&id| others.iter().all(|other| holds(other, id))).collect()
            }
            Self::DiffStore => {
                first.filter(|&id| !others.iter().any(|other| holds(other, id))).collect()
            }
            Self::UnionStore => {
                let mut union = sorted.concat();
                union.sort();
                union.dedup();
                union
            }
        }
    }
}

/// Adds the sets with ordinary SADDs, each of which must find all its members new.
pub fn load(client: &mut Client, sets: &[Set]) -> Result {
    let mut pipeline = Pipeline::default();
    for set in sets {
        for ids in set.ids.chunks(MEMBERS_PER_SADD) {
            pipeline.push_members(&["SADD", &set.key], set.shape, ids, ids.len());
            client.run_if_full(&mut pipeline)?;
        }
    }
    client.run(&pipeline).map(drop)
}

pub fn digests(sets: &[Set]) -> Vec<(String, Digest)> {
    sets.iter().map(|set| (set.key.clone(), Digest::of(set.shape, &set.ids))).collect()
}

/// Checks that each key holds exactly the members expected.
pub fn verify(client: &mut Client, expected: &[(String, Digest)]) -> Result {
    // Large sets are requested one at a time, so that replies do not pile up in the server.
    let large = expected.iter().any(|(_, digest)| digest.members > 10_000);
    for keys in expected.chunks(if large { 1 } else { 200 }) {
        client.send(keys.iter().map(|(key, _)| ["SMEMBERS", key]))?;
        for (key, digest) in keys {
            check(&format!("SMEMBERS {key}"), *digest, Digest::read(client.replies())?)?;
        }
    }
    Ok(())
}
