//! A safe, thin wrapper around the value stack of Luau's C API.
//!
//! mlua's own API creates a handle and makes a protected call for each operation. The paths that
//! every script takes (its start, `redis.call` and its result) avoid that cost by using [`Stack`].
//!
//! The wrapper is sound for three reasons:
//!
//! - Luau grows the stack on each push, so a push needs no `lua_checkstack`.
//! - Luau's errors are C++ exceptions, not `longjmp`, so unwinding drops what Rust's frames hold.
//! - Values are popped only at the end of a nested scope, and only those that the scope pushed. So
//!   a [`StackValue`] stays on the stack, safe from the garbage collector, for its whole lifetime.
//!
//! The first two depend on the version of Luau and on how it is built, so Cargo.toml pins it.

use std::ffi::{CStr, c_int};
use std::marker::PhantomData;

use mlua::{RegistryKey, ffi};

use super::native::OUT_OF_MEMORY;

/// Access to a Lua thread's stack. Values that are read through it stay valid for `'a`.
pub struct Stack<'a> {
    state: *mut ffi::lua_State,
    /// Makes `'a` invariant, so that an inner scope's stack cannot be swapped with an outer one's.
    scope: PhantomData<*mut &'a ()>,
}

/// A value on the stack. Strings and tables are borrowed from Lua.
#[derive(Clone, Copy)]
pub enum StackValue<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    Text(&'a [u8]),
    Table(StackTable<'a>),
    /// `cjson.null`.
    Null,
    /// Full userdata. Only mlua creates it, as the error that it raises when a native function's
    /// arguments do not fit in memory.
    Userdata,
    /// Any other type, such as a function or a coroutine.
    Other,
}

/// A table on the stack, identified by its position there.
#[derive(Clone, Copy)]
pub struct StackTable<'a> {
    position: c_int,
    scope: PhantomData<&'a ()>,
}

/// The resource that ran out while values were being pushed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushError {
    Memory,
    /// Calls are nested too deeply for one more.
    Stack,
}

impl PushError {
    pub fn text(self) -> &'static str {
        match self {
            Self::Memory => OUT_OF_MEMORY,
            Self::Stack => "stack overflow",
        }
    }
}

impl<'a> Stack<'a> {
    /// Wraps the stack of the Lua thread `state`.
    ///
    /// # Safety
    ///
    /// `state` must be a thread that is in a C function or runs nothing, and nothing else may use
    /// its stack during `'a`.
    #[inline]
    pub unsafe fn of(state: *mut ffi::lua_State) -> Self {
        Self { state, scope: PhantomData }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.top() as usize
    }

