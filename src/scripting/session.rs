//! The state of the running script that its Rust callbacks share (its protocol, time and memory
//! limits, and buffers), and the trait through which a script reaches the server.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use mlua::{Lua, Result};

use super::json_options::JsonOptions;
use super::rand48::Rand48;
use super::watchdog::Watchdog;
use crate::formats::resp::{Protocol, Reply};

/// The deepest nesting of a result, a reply, or JSON or MessagePack data. It bounds recursion in
/// Rust.
pub const MAX_DEPTH: usize = 1000;

/// The server, as a script sees it. The EVAL handler implements this trait, so that this folder
/// need not know about commands.
pub trait ScriptHost {
    /// Runs one command and appends its reply, which may be an error, to `reply`. The protocol of
    /// `reply` is the one that the script chose with `redis.setresp`. `arguments` is never empty.
    fn call(&mut self, arguments: &[&[u8]], reply: &mut Reply);

    /// Checks a command against the ACL rules without running it. Appends the integer 1 if the
    /// script's user may run it, 0 if not, or an error if the command is invalid.
    fn check_rights(&mut self, arguments: &[&[u8]], reply: &mut Reply);

    /// Returns the server's latest reading of the clock, which must be from after the last command
    /// that may have been slow. Using it saves reading the clock for each command.
    fn time(&self) -> Instant;
}

/// The only state that one script leaves to the next, as in Redis: the random generator and cjson's
/// options. It survives when the Lua state is replaced.
#[derive(Clone, Default)]
pub struct PersistentState {
    pub random: Rc<Cell<Rand48>>,
    pub json: Rc<Cell<JsonOptions>>,
}

/// The buffers that `redis.call` reuses from one command to the next.
#[derive(Default)]
pub struct CommandBuffers {
    /// The arguments that are numbers, as text, each followed by a space.
    pub numbers: Vec<u8>,
    pub reply: Reply,
}

/// The state that the library functions written in Rust and Luau's interrupt callback use while a
/// script runs. Each Lua state has one session, and [`Session::begin`] resets it for each run.
#[derive(Default)]
pub struct Session {
    pub persistent: PersistentState,
    /// The protocol in which the script receives replies, as set by `redis.setresp`.
    pub protocol: Cell<Protocol>,
    /// How many of the script's own coroutines are running inside a callback that cannot yield.
    /// While there are any, the script cannot be suspended. See `coroutines.luau`.
    pub unyieldable_depth: Cell<usize>,
    /// The line at which the script failed, or was last asked to yield.
    pub line: Cell<Option<usize>>,
    pub watchdog: Watchdog,
    pub buffers: RefCell<CommandBuffers>,
    /// The bytes that this run may allocate (`script-max-memory`).
    memory_limit: Cell<usize>,
    /// The size that Lua's heap may reach: its size at the start of the run plus `memory_limit`.
    ceiling: Cell<usize>,
    /// The size of Lua's heap at which the next full garbage collection runs.
    collect_at: Cell<usize>,
}

impl Session {
    pub fn new(persistent: PersistentState) -> Self {
        Self { persistent, ..Self::default() }
    }

    /// Resets the session for a run that starts with `used` bytes in Lua's heap.
    pub fn begin(&self, used: usize, memory_limit: usize) {
        self.protocol.take();
        self.unyieldable_depth.take();
        self.line.take();
        self.memory_limit.set(memory_limit);
        self.ceiling.set(used.saturating_add(memory_limit));
        self.plan_collection(used);
    }

    #[inline]
    pub fn memory_limit(&self) -> usize {
        self.memory_limit.get()
    }

    pub fn ceiling(&self) -> usize {
        self.ceiling.get()
    }

    /// Returns whether a full garbage collection should run before `more` bytes are allocated.
    ///
    /// Luau collects at its own pace, and not when an allocation fails. So that garbage alone never
    /// fails a script, a collection is forced whenever the heap has grown halfway to its ceiling.
    #[inline]
    pub fn needs_collection(&self, lua: &Lua, more: usize) -> bool {
        lua.used_memory().saturating_add(more) > self.collect_at.get()
    }

    /// Runs a full garbage collection if [`Self::needs_collection`] says so.
    #[inline]
    pub fn collect_if_needed(&self, lua: &Lua, more: usize) -> Result<()> {
        if self.needs_collection(lua, more) {
            lua.gc_collect()?;
            self.plan_collection(lua.used_memory());
        }
        Ok(())
    }

    /// Sets the heap size for the next full collection, given that `used` bytes are in use.
    pub fn plan_collection(&self, used: usize) {
        // The minimum step keeps a nearly full heap from being collected over and over.
        let step = (self.ceiling().saturating_sub(used) / 2).max(self.memory_limit() / 16);
        self.collect_at.set(used.saturating_add(step));
    }

    /// Fails if a buffer of `bytes` outside Lua's heap exceeds the script's memory limit. `what`
    /// names the buffer in the error.
    #[inline]
    pub fn check_size(&self, bytes: usize, what: &str) -> Result<()> {
        if bytes > self.memory_limit() {
            return Err(mlua::Error::runtime(format!("{what} is larger than script-max-memory")));
        }
        Ok(())
    }
}
