//! The executor as a replica: takes in what its primary sends, which is the handshake, an RDB
//! snapshot, and then the replication stream.
//!
//! The stream is applied in *units*, each one command or one whole transaction, so that clients
//! never see half of a transaction.
//!
//! A unit that writes to a set which a job or a streamed reply is reading has to wait. Its keys are
//! then *reserved*: no new reader may start on them until the stream has caught up, or readers
//! could keep the replica behind for ever.

use std::convert::Infallible;

use super::{ClientId, Executor, Peer, Turn};
use crate::clients::Wait;
use crate::cluster::bus;
use crate::commands::{Caller, ReplayError, Replayed, check_replicated_write_conflicts, replay};
use crate::config::PrimaryAddress;
use crate::formats::resp::{for_each_command, replaced_command_count};
use crate::keyspace::jobs::LockOwner;
use crate::replication::{LinkState, SyncFailure};

/// The primary's turn ends after the unit that takes it past this many bytes.
const TURN_BYTES: usize = 64 * 1024;

/// Why a unit of the stream was not applied, or not all of it.
enum Unapplied {
    /// A command failed.
    Command(ReplayError),
    /// The unit has an envelope (a setd command inside `ECHO setd:N`) with members' expiry times.
    /// But the stream has continued under a replication ID that may be that of a promoted Redis,
    /// which ignored such envelopes. That primary would lack the expiry times, so a full sync is
    /// needed.
    MayLackExpiries,
    /// No part of the unit has been applied. It must be offered again after this wait.
    Postponed(Wait),
}

impl Executor {
    /// The primary to connect to, if it is time. [`Self::dialed`] must be told how that went.
    pub fn dial(&mut self) -> Option<PrimaryAddress> {
        if self.is_loading() {
            return None;
        }
        self.instance.replicator().dial()
    }

    /// Reports the outcome of connecting to the primary. Returns the client that stands for the
    /// connection, or `None` if it failed or is no longer wanted.
    pub fn dialed(
        &mut self,
        address: &PrimaryAddress,
        outcome: Result<Peer, String>,
    ) -> Option<ClientId> {
        self.instance.read_clock();
        let (id, effect) = self.instance.replicator().dialed(address, outcome);
        self.instance.carry_out(effect);
        id
    }

    /// Runs the turn of the client that stands for the primary.
    pub(super) fn run_primary_turn(&mut self, id: ClientId, input: &[u8]) -> Turn {
        let mut rest = input;
        let more = match self.instance.replication().link().map(|link| &link.state) {
            Some(LinkState::Handshake(..)) => self.instance.receive_handshake(id, &mut rest),
            _ => self.apply_stream(id, &mut rest),
        };
        if !more {
            // The rest of a unit may take long to arrive, and readers of the reserved keys must not
            // wait for the network.
            self.instance.end_reservation(id);
        }
        Turn { consumed: input.len() - rest.len(), more, is_pipeline: false }
    }

