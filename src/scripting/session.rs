//! What the running script's native functions share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use mlua::{Function, Lua, Result, Table};

use super::json_options::JsonOptions;
use super::rand48::Rand48;
use super::watchdog::Watchdog;
use crate::resp::{Protocol, Reply};

/// The deepest nesting of a result, a reply or a JSON text. It bounds recursion in Rust.
pub const MAX_DEPTH: usize = 1000;
/// Buffers larger than this are freed after the command that needed them.
const KEPT_BUFFER: usize = 16 << 10;
/// The script's own frame is at most a few wrappers away from the top of the stack.
const MAX_WRAPPER_FRAMES: usize = 16;

/// The server, as a script sees it.
pub trait Host {
    /// Runs one command and appends its reply (errors too) to `reply`, whose protocol is the
    /// script's `setresp`. There is at least one argument.
    fn call(&mut self, arguments: &[&[u8]], reply: &mut Reply);

    /// As [`Self::call`], but it only answers 1 if the script's user may run the command, or else 0.
    fn check_rights(&mut self, arguments: &[&[u8]], reply: &mut Reply);
}

/// What one script leaves to the next, as in Redis. It outlasts a Lua state.
#[derive(Clone, Default)]
pub struct Legacy {
    pub random: Rc<Cell<Rand48>>,
    pub json: Rc<Cell<JsonOptions>>,
}

/// The part of a session that a run carries from one slice to the next.
#[derive(Clone, Copy, Default)]
pub struct RunState {
    pub memory_limit: usize,
    pub protocol: Protocol,
    /// What Lua's heap may grow to.
    pub ceiling: usize,
    /// Coroutines that run inside a callback. While there are any, the script cannot be suspended.
    pub pinned: usize,
    /// Where the script last failed or was asked to yield.
    pub line: Option<usize>,
}

#[derive(Default)]
pub struct Session {
    pub state: Cell<RunState>,
    pub legacy: Legacy,
    /// KEYS and ARGV, for code that cannot see the script's own variables.
    pub inputs: RefCell<Option<[Table; 2]>>,
    /// The size of Lua's heap at which its garbage is next collected all at once. It is `None` between
    /// slices: loading a script can run Lua, and a collection would free what is half loaded.
    pub collect_at: Cell<Option<usize>>,
    pub watchdog: Watchdog,
    pub exchange: RefCell<Exchange>,
    /// Runs [`Self::exchange`] on the host. It is valid for one slice, so Lua never holds it:
    /// a script could yield between fetching and calling it.
    pub host: RefCell<Option<Function>>,
}

impl Session {
    pub fn update<T>(&self, change: impl FnOnce(&mut RunState) -> T) -> T {
        let mut state = self.state.get();
        let outcome = change(&mut state);
        self.state.set(state);
        outcome
    }

    /// Only the script's frames have line numbers: the prelude is compiled without them.
    pub fn note_line(&self, lua: &Lua) {
        let line = (0..MAX_WRAPPER_FRAMES)
            .map_while(|level| lua.inspect_stack(level, |frame| frame.current_line()))
            .find_map(|line| line.filter(|&line| line > 0));
        self.update(|state| state.line = line);
    }

    /// Luau collects at its own pace, and not when it runs out. So that garbage fails no script, this
    /// collects whenever the heap, with so many bytes more, has come halfway to its ceiling.
    #[inline]
    pub fn make_room(&self, lua: &Lua, more: usize) -> Result<()> {
        if self.collect_at.get().is_some_and(|size| lua.used_memory().saturating_add(more) > size) {
            lua.gc_collect()?;
            self.plan_collection(lua.used_memory());
        }
        Ok(())
    }

    pub fn plan_collection(&self, used: usize) {
        let RunState { ceiling, memory_limit, .. } = self.state.get();
        // A heap that is nearly all in use is not collected over and over.
        let step = (ceiling.saturating_sub(used) / 2).max(memory_limit / 16);
        self.collect_at.set(Some(used.saturating_add(step)));
    }

    /// Fails if `what`, which lies outside Lua's heap, would outgrow the script's memory limit.
    pub fn check_size(&self, bytes: usize, what: &str) -> Result<()> {
        if bytes > self.state.get().memory_limit {
            return Err(mlua::Error::runtime(format!("{what} is larger than script-max-memory")));
        }
        Ok(())
    }
}

/// One command on its way to the host, and the reply on its way back.
#[derive(Default)]
pub struct Exchange {
    pub argument_bytes: Vec<u8>,
    pub argument_ends: Vec<usize>,
    /// The command is not to run.
    pub only_checks: bool,
    pub reply: Reply,
}

impl Exchange {
    pub fn run(&mut self, host: &mut dyn Host) {
        let mut start = 0;
        let arguments: Vec<&[u8]> = (self.argument_ends.iter())
            .map(|&end| &self.argument_bytes[std::mem::replace(&mut start, end)..end])
            .collect();
        if self.only_checks {
            host.check_rights(&arguments, &mut self.reply);
        } else {
            host.call(&arguments, &mut self.reply);
        }
    }

    pub fn clear(&mut self) {
        fn empty<T>(buffer: &mut Vec<T>) {
            buffer.clear();
            buffer.shrink_to(KEPT_BUFFER / size_of::<T>());
        }
        empty(&mut self.argument_bytes);
        empty(&mut self.argument_ends);
        self.reply.clear();
        self.reply.shrink_to(KEPT_BUFFER);
    }
}
