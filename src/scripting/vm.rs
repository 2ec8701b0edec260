//! Builds the Lua state that all scripts share and none can change.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use mlua::chunk::{ChunkMode, Compiler};
use mlua::{Function, Lua, LuaOptions, Result, StdLib, Value, VmState};

use super::id::ScriptId;
use super::session::Session;
use super::{bit, json_decode, json_encode, native, random, redis};

/// A state that holds more than this between runs is replaced. Scripts reload from bytecode.
const MAX_IDLE_MEMORY: usize = 32 << 20;

pub struct Vm {
    pub lua: Lua,
    pub session: Rc<Session>,
    /// The body of every run's coroutine.
    pub xpcall: Function,
    /// Notes the line of an error while the stack still shows it.
    pub error_handler: Function,
    functions: RefCell<HashMap<ScriptId, Function>>,
}

impl Vm {
    pub fn new() -> Result<Self> {
        let libraries = StdLib::TABLE | StdLib::STRING | StdLib::MATH;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;
        let session = Rc::new(Session::default());

        let library = |functions| native::library(&lua, &session, functions);
        let natives = lua.create_table_from([
            ("redis", library(redis::FUNCTIONS)?),
            ("bit", library(bit::FUNCTIONS)?),
            ("math", library(random::FUNCTIONS)?),
            (
                "cjson",
                library(&[("encode", json_encode::encode), ("decode", json_decode::decode)])?,
            ),
        ])?;
        lua.load(include_str!("prelude.luau"))
            .set_name("=prelude")
            .set_compiler(Compiler::new().set_debug_level(0))
            .call::<()>((natives, Value::NULL))?;
        // The globals are frozen now, which lets Luau resolve them when a script loads.
        lua.globals().set_safeenv(true);

        let shared = Rc::clone(&session);
        lua.set_interrupt(move |lua| {
            if !shared.watchdog.step()? {
                return Ok(VmState::Continue);
            }
            shared.note_line(lua);
            Ok(VmState::Yield)
        });
        let shared = Rc::clone(&session);
        let error_handler = lua.create_function(move |lua, error: Value| {
            shared.note_line(lua);
            Ok(error)
        })?;
        let xpcall = lua.globals().raw_get("xpcall")?;
        Ok(Self { lua, session, xpcall, error_handler, functions: RefCell::default() })
    }

    /// `bytecode` must come from the compiler: Luau does not verify it.
    pub fn function(&self, id: ScriptId, bytecode: &[u8]) -> Result<Function> {
        if let Some(function) = self.functions.borrow().get(&id) {
            return Ok(function.clone());
        }
        let chunk = self.lua.load(bytecode).set_name("=user_script").set_mode(ChunkMode::Binary);
        let function = chunk.into_function()?;
        self.functions.borrow_mut().insert(id, function.clone());
        Ok(function)
    }

    pub fn forget(&self, id: ScriptId) {
        self.functions.borrow_mut().remove(&id);
    }

    pub fn is_bloated(&self) -> bool {
        self.lua.used_memory() > MAX_IDLE_MEMORY
    }

    /// Runs `work` while Lua's heap may not grow beyond `ceiling`.
    pub fn limited<T>(&self, ceiling: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.lua.set_memory_limit(ceiling)?;
        let outcome = work();
        self.lua.set_memory_limit(0)?;
        outcome
    }
}
