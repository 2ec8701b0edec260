//! A script that has run past `busy-reply-threshold`, between its slices of time.
//!
//! While there is one, the server is *busy*: the wall clock stands still, nothing is committed, other
//! clients get BUSY, and each tick gives the script a slice in place of any other work.

use std::collections::VecDeque;

use bytes::Bytes;

use super::Instance;
use crate::clients::{ClientId, Closing, Wait};
use crate::formats::resp::Reply;
use crate::scripting::Run;

/// What decides whether a script may call a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScriptRights {
    pub read_only: bool,
    /// Memory was short when it started.
    pub short_of_memory: bool,
    /// From its first write on it may finish, whatever would refuse writes.
    pub wrote: bool,
}

#[derive(Debug)]
pub struct ScriptSession {
    /// A script's SELECT does not outlast it.
    pub db: usize,
    pub rights: ScriptRights,
}

pub struct SuspendedScript {
    pub client: ClientId,
    pub run: Run,
    pub session: ScriptSession,
    pub killed: bool,
    /// If it runs inside a transaction: the reply so far, and the commands after it.
    pub partial_reply: Reply,
    pub rest_of_transaction: VecDeque<Vec<Bytes>>,
}

#[derive(Default)]
pub(super) struct Busy {
    script: Option<Box<SuspendedScript>>,
    /// The script's client, if its connection has ended.
    departed: Option<ClientId>,
}

impl Instance {
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.busy.script.is_some()
    }

    #[inline]
    pub fn suspended_script(&mut self) -> Option<&mut SuspendedScript> {
        self.busy.script.as_deref_mut()
    }

    pub fn suspend_script(&mut self, client: ClientId, run: Run, session: ScriptSession) {
        self.busy.script = Some(Box::new(SuspendedScript {
            client,
            run,
            session,
            killed: false,
            partial_reply: Reply::default(),
            rest_of_transaction: VecDeque::new(),
        }));
        self.suspend(client, Wait::Script);
        // Those who wait for background work would wait for the whole script.
        self.resume_clients();
    }

    /// The caller gives it a slice, suspends it again if it goes on, and calls [`Self::end_slice`].
    pub fn take_script(&mut self) -> Option<SuspendedScript> {
        let script = self.busy.script.take()?;
        // Ends the wait of the script's own client.
        self.resume_clients();
        Some(*script)
    }

    pub fn end_slice(&mut self) {
        if !self.is_busy() {
            self.after_script();
        }
        self.continue_shutdown();
    }

    /// Gives up a script that has changed nothing, with the rest of its transaction.
    pub(super) fn abandon_script(&mut self) {
        let Some(script) = self.take_script() else { return };
        self.clients[script.client].close(Closing::AfterReplies);
        self.commit();
        self.end_transaction();
        self.after_script();
    }

    /// Whether the script, or the transaction around it, is halfway through its writes.
    pub(super) fn is_half_written(&self) -> bool {
        self.busy.script.as_ref().is_some_and(|script| script.session.rights.wrote)
            || self.has_transaction_written()
    }

    /// For a client whose connection has ended. Tells whether it has to stay until its script does.
    pub(super) fn keep_for_script(&mut self, id: ClientId) -> bool {
        let is_needed = self.clients[id].wait() == Some(Wait::Script) && self.exit().is_none();
        if is_needed {
            self.clients.close(id);
            self.busy.departed = Some(id);
        }
        is_needed
    }

    fn after_script(&mut self) {
        self.read_clock();
        if let Some(departed) = self.busy.departed.take() {
            self.disconnect(departed);
        }
    }
}
