//! The calling convention of *native functions*: library functions for scripts that are written in
//! Rust, such as `cjson.encode` and `bit.band`.
//!
//! A native function takes a [`Call`] and returns one value. If it fails, Lua receives nil and a
//! message, and a wrapper in `prelude.luau` raises the message. An error raised through mlua would
//! reach the script as userdata instead of a string. This file also has the helpers that word
//! errors as Lua 5.1 and Redis do.

use std::rc::Rc;

use mlua::{Error, Function, Lua, LuaString, MultiValue, Result, Table, Value};

use super::session::Session;

/// Lua's message for a failed allocation.
pub const OUT_OF_MEMORY: &str = "not enough memory";

/// The most values that a native function may return. The stack of one Lua call holds 8,000.
pub const MAX_RESULTS: usize = 7990;

pub type Native = fn(&Call) -> Result<Value>;

/// One call of a native function: its arguments, which are indexed from 0, and its environment.
pub struct Call<'a> {
    pub lua: &'a Lua,
    pub session: &'a Session,
    pub arguments: MultiValue,
    /// The function's name, for error messages.
    name: &'static str,
}

impl Call<'_> {
    /// Returns the argument at `index` as a number. A numeric string is converted, as Lua does.
    pub fn number(&self, index: usize) -> Result<f64> {
        let number = self.lua.coerce_number(self.argument(index))?;
        number.ok_or_else(|| self.wrong_type(index, "number"))
    }

    /// Returns the argument at `index` truncated to an integer, or `default` if it is nil or
    /// absent.
    pub fn optional_integer(&self, index: usize, default: i64) -> Result<i64> {
        Ok(if self.argument(index).is_nil() { default } else { self.number(index)? as i64 })
    }

    pub fn string(&self, index: usize) -> Result<LuaString> {
        let string = self.lua.coerce_string(self.argument(index))?;
        string.ok_or_else(|| self.wrong_type(index, "string"))
    }

    /// Returns the argument at `index`, or nil if it is absent.
    pub fn argument(&self, index: usize) -> Value {
        self.arguments.get(index).cloned().unwrap_or_default()
    }

    /// Fails as cjson does unless there is exactly one argument.
    pub fn expect_one_argument(&self) -> Result<()> {
        match self.arguments.len() {
            1 => Ok(()),
            _ => Err(self.bad_argument(0, "expected 1 argument")),
        }
    }

    pub fn bad_argument(&self, index: usize, why: &str) -> Error {
        Error::runtime(format!("bad argument #{} to '{}' ({why})", index + 1, self.name))
    }

    /// Creates a Lua string.
    pub fn text(&self, bytes: impl AsRef<[u8]>) -> Result<Value> {
        self.lua.create_string(bytes).map(Value::String)
    }

    /// Packs several results into a table with its length in `n`, which the wrapper in
    /// `prelude.luau` unpacks.
    pub fn list(&self, values: Vec<Value>) -> Result<Value> {
        let list = self.lua.create_table_with_capacity(values.len(), 1)?;
        list.raw_set("n", values.len())?;
        for (index, value) in (1..).zip(values) {
            list.raw_seti(index, value)?;
        }
        Ok(Value::Table(list))
    }

    fn wrong_type(&self, index: usize, expected: &str) -> Error {
        let found = self.arguments.get(index).map_or("no value", type_name);
        self.bad_argument(index, &format!("{expected} expected, got {found}"))
    }
}

/// Creates a Lua table of native functions, each under its name.
pub fn library(
    lua: &Lua,
    session: &Rc<Session>,
    functions: &[(&'static str, Native)],
) -> Result<Table> {
    let library = lua.create_table()?;
    for &(name, native) in functions {
        library.raw_set(name, function(lua, session, name, native)?)?;
    }
    Ok(library)
}

/// Like [`library`], for functions that share some `state`.
pub fn library_with<S: 'static, F: Fn(&Call, &S) -> Result<Value> + Copy + 'static>(
    lua: &Lua,
    session: &Rc<Session>,
    state: &Rc<S>,
    functions: &[(&'static str, F)],
) -> Result<Table> {
    let library = lua.create_table()?;
    for &(name, native) in functions {
        let state = Rc::clone(state);
        library.raw_set(name, function(lua, session, name, move |call| native(call, &state))?)?;
    }
    Ok(library)
}

/// Wraps a native function as a Lua function that returns its value, or nil and a message.
pub fn function(
    lua: &Lua,
    session: &Rc<Session>,
    name: &'static str,
    native: impl Fn(&Call) -> Result<Value> + 'static,
) -> Result<Function> {
    let session = Rc::clone(session);
    lua.create_function(move |lua, arguments| {
        Ok(match native(&Call { lua, session: &session, arguments, name }) {
            Ok(value) => (value, None),
            Err(error) => (Value::Nil, Some(message(&error))),
        })
    })
}

/// Returns a Lua runtime error with this message.
pub fn fail<T>(message: impl std::fmt::Display) -> Result<T> {
    Err(Error::runtime(message))
}

/// Creates a table with one field, such as `{ok = "OK"}`.
pub fn tagged(lua: &Lua, tag: &str, value: Value) -> Result<Value> {
    lua.create_table_from([(tag, value)]).map(Value::Table)
}

/// Returns the name that Lua's `type` function gives for `value`.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}

/// Returns an error's message without the prefix and traceback that mlua adds.
pub fn message(error: &Error) -> String {
    match error {
        Error::RuntimeError(message) => message.clone(),
        Error::MemoryError(_) | Error::StackError => OUT_OF_MEMORY.to_owned(),
        Error::CallbackError { cause, .. } => message(cause),
        other => other.to_string(),
    }
}

/// Rewords a message of Luau's that Redis words otherwise, or that hides the cause.
pub fn explain(message: String) -> String {
    if message.ends_with(OUT_OF_MEMORY) {
        return message + " (the script reached script-max-memory)";
    }
    match message.strip_suffix("attempt to modify a readonly table") {
        Some(position) => format!("{position}Attempt to modify a readonly table"),
        None => message,
    }
}
