//! Takes in what a primary sends: the handshake, a snapshot, then the stream of writes.

use super::{ClientId, Executor, Peer, Turn};
use crate::clients::Role;
use crate::commands::{Origin, ReplayError, Replayed, replay};
use crate::config::PrimaryAddress;
use crate::keyspace::Expiry;
use crate::persistence::FileError;
use crate::persistence::aof::Log;
use crate::replication::{Connection, Ending, Handshake, Loading, Outcome};
use crate::resp::{UnitReader, for_each_command};

const TURN_BYTES: usize = 64 * 1024;

/// Why a unit of the stream was not applied, or not all of it.
enum Unapplied {
    Command(ReplayError),
    DoubtfulDeadline,
}

impl Executor {
    /// The primary to connect to, if it is time. [`Self::dialed`] must be told how that went.
    pub fn dial(&mut self) -> Option<PrimaryAddress> {
        let now = self.instance.now();
        let link = self.instance.replication.link.as_mut()?;
        link.take_turn_to_dial(now).then(|| link.address.clone())
    }

    /// Returns the client that stands for the connection, unless it is no longer wanted.
    pub fn dialed(
        &mut self,
        address: &PrimaryAddress,
        outcome: Result<Peer, String>,
    ) -> Option<ClientId> {
        let instance = &mut self.instance;
        instance.read_clock();
        let position = instance.replication.position();
        let link = instance.replication.link.as_mut().filter(|link| {
            link.address == *address && matches!(link.connection, Connection::Dialing)
        })?;
        let peer = match outcome {
            Ok(peer) => peer,
            Err(cause) => {
                instance.fail_link(&cause);
                return None;
            }
        };
        let id = instance.clients.add(peer, Role::Primary, true, instance.keyspace.now());
        let mut greeting = Vec::new();
        link.connection =
            Connection::Handshake(id, Handshake::start(&instance.config, position, &mut greeting));
        instance.clients[id].outbox.send(&greeting);
        Some(id)
    }

    pub(super) fn link_must_wait(&self) -> bool {
        let loading =
            self.instance.replication.link.as_ref().is_some_and(|link| link.loading.is_some());
        loading || self.instance.suspended_script.is_some() || self.instance.is_pausing_writes()
    }

    pub(super) fn follow(&mut self, id: ClientId, input: &[u8]) -> Turn {
        let mut rest = input;
        let more = match self.instance.replication.link.as_ref().map(|link| &link.connection) {
            Some(Connection::Handshake(..)) => {
                self.shake_hands(id, &mut rest).unwrap_or_else(|cause| {
                    self.instance.fail_link(&cause);
                    false
                })
            }
            _ => self.apply_stream(id, &mut rest),
        };
        Turn { consumed: input.len() - rest.len(), more }
    }

    /// Tells whether the handshake is over.
    fn shake_hands(&mut self, id: ClientId, input: &mut &[u8]) -> Result<bool, String> {
        let instance = &mut self.instance;
        let options = instance.load_options(true);
        let Some(link) = &mut instance.replication.link else { return Ok(false) };
        let Connection::Handshake(_, handshake) = &mut link.connection else { return Ok(false) };
        let mut requests = Vec::new();
        let outcome = handshake.receive(input, &mut requests);
        let has_asked = handshake.has_asked();
        let announced = match &outcome {
            Ok(Some(Outcome::Snapshot(_, position))) => Some(position.id.clone()),
            _ => handshake.announced_id().map(str::to_owned),
        };
        if has_asked {
            instance.await_data(announced);
        }
        instance.clients[id].outbox.append(&mut requests);
        let Some(outcome) = outcome.map_err(|error| error.to_string())? else { return Ok(false) };
        let Some(link) = &mut instance.replication.link else { return Ok(false) };
        match outcome {
            Outcome::Continued(stream) => {
                tracing::info!("the primary resumes its stream");
                link.connection = Connection::Streaming(id, UnitReader::default());
                instance.resume_stream(stream);
            }
            Outcome::Snapshot(file, position) => {
                let log = instance.persistence.log.as_ref();
                let base = log.ok_or(FileError::NoBase).and_then(Log::next_base);
                let loading = Loading::start(file, position, options, base);
                link.loading = Some(loading.map_err(|error| error.to_string())?);
                link.connection = Connection::Streaming(id, UnitReader::default());
                instance.wants_tick = true;
            }
        }
        instance.acknowledge();
        Ok(true)
    }

    /// Tells whether the turn ended before the whole units did. A unit has no limit, since the
    /// primary has accepted it already.
    fn apply_stream(&mut self, id: ClientId, input: &mut &[u8]) -> bool {
        let turn_ends_at = input.len().saturating_sub(TURN_BYTES);
        while input.len() > turn_ends_at {
            let Some(link) = &mut self.instance.replication.link else { return false };
            let Connection::Streaming(_, units) = &mut link.connection else { return false };
            // These keep the connection alive before the stream starts, and are no part of it.
            if let [b'\n', rest @ ..] = *input {
                *input = rest;
                continue;
            }
            let len = match units.next(input) {
                Ok(Some(len)) => len,
                Ok(None) => return false,
                Err(error) => {
                    let cause = format!("its stream is damaged: {error}");
                    self.instance.reject_stream(&cause, Ending::BadStream);
                    return false;
                }
            };
            match self.apply_unit(id, &input[..len]) {
                Ok(()) => *input = &input[len..],
                Err(Unapplied::DoubtfulDeadline) => {
                    self.instance.reject_deadlines();
                    return false;
                }
                Err(Unapplied::Command(error)) => {
                    self.instance.become_partial();
                    self.instance.reject_stream(&error.to_string(), Ending::BadCommand(error.name));
                    return false;
                }
            }
        }
        !input.is_empty()
    }

    fn apply_unit(&mut self, id: ClientId, unit: &[u8]) -> Result<(), Unapplied> {
        let (mut acknowledge, mut has_skipped) = (false, false);
        self.instance.clients[id].db = self.instance.replication.stream_db;
        self.instance.keyspace.expiry = Expiry::Ignore;
        let applied = self.with_context(id, Origin::Replay, |context| {
            for_each_command(unit, |words, previous| {
                if context.instance.replication.doubts_deadlines
                    && words[0].eq_ignore_ascii_case(b"echo")
                {
                    return Err(Unapplied::DoubtfulDeadline);
                }
                match replay(context, words, previous).map_err(Unapplied::Command)? {
                    Replayed::Applied => {}
                    Replayed::AcknowledgementWanted => acknowledge = true,
                    Replayed::Skipped | Replayed::SourceMissing => {
                        has_skipped = true;
                        if let Some(link) = &mut context.instance.replication.link {
                            link.count_skipped(words[0]);
                        }
                    }
                }
                Ok(())
            })
        });
        let instance = &mut self.instance;
        instance.keyspace.expiry = Expiry::Hide;
        if has_skipped {
            instance.become_partial();
        }
        instance.commit();
        applied.map_err(|(_, error)| error)?;
        instance.replication.stream_db = instance.clients[id].db;
        instance.replication.advance(unit, &mut instance.clients);
        if acknowledge {
            instance.acknowledge();
        }
        Ok(())
    }
}
