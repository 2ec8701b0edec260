//! A Lua thread's stack of values, without the handles and protected calls that mlua puts round each
//! step. What every script does goes through here: its start, `redis.call` and its result.
//!
//! Three things make it safe. Luau grows the stack for each push. Its errors are C++ exceptions, which
//! drop what Rust's frames hold. And a [`Stack`] pops only what a narrower one has pushed, so an
//! [`Item`] stays where it is for as long as it can be named.

use std::ffi::{CStr, c_int};
use std::marker::PhantomData;

use mlua::{RegistryKey, ffi};

use super::native::OUT_OF_MEMORY;

pub struct Stack<'a> {
    state: *mut ffi::lua_State,
    /// Invariant, so that a narrower stack cannot take a wider one's place.
    scope: PhantomData<*mut &'a ()>,
}

#[derive(Clone, Copy)]
pub enum Item<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    Text(&'a [u8]),
    Table(Table<'a>),
    /// `cjson.null`.
    Null,
    /// Only mlua makes these, to raise them when a native's arguments do not fit in memory.
    Userdata,
    Other,
}

/// A table that lies on the stack.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    position: c_int,
    scope: PhantomData<&'a ()>,
}

/// What pushing values can run out of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortage {
    Memory,
    /// Calls are nested too deeply for one more.
    Stack,
}

impl Shortage {
    pub fn text(self) -> &'static str {
        match self {
            Self::Memory => OUT_OF_MEMORY,
            Self::Stack => "stack overflow",
        }
    }
}

impl<'a> Stack<'a> {
    /// # Safety
    ///
    /// `state` is a thread that is in a C function or runs nothing, and for `'a` nothing else
    /// uses its stack.
    #[inline]
    pub unsafe fn of(state: *mut ffi::lua_State) -> Self {
        Self { state, scope: PhantomData }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.top() as usize
    }

