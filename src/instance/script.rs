//! What is kept of a script between its slices of time.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::clients::ClientId;
use crate::scripting::Run;

/// What a running script may do, and has done.
#[derive(Debug)]
pub struct ScriptSession {
    /// A script's SELECT does not outlast it.
    pub db: usize,
    pub read_only: bool,
    /// Memory was short when it started. Once it has written it may finish regardless.
    pub short_of_memory: bool,
    pub wrote: bool,
}

/// A script that has run past `busy-reply-threshold`.
pub struct SuspendedScript {
    pub client: ClientId,
    pub run: Run,
    pub session: ScriptSession,
    pub killed: bool,
    /// If it runs inside a transaction: the reply so far, and the commands after it.
    pub partial_reply: Vec<u8>,
    pub rest_of_transaction: VecDeque<Vec<Bytes>>,
}
