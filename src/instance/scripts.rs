//! Suspends and resumes a script that has run past `busy-reply-threshold`, together with the
//! clients, the clock and the shutdown that wait for it.
//!
//! `parts/busy_script.rs` holds the script, and says what a *busy* server does. Each tick takes the
//! script out, runs it for a *slice* of time, and suspends it again if it has not finished.

use super::{Instance, ScriptSession, SuspendedScript};
use crate::clients::{ClientId, Closing, Wait};
use crate::scripting::ScriptRun;

impl Instance {
    /// Whether a script is suspended between two of its slices of time.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.busy_script.is_suspended()
    }

    #[inline]
    pub fn suspended_script(&mut self) -> Option<&mut SuspendedScript> {
        self.busy_script.get_mut()
    }

    /// Keeps a script whose slice is over for the next tick, and makes its client wait.
    pub fn suspend_script(&mut self, client: ClientId, run: ScriptRun, session: ScriptSession) {
        self.busy_script.suspend(client, run, session);
        self.suspend(client, Wait::Script);
        // No background work is done until the script ends. Resume the clients that wait for such
        // work, so that they get a BUSY error instead of hanging.
        self.resume_clients();
    }

    /// Takes out the suspended script. The caller runs one slice of it, suspends it again if it has
    /// not finished, and then calls [`Self::end_slice`].
    pub fn take_script(&mut self) -> Option<SuspendedScript> {
        let script = self.busy_script.take()?;
        // This ends the wait of the script's own client.
        self.resume_clients();
        Some(script)
    }

    /// Continues what was waiting for the script, if its last slice has finished it.
    pub fn end_slice(&mut self) {
        if !self.is_busy() {
            self.after_script();
        }
        self.continue_shutdown();
    }

    /// Drops any suspended script, and the rest of its transaction. Neither may have written.
    pub(super) fn abandon_script(&mut self) {
        let Some(script) = self.take_script() else { return };
        self.clients[script.client].close(Closing::AfterReplies);
        // The script has not written, but it may have published messages or deleted expired keys.
        self.commit();
        self.end_transaction();
        self.after_script();
    }

    /// Lets the wall clock go on, and removes the script's client if it has disconnected meanwhile.
    fn after_script(&mut self) {
        self.read_clock();
        if let Some(departed) = self.busy_script.take_departed() {
            self.disconnect(departed);
        }
    }
}
