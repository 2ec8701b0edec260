//! The Lua coroutine on which scripts run, driven through Luau's C API.
//!
//! Running a script as a coroutine lets the server suspend it when its time slice is over, answer
//! other clients (BUSY, SCRIPT KILL), and resume it. While the script runs, Lua calls back into
//! Rust in two ways:
//!
//! - [`command_function`] makes the C functions behind `redis.call` and its relatives.
//! - [`on_interrupt`] is Luau's interrupt callback, which enforces the time slice and triggers
//!   garbage collection.
//!
//! Both are plain C functions, so they find the server through a thread-local pointer.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::ptr::NonNull;

use mlua::{Function, Lua, Result, Thread, ffi};

use super::command::{self, CallMode, CallOutcome};
use super::session::{ScriptHost, Session};
use super::stack::{PushError, Stack};

/// How many stack frames are searched for a line number. Only a few of setd's own Lua wrappers
/// (`libraries/*.luau`) can lie above the script's own frame.
const MAX_WRAPPER_FRAMES: c_int = 16;

/// What the callbacks need during one call of [`Coroutine::resume`].
struct ResumeContext<'a> {
    lua: &'a Lua,
    session: &'a Session,
    host: RefCell<&'a mut dyn ScriptHost>,
}

thread_local! {
    /// Points to the context of the [`Coroutine::resume`] call in progress, if there is one.
    static CONTEXT: Cell<Option<NonNull<ResumeContext<'static>>>> = const { Cell::new(None) };
}

/// A Lua thread that is reused for one script after another.
pub struct Coroutine {
    thread: Thread,
    phase: CoroutinePhase,
    /// Keeps the Lua state, and so the thread's raw pointer, alive.
    lua: Lua,
}

/// What the coroutine's stack holds, which decides the C API calls that are valid on it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CoroutinePhase {
    Empty,
    /// A function and this many arguments have been pushed, and have not started to run.
    Prepared {
        arguments: c_int,
    },
    Stopped(StopReason),
}

/// Why [`Coroutine::resume`] returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    /// The time slice is over, and the script can be resumed.
    Yielded,
    Returned,
    /// The script ended with an error.
    Raised,
}

impl Coroutine {
    /// Creates the coroutine, and installs [`on_interrupt`] for all scripts that run in `lua`.
    pub fn new(lua: &Lua) -> Result<Self> {
        let thread = lua.create_thread(lua.create_function(|_, ()| Ok(()))?)?;
        // SAFETY: the thread is alive and has not started, and mlua sets no interrupt of its own.
        unsafe {
            ffi::lua_settop(thread.state(), 0);
            (*ffi::lua_callbacks(thread.state())).interrupt = Some(on_interrupt);
        }
        Ok(Self { thread, phase: CoroutinePhase::Empty, lua: lua.clone() })
    }

