//! The Lua thread on which scripts run, and the two ways in which Lua calls back from it: for a
//! command, and between its steps.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::ptr::NonNull;

use mlua::{Function, Lua, Result, Thread, ffi};

use super::command::{self, Ending, Purpose};
use super::session::{Host, Session};
use super::stack::{Shortage, Stack};

/// The script's own frame is at most a few wrappers away from the top of the stack.
const MAX_WRAPPER_FRAMES: c_int = 16;

/// What the callbacks need, for the time of one [`Coroutine::resume`].
struct Slice<'a> {
    lua: &'a Lua,
    session: &'a Session,
    host: RefCell<&'a mut dyn Host>,
}

thread_local! {
    static SLICE: Cell<Option<NonNull<Slice<'static>>>> = const { Cell::new(None) };
}

/// One script after the other runs on it.
pub struct Coroutine {
    thread: Thread,
    phase: Phase,
    /// The thread's state lives only as long as this.
    lua: Lua,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Empty,
    Prepared { arguments: c_int },
    Stopped(Stop),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Yielded,
    Returned,
    Raised,
}

impl Coroutine {
    /// From now on, every step of a script in `lua` is put before its [`Session`].
    pub fn new(lua: &Lua) -> Result<Self> {
        let thread = lua.create_thread(lua.create_function(|_, ()| Ok(()))?)?;
        // SAFETY: the thread is alive and has not started, and mlua sets no interrupt of its own.
        unsafe {
            ffi::lua_settop(thread.state(), 0);
            (*ffi::lua_callbacks(thread.state())).interrupt = Some(between_steps);
        }
        Ok(Self { thread, phase: Phase::Empty, lua: lua.clone() })
    }