    /// Applies whole units from the front of `input`, and advances it. Returns whether the turn
    /// ended while more units may be waiting. A unit has no size limit, since the primary has
    /// accepted it already.
    fn apply_stream(&mut self, id: ClientId, input: &mut &[u8]) -> bool {
        let turn_ends_at = input.len().saturating_sub(TURN_BYTES);
        while input.len() > turn_ends_at {
            let Some(units) = self.instance.replicator().unit_reader() else { return false };
            // Newlines keep the connection alive before the stream starts, and are no part of it.
            if let [b'\n', rest @ ..] = *input {
                *input = rest;
                continue;
            }
            let len = match units.next(input) {
                Ok(Some(len)) => len,
                Ok(None) => return false,
                Err(error) => {
                    let cause = format!("its stream is damaged: {error}");
                    let effect =
                        self.instance.replicator().reject_stream(&cause, SyncFailure::BadStream);
                    self.instance.carry_out(effect);
                    return false;
                }
            };
            let (unit, rest) = input.split_at(len);
            let has_bus = self.instance.replication().link().is_some_and(|it| it.cluster.has_bus());
            let outcome = if has_bus && bus::is_message(unit) {
                self.receive_bus_message(id, unit);
                Ok(())
            } else {
                self.apply_unit(id, unit)
            };
            match outcome {
                Ok(()) => {
                    // `advance` returns true once the stream has caught up.
                    let reservation = self.instance.jobs_mut().reservation_mut();
                    if reservation.is_some_and(|it| it.advance(len, input.len())) {
                        self.instance.end_reservation(id);
                    }
                    *input = rest;
                }
                Err(Unapplied::Postponed(wait)) => {
                    self.instance.suspend(id, wait);
                    return true;
                }
                Err(Unapplied::MayLackExpiries) => {
                    let effect = self.instance.replicator().reject_expiries();
                    self.instance.carry_out(effect);
                    return false;
                }
                Err(Unapplied::Command(error)) => {
                    let mut replicator = self.instance.replicator();
                    // The primary holds data that this replica lacks, which bars automatic
                    // promotion.
                    replicator.become_partial();
                    let effect = replicator
                        .reject_stream(&error.to_string(), SyncFailure::BadCommand(error.name));
                    self.instance.carry_out(effect);
                    return false;
                }
            }
        }
        !input.is_empty()
    }

    /// Handles a message of the cluster bus, which travels on the replication link.
    fn receive_bus_message(&mut self, id: ClientId, command: &[u8]) {
        let Ok(()) = for_each_command::<Infallible>(command, |words, _| {
            self.instance.receive_bus_message(id, &words[2..]);
            Ok(())
        });
    }

    /// Replays one unit, commits it (hands its changes to the AOF and other consumers), and adds it
    /// to the replication offset.
    fn apply_unit(&mut self, id: ClientId, unit: &[u8]) -> Result<(), Unapplied> {
        let mut acknowledge = false;
        let mut has_skipped = false;
        self.instance.client_mut(id).db = self.instance.replication().stream_db();
        let applied = self.with_context(id, Caller::Replay, |context| {
            if let Some(wait) = check_replicated_write_conflicts(context, unit) {
                context.instance.jobs_mut().reserve_awaited_keys(LockOwner::Client(id));
                // The 0 stands for the failing command's offset in the unit, which is not used.
                return Err((0, Unapplied::Postponed(wait)));
            }
            context.is_retryable = true;
            for_each_command(unit, |words, previous| {
                if context.instance.replication().distrusts_expiries()
                    && words[0].eq_ignore_ascii_case(b"echo")
                    // A shortcut envelope is harmless: Redis ran equivalent commands in its place.
                    && replaced_command_count(words).is_none()
                {
                    return Err(Unapplied::MayLackExpiries);
                }
                match replay(context, words, previous).map_err(Unapplied::Command)? {
                    Replayed::Applied => {}
                    Replayed::Postponed => {
                        return Err(Unapplied::Postponed(context.instance.wait_in_queue(id)));
                    }
                    Replayed::AcknowledgementWanted => acknowledge = true,
                    Replayed::Skipped | Replayed::SourceMissing => {
                        has_skipped = true;
                        context.instance.replicator().count_skipped(words[0]);
                    }
                }
                // Once a command other than SELECT has taken effect, the unit cannot be run again,
                // so its later commands may not wait for a job.
                context.is_retryable &= words[0].eq_ignore_ascii_case(b"select");
                Ok(())
            })
        });
        let instance = &mut self.instance;
        if has_skipped {
            instance.replicator().become_partial();
        }
        instance.commit();
        applied.map_err(|(_, error)| error)?;
        instance.leave_queue(id);
        let db = instance.clients()[id].db;
        instance.replicator().advance(unit, db);
        if acknowledge {
            instance.replicator().acknowledge();
            if instance.persistence().aof.is_some() {
                // A tick tells the primary of the next sync.
                instance.want_tick();
            }
        }
        Ok(())
    }
}