    /// Counted from 0. Beyond the top it is nil.
    #[inline]
    pub fn item(&self, index: usize) -> Item<'a> {
        if index < self.len() { self.item_at(index as c_int + 1) } else { Item::Nil }
    }

    #[inline]
    pub fn last(&self) -> Item<'a> {
        self.item(self.len().wrapping_sub(1))
    }

    /// Pushes what `tostring` makes of the last item, which must have no metamethod for that.
    pub fn last_as_text(&mut self) -> Item<'a> {
        if self.len() > 0 {
            // SAFETY: there is such an item.
            unsafe { ffi::luaL_tolstring_(self.state, -1, std::ptr::null_mut()) };
        }
        self.last()
    }

    /// Runs `work`, and pops what it has pushed.
    #[inline]
    pub fn within<R>(&mut self, work: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        self.leaving(0, work)
    }

    /// Pushes the value of a field, without metamethods.
    #[inline]
    pub fn field(&mut self, table: Table<'_>, name: &CStr) -> Item<'a> {
        // SAFETY: there is a table at that position.
        unsafe { ffi::lua_rawgetfield(self.state, self.position(table), name.as_ptr()) };
        self.item_at(self.top())
    }

    /// Pushes the element of a list, counted from 0.
    #[inline]
    pub fn element(&mut self, table: Table<'_>, index: usize) -> Item<'a> {
        // SAFETY: there is a table at that position.
        unsafe { ffi::lua_rawgeti_(self.state, self.position(table), to_int(index + 1)) };
        self.item_at(self.top())
    }

    /// Pushes the next key and value. `cursor` starts at 0.
    pub fn next_pair(&mut self, table: Table<'_>, cursor: &mut u32) -> Option<[Item<'a>; 2]> {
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
        // SAFETY: Luau copies so many bytes.
        unsafe { ffi::lua_pushlstring_(self.state, text.as_ptr().cast(), text.len()) }
    }

    #[inline]
    pub fn push_registered(&mut self, key: &RegistryKey) {
        // SAFETY: the registry is a table.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, key.id()) };
    }

    /// Pushes a list of the `words`. That is the one at `index` of the registered `keeper`, made as
    /// good as new, or else a new one that is stored there.
    #[inline]
    pub fn push_kept_list(&mut self, keeper: &RegistryKey, index: usize, words: &[&[u8]]) {
        let state = self.state;
        // SAFETY: both tables are checked or made here, and only what is pushed here is popped.
        unsafe {
            let kind = ffi::lua_rawgeti_(state, ffi::LUA_REGISTRYINDEX, keeper.id());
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
            self.leaving(1, |stack| push_element(stack, index));
            // SAFETY: the table lies below one value, which nothing names.
            unsafe { ffi::lua_rawseti_(self.state, -2, to_int(index + 1)) };
        }
    }

    /// Pushes a table of the keys and values that `push_pair` pushes, for each index from 0.
    pub fn push_table(&mut self, len: usize, mut push_pair: impl FnMut(&mut Stack<'_>, usize)) {
        // SAFETY: a push is always allowed, and the size is not negative.
        unsafe { ffi::lua_createtable(self.state, 0, to_int(len)) };
        for index in 0..len {
            self.leaving(2, |stack| push_pair(stack, index));
            // SAFETY: the table lies below a key and a value, which nothing names.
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

    /// Leaves what `push` has pushed on an empty stack, or nothing if Lua raises an error.
    #[inline]
    pub fn protect<F: FnMut(&mut Stack<'_>)>(&mut self, mut push: F) -> Result<(), Shortage> {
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
            Err(if status == ffi::LUA_ERRMEM { Shortage::Memory } else { Shortage::Stack })
        }
    }

    /// Runs `work`, and keeps the first `count` values that it has pushed, or nil for those it has not.
    #[inline]
    fn leaving<R>(&mut self, count: c_int, work: impl FnOnce(&mut Stack<'_>) -> R) -> R {
        let top = self.top();
        let outcome = work(&mut Stack { state: self.state, scope: PhantomData });
        // SAFETY: no item above `top` can be named outside `work`.
        unsafe { ffi::lua_settop(self.state, top + count) };
        outcome
    }

    #[inline]
    fn top(&self) -> c_int {
        // SAFETY: the thread is alive.
        unsafe { ffi::lua_gettop(self.state) }
    }

    /// A table of an outer call, as in [`Self::protect`], lies at another position.
    #[inline]
    fn position(&self, table: Table<'_>) -> c_int {
        let is_here =
            table.position <= self.top() && matches!(self.item_at(table.position), Item::Table(_));
        assert!(is_here, "the table belongs to another stack");
        table.position
    }

    /// `position` is from 1 to the top.
    #[inline]
    fn item_at(&self, position: c_int) -> Item<'a> {
        let state = self.state;
        // SAFETY: there is an item, and each is read as its own type. A string does not move, and the
        // stack keeps it alive for `'a`.
        unsafe {
            match ffi::lua_type(state, position) {
                ffi::LUA_TSTRING => {
                    let mut len = 0;
                    let start = ffi::lua_tolstring(state, position, &raw mut len);
                    Item::Text(std::slice::from_raw_parts(start.cast(), len))
                }
                ffi::LUA_TNUMBER => Item::Number(ffi::lua_tonumber(state, position)),
                ffi::LUA_TNIL => Item::Nil,
                ffi::LUA_TBOOLEAN => Item::Boolean(ffi::lua_toboolean(state, position) != 0),
                ffi::LUA_TTABLE => Item::Table(Table { position, scope: PhantomData }),
                ffi::LUA_TLIGHTUSERDATA => Item::Null,
                ffi::LUA_TUSERDATA => Item::Userdata,
                _ => Item::Other,
            }
        }
    }
}

/// Luau refuses a table long before it has this many elements.
#[inline]
fn to_int(number: usize) -> c_int {
    number.try_into().unwrap_or(c_int::MAX)
}
