//! What the running script's native functions share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use mlua::{Lua, Result};

use super::command::Buffers;
use super::json_options::JsonOptions;
use super::rand48::Rand48;
use super::watchdog::Watchdog;
use crate::formats::resp::{Protocol, Reply};

/// The deepest nesting of a result, a reply or a JSON text. It bounds recursion in Rust.
pub const MAX_DEPTH: usize = 1000;

/// The server, as a script sees it.
pub trait Host {
    /// Runs one command and appends its reply (errors too) to `reply`, whose protocol is the
    /// script's `setresp`. There is at least one argument.
    fn call(&mut self, arguments: &[&[u8]], reply: &mut Reply);

    /// As [`Self::call`], but it only answers 1 if the script's user may run the command, or else 0.
    fn check_rights(&mut self, arguments: &[&[u8]], reply: &mut Reply);

    /// A reading of the clock, from after the last command that may have been slow.
    fn time(&self) -> Instant;
}

/// What one script leaves to the next, as in Redis. It outlasts a Lua state.
#[derive(Clone, Default)]
pub struct Legacy {
    pub random: Rc<Cell<Rand48>>,
    pub json: Rc<Cell<JsonOptions>>,
}

/// All but the legacy belongs to one run.
#[derive(Default)]
pub struct Session {
    pub legacy: Legacy,
    pub protocol: Cell<Protocol>,
    /// Coroutines that run inside a callback. While there are any, the script cannot be suspended.
    pub pinned: Cell<usize>,
    /// Where the script failed, or was last asked to yield.
    pub line: Cell<Option<usize>>,
    pub watchdog: Watchdog,
    pub buffers: RefCell<Buffers>,
    memory_limit: Cell<usize>,
    /// What Lua's heap may grow to.
    ceiling: Cell<usize>,
    /// The size of Lua's heap at which its garbage is next collected all at once.
    collect_at: Cell<usize>,
}

impl Session {
    pub fn new(legacy: Legacy) -> Self {
        Self { legacy, ..Self::default() }
    }

    /// For a run that starts with so many bytes in Lua's heap.
    pub fn begin(&self, used: usize, memory_limit: usize) {
        self.protocol.take();
        self.pinned.take();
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

    /// Luau collects at its own pace, and not when it runs out. So that garbage fails no script, it is
    /// collected whenever the heap, with so many bytes more, has come halfway to its ceiling.
    #[inline]
    pub fn is_short_of_room(&self, lua: &Lua, more: usize) -> bool {
        lua.used_memory().saturating_add(more) > self.collect_at.get()
    }

    #[inline]
    pub fn make_room(&self, lua: &Lua, more: usize) -> Result<()> {
        if self.is_short_of_room(lua, more) {
            lua.gc_collect()?;
            self.plan_collection(lua.used_memory());
        }
        Ok(())
    }

    pub fn plan_collection(&self, used: usize) {
        // A heap that is nearly all in use is not collected over and over.
        let step = (self.ceiling().saturating_sub(used) / 2).max(self.memory_limit() / 16);
        self.collect_at.set(used.saturating_add(step));
    }

    /// Fails if `what`, which lies outside Lua's heap, would outgrow the script's memory limit.
    #[inline]
    pub fn check_size(&self, bytes: usize, what: &str) -> Result<()> {
        if bytes > self.memory_limit() {
            return Err(mlua::Error::runtime(format!("{what} is larger than script-max-memory")));
        }
        Ok(())
    }
}
