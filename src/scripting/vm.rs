//! Builds the Lua state that all scripts share and none can change.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use mlua::chunk::{ChunkMode, Compiler};
use mlua::{Function, IntoLuaMulti, Lua, LuaOptions, Result, StdLib, Value, VmState};

use super::id::ScriptId;
use super::session::{Legacy, Session};
use super::{bit, json, loader, msgpack_decode, msgpack_encode, native, random, record, redis};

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
    pub fn new(legacy: Legacy) -> Result<Self> {
        let libraries =
            StdLib::COROUTINE | StdLib::MATH | StdLib::OS | StdLib::STRING | StdLib::TABLE;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;
        let session = Rc::new(Session { legacy, ..Session::default() });
        install_libraries(&lua, &session)?;
        // The globals are frozen now, which lets Luau resolve them when a script loads.
        lua.globals().set_safeenv(true);

        let shared = Rc::clone(&session);
        lua.set_interrupt(move |lua| {
            shared.make_room(lua, 0)?;
            if !shared.watchdog.step()? || shared.state.get().pinned > 0 {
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

fn install_libraries(lua: &Lua, session: &Rc<Session>) -> Result<()> {
    let shared = Rc::clone(session);
    let pin = lua.create_function(move |_, is_pinned: bool| {
        let change = if is_pinned { 1 } else { -1 };
        shared.update(|state| state.pinned = state.pinned.saturating_add_signed(change));
        Ok(())
    })?;
    run_part(lua, include_str!("coroutines.luau"), pin)?;
    let compile = native::function(lua, session, "loadstring", loader::compile)?;
    run_part(lua, include_str!("lua51.luau"), (compile, Value::NULL))?;
    run_part(lua, include_str!("patterns.luau"), ())?;

    let library = |functions| native::library(lua, session, functions);
    let (json, json_settings) = json::natives(lua, session, &session.legacy.json)?;
    let natives = lua.create_table_from([
        ("redis", library(redis::FUNCTIONS)?),
        ("bit", library(bit::FUNCTIONS)?),
        ("math", library(random::FUNCTIONS)?),
        ("cjson", json),
        ("cjson_settings", json_settings),
        ("cmsgpack", library(&[("pack", msgpack_encode::pack)])?),
        ("cmsgpack_lists", library(msgpack_decode::FUNCTIONS)?),
        ("struct", library(&[("pack", record::pack), ("size", record::size)])?),
        ("struct_lists", library(&[("unpack", record::unpack)])?),
    ])?;
    natives.raw_set("version", crate::REDIS_VERSION)?;
    let shared = Rc::clone(session);
    let new_json = move |lua: &Lua, ()| json::natives(lua, &shared, &Rc::default());
    natives.raw_set("new_json", lua.create_function(new_json)?)?;
    let shared = Rc::clone(session);
    let inputs = move |_: &Lua, ()| Ok(shared.inputs.borrow().clone());
    natives.raw_set("inputs", lua.create_function(inputs)?)?;
    run_part(lua, include_str!("prelude.luau"), (natives, Value::NULL))
}

/// It is compiled without line numbers, so that errors point into the script.
fn run_part(lua: &Lua, source: &str, arguments: impl IntoLuaMulti) -> Result<()> {
    let compiler = Compiler::new().set_debug_level(0);
    lua.load(source).set_name("=prelude").set_compiler(compiler).call(arguments)
}
