//! Holds a script that has run past `busy-reply-threshold`, between its slices of time.
//!
//! While there is such a script, the server is *busy*: the wall clock stands still, nothing is sent
//! to the AOF or the replicas, other clients get a BUSY error, and each tick gives the script a
//! slice in place of the usual background work.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::clients::ClientId;
use crate::formats::resp::Reply;
use crate::scripting::ScriptRun;

/// What the admission gate (the checks before each command) needs to know to decide whether a
/// script may call a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptRights {
    pub read_only: bool,
    /// The server was over `maxmemory` when the script started.
    pub short_of_memory: bool,
    /// The script has written. From then on nothing refuses its writes, so that it can finish.
    pub wrote: bool,
}

/// The state that a script keeps from one of its commands to the next.
#[derive(Debug)]
pub struct ScriptSession {
    /// The selected database. A script's SELECT does not affect its client.
    pub db: usize,
    pub rights: ScriptRights,
}

/// Everything that is needed to continue a script.
pub struct SuspendedScript {
    pub client: ClientId,
    pub run: ScriptRun,
    pub session: ScriptSession,
    /// SCRIPT KILL has asked for the script to end.
    pub killed: bool,
    /// If the script runs inside a transaction, the reply of EXEC so far.
    pub partial_reply: Reply,
    /// If the script runs inside a transaction, the commands that follow it.
    pub rest_of_transaction: VecDeque<Vec<Bytes>>,
}

/// The slot for the one script that can be suspended at a time.
#[derive(Default)]
pub struct BusyScript {
    script: Option<Box<SuspendedScript>>,
    /// The script's client, if its connection has ended. The client is removed after the script.
    departed: Option<ClientId>,
}

impl BusyScript {
    #[inline]
    pub fn is_suspended(&self) -> bool {
        self.script.is_some()
    }

    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut SuspendedScript> {
        self.script.as_deref_mut()
    }

    /// Whether a script is suspended that has changed data.
    pub fn has_written(&self) -> bool {
        self.script.as_ref().is_some_and(|script| script.session.rights.wrote)
    }

    pub fn suspend(&mut self, client: ClientId, run: ScriptRun, session: ScriptSession) {
        self.script = Some(Box::new(SuspendedScript {
            client,
            run,
            session,
            killed: false,
            partial_reply: Reply::default(),
            rest_of_transaction: VecDeque::new(),
        }));
    }

    pub fn take(&mut self) -> Option<SuspendedScript> {
        self.script.take().map(|script| *script)
    }

    /// Remembers that the connection of the script's client has ended.
    pub fn note_departed(&mut self, client: ClientId) {
        self.departed = Some(client);
    }

    /// Returns the client that must be removed now that its script has ended, if there is one.
    pub fn take_departed(&mut self) -> Option<ClientId> {
        self.departed.take()
    }
}