    /// `push` pushes a function and its arguments.
    #[inline]
    pub fn prepare(
        &mut self,
        push: impl FnMut(&mut Stack<'_>),
    ) -> std::result::Result<(), Shortage> {
        self.clear();
        // SAFETY: the thread is empty, and borrowed.
        let mut stack = unsafe { Stack::of(self.thread.state()) };
        stack.protect(push)?;
        let arguments = stack.len().checked_sub(1).expect("a function has been pushed");
        self.phase = Phase::Prepared { arguments: arguments as c_int };
        Ok(())
    }

    /// Runs what has been prepared, or has yielded, until it stops.
    #[inline]
    pub fn resume(&mut self, session: &Session, host: &mut dyn Host) -> Stop {
        let arguments = match self.phase {
            Phase::Prepared { arguments } => arguments,
            Phase::Stopped(Stop::Yielded) => 0,
            Phase::Empty | Phase::Stopped(_) => panic!("no script is left to resume"),
        };
        let state = self.thread.state();
        let slice = Slice { lua: &self.lua, session, host: RefCell::new(host) };
        let outer = SLICE.replace(Some(NonNull::from(&slice).cast()));
        // SAFETY: the phase says that it can be resumed, with so many arguments. No error escapes.
        let status = unsafe { ffi::lua_resume_(state, std::ptr::null_mut(), arguments) };
        SLICE.set(outer);
        let stop = match status {
            ffi::LUA_OK => Stop::Returned,
            ffi::LUA_YIELD => Stop::Yielded,
            _ => Stop::Raised,
        };
        if stop == Stop::Raised {
            // SAFETY: the thread is alive. An error leaves its frames as they were.
            session.line.set(unsafe { current_line(state) });
        }
        self.phase = Phase::Stopped(stop);
        stop
    }

    /// Gives `read` a stack whose last item is the script's first result, or its error. Memory must not
    /// be limited meanwhile.
    #[inline]
    pub fn with_outcome<R>(&mut self, read: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        let position = match self.phase {
            Phase::Stopped(Stop::Returned) => 1,
            Phase::Stopped(Stop::Raised) => -1,
            _ => panic!("no script has ended"),
        };
        let state = self.thread.state();
        // SAFETY: the thread has stopped for good, and nothing runs on the main one, whose stack is
        // left as it was.
        unsafe {
            // The script's own stack may be too large to grow.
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

    /// Lets go of the script and all its values. Memory must not be limited meanwhile.
    #[inline]
    pub fn clear(&mut self) {
        let state = self.thread.state();
        // SAFETY: the thread is borrowed, so it does not run, and no item of its stack can be named.
        unsafe {
            match std::mem::replace(&mut self.phase, Phase::Empty) {
                Phase::Empty => {}
                Phase::Prepared { .. } | Phase::Stopped(Stop::Returned) => {
                    ffi::lua_settop(state, 0)
                }
                Phase::Stopped(Stop::Yielded | Stop::Raised) => ffi::lua_resetthread(state),
            }
        }
    }
}

/// The function by which a script hands a command to its host.
pub fn command_function(lua: &Lua, purpose: Purpose) -> Result<Function> {
    unsafe extern "C-unwind" fn call(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { hand_over(state, Purpose::Call) }
    }
    unsafe extern "C-unwind" fn protected_call(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { hand_over(state, Purpose::ProtectedCall) }
    }
    unsafe extern "C-unwind" fn check_rights(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua is calling this function.
        unsafe { hand_over(state, Purpose::CheckRights) }
    }
    let function = match purpose {
        Purpose::Call => call,
        Purpose::ProtectedCall => protected_call,
        Purpose::CheckRights => check_rights,
    };
    // SAFETY: each keeps to Lua's rules for a C function.
    unsafe { lua.create_c_function(function) }
}

/// # Safety
///
/// `state` is in a C function.
#[inline(never)]
unsafe fn hand_over(state: *mut ffi::lua_State, purpose: Purpose) -> c_int {
    let Some(slice) = SLICE.get() else { return 0 };
    // SAFETY: a slice is set only while its `resume` waits for Lua. The stack is this function's.
    let (slice, mut stack) = unsafe { (slice.as_ref(), Stack::of(state)) };
    let Slice { lua, session, host } = slice;
    let ending = command::run(&mut stack, lua, session, *host.borrow_mut(), purpose);
    match ending {
        Ending::Return => 1,
        // SAFETY: the error has been pushed.
        Ending::Raise => unsafe { ffi::lua_error(state) },
    }
}

/// Lua calls it before each call, return and round of a loop, and within a pattern match.
unsafe extern "C-unwind" fn between_steps(state: *mut ffi::lua_State, collector_phase: c_int) {
    // The collector calls it too, and allows neither an error nor a yield.
    if collector_phase >= 0 {
        return;
    }
    let Some(slice) = SLICE.get() else { return };
    // SAFETY: a slice is set only while its `resume` waits for Lua.
    let Slice { lua, session, .. } = unsafe { slice.as_ref() };
    if session.is_short_of_room(lua, 0) {
        // SAFETY: Luau allows a collection between steps.
        unsafe { ffi::lua_gc(state, ffi::LUA_GCCOLLECT, 0) };
        session.plan_collection(lua.used_memory());
    }
    match session.watchdog.step() {
        Ok(false) => {}
        Ok(true) if session.pinned.get() > 0 => {}
        // SAFETY: the thread is alive, and Luau allows a yield where it says so.
        Ok(true) => unsafe {
            session.line.set(current_line(state));
            if ffi::lua_isyieldable(state) != 0 {
                ffi::lua_yield(state, 0);
            }
        },
        // SAFETY: Luau allows an error between steps. The watchdog gives the reason.
        Err(_) => unsafe {
            ffi::lua_pushnil(state);
            ffi::lua_error(state)
        },
    }
}

/// Only the script's frames have line numbers: the prelude is compiled without them.
///
/// # Safety
///
/// `state` is alive.
unsafe fn current_line(state: *mut ffi::lua_State) -> Option<usize> {
    for level in 0..MAX_WRAPPER_FRAMES {
        // SAFETY: the structure is numbers and pointers, and asking for the line changes no stack.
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