    /// Discards the previous script and sets up the next. `push` must push a function and then its
    /// arguments.
    #[inline]
    pub fn prepare(
        &mut self,
        push: impl FnMut(&mut Stack<'_>),
    ) -> std::result::Result<(), PushError> {
        self.clear();
        // SAFETY: the thread is empty, and borrowed.
        let mut stack = unsafe { Stack::of(self.thread.state()) };
        stack.protect(push)?;
        let arguments = stack.len().checked_sub(1).expect("a function has been pushed");
        self.phase = CoroutinePhase::Prepared { arguments: arguments as c_int };
        Ok(())
    }

    /// Runs a prepared or suspended script until it yields, returns or raises an error.
    #[inline]
    pub fn resume(&mut self, session: &Session, host: &mut dyn ScriptHost) -> StopReason {
        let arguments = match self.phase {
            CoroutinePhase::Prepared { arguments } => arguments,
            CoroutinePhase::Stopped(StopReason::Yielded) => 0,
            CoroutinePhase::Empty | CoroutinePhase::Stopped(_) => {
                panic!("no script is left to resume")
            }
        };
        let state = self.thread.state();
        let context = ResumeContext { lua: &self.lua, session, host: RefCell::new(host) };
        let outer = CONTEXT.replace(Some(NonNull::from(&context).cast()));
        // SAFETY: the phase says that the thread can be resumed with this many arguments. No Lua
        // error escapes from `lua_resume`.
        let status = unsafe { ffi::lua_resume_(state, std::ptr::null_mut(), arguments) };
        CONTEXT.set(outer);
        let stop = match status {
            ffi::LUA_OK => StopReason::Returned,
            ffi::LUA_YIELD => StopReason::Yielded,
            _ => StopReason::Raised,
        };
        if stop == StopReason::Raised {
            // SAFETY: the thread is alive. An error leaves its frames as they were.
            session.line.set(unsafe { current_line(state) });
        }
        self.phase = CoroutinePhase::Stopped(stop);
        stop
    }

    /// Calls `read` with a stack whose top value is the ended script's first result, or its error.
    /// The script's memory limit must be lifted meanwhile, because values are pushed onto the stack
    /// outside a protected call, where a failed allocation could not be caught.
    #[inline]
    pub fn with_outcome<R>(&mut self, read: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        // Lua counts stack positions from 1 at the bottom, and from -1 at the top.
        let position = match self.phase {
            CoroutinePhase::Stopped(StopReason::Returned) => 1,
            CoroutinePhase::Stopped(StopReason::Raised) => -1,
            _ => panic!("no script has ended"),
        };
        let state = self.thread.state();
        // SAFETY: the thread has stopped for good, and nothing runs on the main one, whose stack is
        // left as it was.
        unsafe {
            // Use the main thread's stack: the script's own may be too large to grow.
            let main = ffi::lua_mainthread(state);
            let top = ffi::lua_gettop(main);
            if ffi::lua_gettop(state) > 0 {
                ffi::lua_xpush(state, main, position);
            } else {
                ffi::lua_pushnil(main);
            }
            let outcome = read(&mut Stack::of(main));
            ffi::lua_settop(main, top);
            outcome
        }
    }

    /// Releases the script and all its values. The memory limit must be lifted meanwhile.
    #[inline]
    pub fn clear(&mut self) {
        let state = self.thread.state();
        // SAFETY: the thread is borrowed, so it is not running, and no reference into its stack
        // exists.
        unsafe {
            match std::mem::replace(&mut self.phase, CoroutinePhase::Empty) {
                CoroutinePhase::Empty => {}
                CoroutinePhase::Prepared { .. } | CoroutinePhase::Stopped(StopReason::Returned) => {
                    ffi::lua_settop(state, 0)
                }
                CoroutinePhase::Stopped(StopReason::Yielded | StopReason::Raised) => {
                    ffi::lua_resetthread(state)
                }
            }
        }
    }
}

/// Creates the Lua function `redis.call`, `redis.pcall` or `redis.acl_check_cmd`.
pub fn command_function(lua: &Lua, mode: CallMode) -> Result<Function> {
    unsafe extern "C-unwind" fn call(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { call_host(state, CallMode::Call) }
    }
    unsafe extern "C-unwind" fn protected_call(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { call_host(state, CallMode::ProtectedCall) }
    }
    unsafe extern "C-unwind" fn check_rights(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { call_host(state, CallMode::CheckRights) }
    }
    let function = match mode {
        CallMode::Call => call,
        CallMode::ProtectedCall => protected_call,
        CallMode::CheckRights => check_rights,
    };
    // SAFETY: each of the three keeps to Lua's rules for a C function.
    unsafe { lua.create_c_function(function) }
}

/// Runs the command on the stack of `state`. Returns the number of results, or raises a Lua error.
///
/// # Safety
///
/// `state` must be the thread that is calling the current C function.
#[inline(never)]
unsafe fn call_host(state: *mut ffi::lua_State, mode: CallMode) -> c_int {
    let Some(context) = CONTEXT.get() else { return 0 };
    // SAFETY: the context is set only while its `resume` call waits for Lua. The stack belongs to
    // this C function.
    let (context, mut stack) = unsafe { (context.as_ref(), Stack::of(state)) };
    let ResumeContext { lua, session, host } = context;
    let outcome = command::run(&mut stack, lua, session, *host.borrow_mut(), mode);
    match outcome {
        CallOutcome::Return => 1,
        // SAFETY: the error has been pushed.
        CallOutcome::Raise => unsafe { ffi::lua_error(state) },
    }
}

/// Luau's interrupt callback. Luau calls it before each call, return and loop iteration, and during
/// a pattern match. It collects garbage if memory is short, yields if the time slice is over, and
/// raises an error if the script has gone too long without being able to yield.
unsafe extern "C-unwind" fn on_interrupt(state: *mut ffi::lua_State, collector_phase: c_int) {
    // The garbage collector calls the interrupt too, and allows neither an error nor a yield.
    if collector_phase >= 0 {
        return;
    }
    let Some(context) = CONTEXT.get() else { return };
    // SAFETY: the context is set only while its `resume` call waits for Lua.
    let ResumeContext { lua, session, .. } = unsafe { context.as_ref() };
    let bytes_to_allocate = 0;
    if session.needs_collection(lua, bytes_to_allocate) {
        // SAFETY: Luau allows a collection in an interrupt.
        unsafe { ffi::lua_gc(state, ffi::LUA_GCCOLLECT, 0) };
        session.plan_collection(lua.used_memory());
    }
    match session.watchdog.step() {
        // The time slice is not over.
        Ok(false) => {}
        // One of the script's own coroutines runs inside a callback that cannot yield, so a yield
        // could not be passed outwards to the server.
        Ok(true) if session.unyieldable_depth.get() > 0 => {}
        // SAFETY: the thread is alive, and yields only if Luau says that it may.
        Ok(true) => unsafe {
            session.line.set(current_line(state));
            if ffi::lua_isyieldable(state) != 0 {
                ffi::lua_yield(state, 0);
            }
        },
        // SAFETY: Luau allows an error in an interrupt. The error value is nil, because the caller
        // of `resume` replaces it with the watchdog's own error.
        Err(_) => unsafe {
            ffi::lua_pushnil(state);
            ffi::lua_error(state)
        },
    }
}

/// Returns the line that the script is executing. That is the innermost frame with a line number,
/// because setd's own Lua wrappers are compiled without them.
///
/// # Safety
///
/// `state` must be a live Lua thread.
unsafe fn current_line(state: *mut ffi::lua_State) -> Option<usize> {
    for level in 0..MAX_WRAPPER_FRAMES {
        // SAFETY: `lua_Debug` is numbers and pointers, so it may be zeroed, and asking for the line
        // changes no stack.
        let line = unsafe {
            let mut frame: ffi::lua_Debug = std::mem::zeroed();
            if ffi::lua_getinfo(state, level, c"l".as_ptr(), &raw mut frame) == 0 {
                return None;
            }
            frame.currentline
        };
        if line > 0 {
            return Some(line as usize);
        }
    }
    None
}
