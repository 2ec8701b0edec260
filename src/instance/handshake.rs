//! A replica's way from a new connection to its primary's stream.

use super::Instance;
use crate::clients::{ClientId, Peer, Role};
use crate::config::PrimaryAddress;
use crate::formats::resp::UnitReader;
use crate::persistence::FileError;
use crate::persistence::aof::Log;
use crate::replication::{ClusterView, Connection, Handshake, HandshakeError, Loading, Outcome};

impl Instance {
    /// Returns the client that stands for the connection, unless it is no longer wanted.
    pub fn dialed(
        &mut self,
        address: &PrimaryAddress,
        outcome: Result<Peer, String>,
    ) -> Option<ClientId> {
        self.read_clock();
        let position = self.replication.position();
        let hands_over = self.asks_to_be_replaced();
        let link = self.replication.link.as_mut().filter(|link| {
            link.address == *address && matches!(link.connection, Connection::Dialing)
        })?;
        let peer = match outcome {
            Ok(peer) => peer,
            Err(cause) => {
                self.fail_link(&cause);
                return None;
            }
        };
        let id = self.clients.add(peer, Role::Primary, self.keyspace.monotonic_now());
        let mut greeting = Vec::new();
        let handshake = Handshake::start(&self.config, position, hands_over, &mut greeting);
        link.connection = Connection::Handshake(id, handshake);
        self.clients[id].outbox.send(&greeting);
        Some(id)
    }

    /// Takes the primary's answers from the front of `input`. Tells whether the handshake is over.
    pub fn shake_hands(&mut self, id: ClientId, input: &mut &[u8]) -> bool {
        self.try_handshake(id, input).unwrap_or_else(|cause| {
            self.fail_link(&cause);
            false
        })
    }

    fn try_handshake(&mut self, id: ClientId, input: &mut &[u8]) -> Result<bool, String> {
        let options = self.load_options(true);
        let Some(link) = &mut self.replication.link else { return Ok(false) };
        let Connection::Handshake(_, handshake) = &mut link.connection else { return Ok(false) };
        let mut requests = Vec::new();
        let had_asked = handshake.has_asked();
        let outcome = handshake.receive(input, &mut requests);
        let has_asked = handshake.has_asked();
        let announced = match &outcome {
            Ok(Some(Outcome::Snapshot(_, position))) => Some(position.id.clone()),
            _ => handshake.announced_id().map(str::to_owned),
        };
        if has_asked && !had_asked {
            let greeting = handshake.greeting();
            let is_own_replica = greeting.is_some_and(|greeting| greeting.follows_asker);
            link.cluster = ClusterView::new(greeting, self.clients[id].peer.host());
            let still_follows = self.note_handover_sent(is_own_replica);
            if !still_follows {
                return Ok(false);
            }
        }
        let is_accepted = announced.is_some() || matches!(outcome, Ok(Some(_)));
        if is_accepted {
            let still_follows = self.note_handover_accepted(announced.is_some());
            if !still_follows {
                return Ok(false);
            }
        } else if let Err(HandshakeError::Refused { command: "PSYNC", answer }) = &outcome {
            self.note_handover_refused(answer);
        }
        if has_asked {
            self.await_data(announced);
        }
        self.clients[id].outbox.send(&requests);
        let Some(outcome) = outcome.map_err(|error| error.to_string())? else { return Ok(false) };
        let Some(link) = &mut self.replication.link else { return Ok(false) };
        match outcome {
            Outcome::Continued(stream) => {
                tracing::info!("the primary resumes its stream");
                link.connection = Connection::Streaming(id, UnitReader::default());
                self.resume_stream(stream);
            }
            Outcome::Snapshot(file, position) => {
                let log = self.persistence.log.as_ref();
                let base = log.ok_or(FileError::NoBase).and_then(Log::next_base);
                let loading = Loading::start(file, position, options, base);
                link.loading = Some(loading.map_err(|error| error.to_string())?);
                link.connection = Connection::Streaming(id, UnitReader::default());
                self.want_tick();
            }
        }
        self.acknowledge();
        Ok(true)
    }
}