    /// Returns the value at `index`, counted from 0 at the bottom. Beyond the top, returns nil.
    #[inline]
    pub fn item(&self, index: usize) -> StackValue<'a> {
        if index < self.len() { self.item_at(index as c_int + 1) } else { StackValue::Nil }
    }

    /// Returns the top value, or nil if the stack is empty.
    #[inline]
    pub fn last(&self) -> StackValue<'a> {
        self.item(self.len().wrapping_sub(1))
    }

    /// Pushes and returns `tostring` of the top value, which must have no `__tostring` metamethod.
    pub fn push_last_as_text(&mut self) -> StackValue<'a> {
        if self.len() > 0 {
            // SAFETY: there is such an item.
            unsafe { ffi::luaL_tolstring_(self.state, -1, std::ptr::null_mut()) };
        }
        self.last()
    }

    /// Runs `work` in a nested scope, and then pops what it has pushed.
    #[inline]
    pub fn scoped<R>(&mut self, work: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        self.scope_keeping(0, work)
    }

    /// Pushes and returns `table[name]`, ignoring metamethods.
    #[inline]
    pub fn field(&mut self, table: StackTable<'_>, name: &CStr) -> StackValue<'a> {
        // SAFETY: there is a table at that position.
        unsafe { ffi::lua_rawgetfield(self.state, self.position(table), name.as_ptr()) };
        self.item_at(self.top())
    }

    /// Pushes and returns the list element at `index`, counted from 0, ignoring metamethods.
    #[inline]
    pub fn element(&mut self, table: StackTable<'_>, index: usize) -> StackValue<'a> {
        // SAFETY: there is a table at that position.
        unsafe { ffi::lua_rawgeti_(self.state, self.position(table), to_int(index + 1)) };
        self.item_at(self.top())
    }

    /// Pushes and returns the table's next key and value, or returns `None` at the end. `cursor`
    /// must start at 0.
    pub fn next_pair(
        &mut self,
        table: StackTable<'_>,
        cursor: &mut u32,
    ) -> Option<[StackValue<'a>; 2]> {
        let from = c_int::try_from(*cursor).ok()?;
        // SAFETY: there is a table at that position, and the cursor is not negative.
        let next = unsafe { ffi::lua_rawiter(self.state, self.position(table), from) };
        *cursor = next.try_into().ok()?;
        Some([self.item_at(self.top() - 1), self.item_at(self.top())])
    }

    #[inline]
    pub fn push_nil(&mut self) {
        // SAFETY: a push is always allowed.
        unsafe { ffi::lua_pushnil(self.state) }
    }

    #[inline]
    pub fn push_boolean(&mut self, flag: bool) {
        // SAFETY: a push is always allowed.
        unsafe { ffi::lua_pushboolean(self.state, flag.into()) }
    }

    #[inline]
    pub fn push_number(&mut self, number: f64) {
        // SAFETY: a push is always allowed.
        unsafe { ffi::lua_pushnumber(self.state, number) }
    }

    #[inline]
    pub fn push_text(&mut self, text: &[u8]) {
        // SAFETY: the pointer and length are those of a slice, which Luau copies.
        unsafe { ffi::lua_pushlstring_(self.state, text.as_ptr().cast(), text.len()) }
    }

    #[inline]
    pub fn push_registered(&mut self, key: &RegistryKey) {
        // SAFETY: the registry is a table.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, key.id()) };
    }

    /// Pushes a list of `words`, reusing a table to save an allocation. `pool` names a registered
    /// list of tables. The one at `index` is emptied and stripped of its metatable; if there is
    /// none, a new one is stored there.
    #[inline]
    pub fn push_pooled_list(&mut self, pool: &RegistryKey, index: usize, words: &[&[u8]]) {
        let state = self.state;
        // SAFETY: both tables are checked or made here, and only what is pushed here is popped.
        unsafe {
            let kind = ffi::lua_rawgeti_(state, ffi::LUA_REGISTRYINDEX, pool.id());
            assert_eq!(kind, ffi::LUA_TTABLE);
            if ffi::lua_rawgeti_(state, -1, to_int(index + 1)) == ffi::LUA_TTABLE {
                ffi::lua_cleartable(state, -1);
                ffi::lua_pushnil(state);
                ffi::lua_setmetatable(state, -2);
            } else {
                ffi::lua_pop(state, 1);
                ffi::lua_createtable(state, to_int(words.len()), 0);
                ffi::lua_pushvalue(state, -1);
                ffi::lua_rawseti_(state, -3, to_int(index + 1));
            }
            ffi::lua_remove(state, -2);
            for (position, word) in words.iter().enumerate() {
                self.push_text(word);
                ffi::lua_rawseti_(state, -2, to_int(position + 1));
            }
        }
    }

    /// Pushes a list of the values that `push_element` pushes, one for each index from 0.
    #[inline]
    pub fn push_list(&mut self, len: usize, mut push_element: impl FnMut(&mut Stack<'_>, usize)) {
        // SAFETY: a push is always allowed, and the size is not negative.
        unsafe { ffi::lua_createtable(self.state, to_int(len), 0) };
        for index in 0..len {
            self.scope_keeping(1, |stack| push_element(stack, index));
            // SAFETY: the table lies below one value, to which no reference remains.
            unsafe { ffi::lua_rawseti_(self.state, -2, to_int(index + 1)) };
        }
    }

    /// Pushes a table of the keys and values that `push_pair` pushes, for each index from 0.
    pub fn push_table(&mut self, len: usize, mut push_pair: impl FnMut(&mut Stack<'_>, usize)) {
        // SAFETY: a push is always allowed, and the size is not negative.
        unsafe { ffi::lua_createtable(self.state, 0, to_int(len)) };
        for index in 0..len {
            self.scope_keeping(2, |stack| push_pair(stack, index));
            // SAFETY: the table lies below a key and a value, to which no reference remains.
            unsafe { ffi::lua_rawset(self.state, -3) };
        }
    }

    /// Pushes a table with one field, such as `{ok = "OK"}`.
    pub fn push_tagged(&mut self, tag: &str, mut push_value: impl FnMut(&mut Stack<'_>)) {
        self.push_table(1, |stack, _| {
            stack.push_text(tag.as_bytes());
            push_value(stack);
        });
    }

    /// Runs `push` in a protected call (`lua_pcall`), where it starts with an empty stack. What it
    /// pushes is left on this stack, unless Lua raises an error, in which case nothing is.
    #[inline]
    pub fn protect<F: FnMut(&mut Stack<'_>)>(&mut self, mut push: F) -> Result<(), PushError> {
        unsafe extern "C-unwind" fn call<F: FnMut(&mut Stack<'_>)>(
            state: *mut ffi::lua_State,
        ) -> c_int {
            // SAFETY: `protect` passes its `push` as the only argument, and waits for this call.
            unsafe {
                let push = &mut *ffi::lua_tolightuserdata(state, 1).cast::<F>();
                ffi::lua_settop(state, 0);
                push(&mut Stack::of(state));
                ffi::lua_gettop(state)
            }
        }
        let top = self.top();
        // SAFETY: the call takes only what is pushed here, and an error is popped again.
        unsafe {
            ffi::lua_pushcfunction(self.state, call::<F>);
            ffi::lua_pushlightuserdata(self.state, (&raw mut push).cast());
            let status = ffi::lua_pcall(self.state, 1, ffi::LUA_MULTRET, 0);
            if status == ffi::LUA_OK {
                return Ok(());
            }
            ffi::lua_settop(self.state, top);
            Err(if status == ffi::LUA_ERRMEM { PushError::Memory } else { PushError::Stack })
        }
    }

    /// Runs `work` in a nested scope, and keeps the first `count` values that it has pushed. If it
    /// has pushed fewer, the rest are nil.
    #[inline]
    fn scope_keeping<R>(&mut self, count: c_int, work: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        let top = self.top();
        let outcome = work(&mut Stack { state: self.state, scope: PhantomData });
        // SAFETY: no reference to a value above `top` can outlive `work`.
        unsafe { ffi::lua_settop(self.state, top + count) };
        outcome
    }

    #[inline]
    fn top(&self) -> c_int {
        // SAFETY: the thread is alive.
        unsafe { ffi::lua_gettop(self.state) }
    }

    /// Returns the position of `table`, and panics unless a table lies there. Positions are
    /// relative to the current call, so one from outside a [`Self::protect`] is not valid inside
    /// it.
    #[inline]
    fn position(&self, table: StackTable<'_>) -> c_int {
        let is_here = table.position <= self.top()
            && matches!(self.item_at(table.position), StackValue::Table(_));
        assert!(is_here, "the table belongs to another stack");
        table.position
    }

    /// Returns the value at Lua's `position`, which must be from 1 to the top.
    #[inline]
    fn item_at(&self, position: c_int) -> StackValue<'a> {
        let state = self.state;
        // SAFETY: there is an item, and each is read as its own type. A string does not move, and the
        // stack keeps it alive for `'a`.
        unsafe {
            match ffi::lua_type(state, position) {
                ffi::LUA_TSTRING => {
                    let mut len = 0;
                    let start = ffi::lua_tolstring(state, position, &raw mut len);
                    StackValue::Text(std::slice::from_raw_parts(start.cast(), len))
                }
                ffi::LUA_TNUMBER => StackValue::Number(ffi::lua_tonumber(state, position)),
                ffi::LUA_TNIL => StackValue::Nil,
                ffi::LUA_TBOOLEAN => StackValue::Boolean(ffi::lua_toboolean(state, position) != 0),
                ffi::LUA_TTABLE => StackValue::Table(StackTable { position, scope: PhantomData }),
                ffi::LUA_TLIGHTUSERDATA => StackValue::Null,
                ffi::LUA_TUSERDATA => StackValue::Userdata,
                _ => StackValue::Other,
            }
        }
    }
}

/// Converts a size or an index, saturating. Luau refuses a table long before it has `c_int::MAX`
/// elements.
#[inline]
fn to_int(number: usize) -> c_int {
    number.try_into().unwrap_or(c_int::MAX)
}
