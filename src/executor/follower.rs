//! Takes in what a primary sends: the handshake, a snapshot, then the stream of writes.

use super::{ClientId, Executor, Peer, Turn};
use crate::clients::Role;
use crate::commands::{Origin, ReplayError, Replayed, replay};
use crate::config::PrimaryAddress;
use crate::keyspace::Expiry;
use crate::replication::{Connection, Handshake, Loading, Outcome, random_id};
use crate::resp::{UnitReader, for_each_command};
use crate::text::{Quoted, brief};

const TURN_BYTES: usize = 64 * 1024;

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
        let (history, mut greeting) = (
            Some(&instance.replication.history).filter(|history| history.backlog().is_some()),
            Vec::new(),
        );
        link.connection =
            Connection::Handshake(id, Handshake::start(&instance.config, history, &mut greeting));
        instance.clients[id].outbox.send(&greeting);
        Some(id)
    }

    pub(super) fn link_must_wait(&self) -> bool {
        let loading =
            self.instance.replication.link.as_ref().is_some_and(|link| link.loading.is_some());
        loading || self.instance.suspended_script.is_some()
    }

    pub(super) fn follow(&mut self, id: ClientId, input: &[u8]) -> Turn {
        let mut rest = input;
        let outcome = match self.instance.replication.link.as_ref().map(|link| &link.connection) {
            Some(Connection::Handshake(..)) => self.shake_hands(id, &mut rest),
            _ => self.apply_stream(id, &mut rest),
        };
        let more = outcome.unwrap_or_else(|cause| {
            self.instance.fail_link(&cause);
            false
        });
        Turn { consumed: input.len() - rest.len(), more }
    }

    /// Tells whether the handshake is over.
    fn shake_hands(&mut self, id: ClientId, input: &mut &[u8]) -> Result<bool, String> {
        let instance = &mut self.instance;
        let options = instance.load_options(true);
        let Some(link) = &mut instance.replication.link else { return Ok(false) };
        let Connection::Handshake(_, handshake) = &mut link.connection else { return Ok(false) };
        let mut requests = Vec::new();
        let outcome = handshake.receive(input, &mut requests).map_err(|error| error.to_string())?;
        instance.clients[id].outbox.append(&mut requests);
        let renamed = match outcome {
            None => return Ok(false),
            Some(Outcome::Continued(id)) => {
                tracing::info!("the primary resumes its stream");
                id.filter(|id| *id != instance.replication.history.id)
            }
            Some(Outcome::Snapshot { file, id, offset }) => {
                link.loading = Some(
                    Loading::start(file, id, offset, options).map_err(|error| error.to_string())?,
                );
                instance.wants_tick = true;
                None
            }
        };
        link.connection = Connection::Streaming(id, UnitReader::default());
        if let Some(id) = renamed {
            instance.replication.history.rename(id);
            instance.drop_replicas();
        }
        instance.acknowledge();
        Ok(true)
    }

    /// Tells whether the turn ended before the whole units did.
    fn apply_stream(&mut self, id: ClientId, input: &mut &[u8]) -> Result<bool, String> {
        let turn_ends_at = input.len().saturating_sub(TURN_BYTES);
        while input.len() > turn_ends_at {
            let Some(link) = &mut self.instance.replication.link else { return Ok(false) };
            let Connection::Streaming(_, units) = &mut link.connection else { return Ok(false) };
            // These keep the connection alive before the stream starts, and are no part of it.
            if let [b'\n', rest @ ..] = *input {
                *input = rest;
                continue;
            }
            let failure = match units.next(input) {
                Ok(None) if input.len() <= self.instance.config.client_query_buffer_limit => {
                    return Ok(false);
                }
                Ok(None) => "it sent a unit larger than client-query-buffer-limit".to_owned(),
                Err(error) => format!("its stream is damaged: {error}"),
                Ok(Some(len)) => match self.apply_unit(id, &input[..len]) {
                    Ok(()) => {
                        *input = &input[len..];
                        continue;
                    }
                    Err(error) => error.to_string(),
                },
            };
            // Resuming would only meet the same bytes again, and part of a unit may be applied.
            self.instance.replication.history.stop_recording();
            self.instance.replication.history.id = random_id(&mut self.instance.rng);
            self.instance.drop_replicas();
            return Err(failure);
        }
        Ok(!input.is_empty())
    }

    fn apply_unit(&mut self, id: ClientId, unit: &[u8]) -> Result<(), ReplayError> {
        let mut acknowledge = false;
        self.instance.clients[id].db = self.instance.replication.stream_db;
        self.instance.keyspace.expiry = Expiry::Ignore;
        let applied = self.with_context(id, Origin::Replay, |context| {
            for_each_command(unit, |words| {
                match (replay(context, words)?, &mut context.instance.replication.link) {
                    (Replayed::AcknowledgementWanted, _) => acknowledge = true,
                    (Replayed::Skipped | Replayed::SourceMissing, Some(link)) => {
                        link.skipped_commands += 1;
                        if link.skipped_commands.is_power_of_two() {
                            let (name, count) = (Quoted(brief(words[0])), link.skipped_commands);
                            tracing::warn!("skipped the primary's {name}, which is not about a set ({count} skipped so far)");
                        }
                    }
                    _ => {}
                }
                Ok(())
            })
        });
        let instance = &mut self.instance;
        instance.keyspace.expiry = Expiry::Hide;
        instance.commit();
        applied.map_err(|(_, error)| error)?;
        instance.replication.stream_db = instance.clients[id].db;
        instance.replication.feed(unit, &mut instance.clients);
        if acknowledge {
            instance.acknowledge();
        }
        Ok(())
    }
}
