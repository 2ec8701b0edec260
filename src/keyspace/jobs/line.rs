//! The requests that wait for a set or a worker, in the order in which they came.

use std::collections::BTreeMap;
use std::mem::discriminant;
use std::time::Duration;

use ahash::HashSet;

use super::claim::{Change, Claim, KeyId};
use crate::clients::ClientId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Client(ClientId),
    /// It is a writer too, which a stream of readers would otherwise starve.
    Expiry,
}

pub type Ticket = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Waiting,
    /// Its job is running.
    Working,
    /// It is to be offered again. Until then, those behind it still give way.
    Called,
}

/// A request keeps its place, however often it is offered.
#[derive(Debug)]
pub struct Place {
    pub ticket: Ticket,
    pub claim: Claim,
    pub state: State,
    pub outdated: usize,
    /// By workers, on all of its jobs.
    pub time_spent: Duration,
}

#[derive(Debug, Default)]
pub struct Line {
    places: BTreeMap<Ticket, Place>,
    tickets: BTreeMap<Owner, Ticket>,
    last_ticket: Ticket,
    /// Of a newcomer. It may still count those who have left since the last review.
    ahead: Ahead,
}

impl Line {
    #[inline]
    pub fn ticket(&self, owner: Owner) -> Option<Ticket> {
        if self.tickets.is_empty() { None } else { self.tickets.get(&owner).copied() }
    }

    #[inline]
    pub fn place(&self, owner: Owner) -> Option<&Place> {
        self.places.get(&self.ticket(owner)?)
    }

    pub fn place_mut(&mut self, owner: Owner) -> Option<&mut Place> {
        let ticket = self.ticket(owner)?;
        self.places.get_mut(&ticket)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.places.values()
    }

    pub fn places_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        self.places.values_mut()
    }

    pub fn state(&self, ticket: Ticket) -> Option<State> {
        self.places.get(&ticket).map(|place| place.state)
    }

    pub fn set_state(&mut self, ticket: Ticket, state: State) {
        if let Some(place) = self.places.get_mut(&ticket) {
            place.state = state;
        }
    }

    pub fn set_ahead(&mut self, ahead: Ahead) {
        self.ahead = ahead;
    }

    /// Whether the owner has been called for such a claim, or nobody comes before it.
    pub fn is_next(&self, owner: Owner, claim: &Claim) -> bool {
        let Some(place) = self.place(owner) else {
            let wants_worker = matches!(claim, Claim::Job { .. });
            return !(self.ahead.precedes(claim) || (wants_worker && self.ahead.wants_worker));
        };
        place.state == State::Called && discriminant(&place.claim) == discriminant(claim)
    }

    /// The owner has this claim from now on, in its old place if it has one.
    pub fn enter(&mut self, owner: Owner, claim: Claim, state: State) -> Ticket {
        if state == State::Waiting {
            self.ahead.add(&claim);
        }
        let ticket = *self.tickets.entry(owner).or_insert_with(|| {
            self.last_ticket += 1;
            self.last_ticket
        });
        if let Some(place) = self.places.get_mut(&ticket) {
            place.claim = claim;
            place.state = state;
        } else {
            let place = Place { ticket, claim, state, outdated: 0, time_spent: Duration::ZERO };
            self.places.insert(ticket, place);
        }
        ticket
    }

    /// Tells whether the owner had a place, and others still have.
    pub fn leave(&mut self, owner: Owner) -> bool {
        let Some(ticket) = self.tickets.remove(&owner) else { return false };
        self.places.remove(&ticket);
        if self.places.is_empty() {
            self.ahead = Ahead::default();
        }
        !self.places.is_empty()
    }
}

/// What those in front of some place wait for.
#[derive(Debug, Default)]
pub struct Ahead {
    members: HashSet<KeyId>,
    keys: HashSet<KeyId>,
    wants_worker: bool,
}

impl Ahead {
    pub fn add(&mut self, claim: &Claim) {
        match claim {
            Claim::Write(keys) => {
                for (key, change) in keys {
                    let changed =
                        if *change == Change::Members { &mut self.members } else { &mut self.keys };
                    changed.insert(KeyId::of(key.db, &key.name));
                }
            }
            Claim::Job { destination, .. } => {
                self.keys.extend(destination);
                self.wants_worker = true;
            }
            Claim::Stream(_) => {}
        }
    }

    /// Whether the claim would make one of them wait longer.
    pub fn precedes(&self, claim: &Claim) -> bool {
        match claim {
            Claim::Write(_) => false,
            Claim::Stream(source) => self.members.contains(source),
            Claim::Job { sources, destination, .. } => sources.iter().any(|source| {
                self.members.contains(source)
                    || (destination.is_some() && self.keys.contains(source))
            }),
        }
    }
}
