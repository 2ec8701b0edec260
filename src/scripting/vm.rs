//! Builds the Lua state that all scripts share and none can change.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use mlua::chunk::{ChunkMode, Compiler};
use mlua::{IntoLuaMulti, Lua, LuaOptions, RegistryKey, Result, StdLib, Table, Value};

use super::command::Purpose;
use super::coroutine::{Coroutine, command_function};
use super::session::{Legacy, Session};
use super::{bit, json, loader, msgpack_decode, msgpack_encode, native, random, record, redis};

/// A state that holds more than this between runs is replaced. Scripts reload from bytecode.
const MAX_IDLE_MEMORY: usize = 32 << 20;

/// Emptying a table takes as long as it once was large. So those for KEYS and ARGV serve only so many
/// runs, and only with so many words.
const MOST_REUSES: u8 = 64;
const MOST_REUSED_WORDS: usize = 32;

/// It runs one script at a time.
pub struct Vm {
    pub lua: Lua,
    pub session: Rc<Session>,
    pub coroutine: RefCell<Coroutine>,
    /// A list of KEYS and ARGV, for the next run and for code that cannot see the script's variables.
    pub inputs: RegistryKey,
    reuses_left: Cell<u8>,
}

impl Vm {
    pub fn new(legacy: Legacy) -> Result<Self> {
        let libraries =
            StdLib::COROUTINE | StdLib::MATH | StdLib::OS | StdLib::STRING | StdLib::TABLE;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;
        let session = Rc::new(Session::new(legacy));
        let inputs = lua.create_table_with_capacity(2, 0)?;
        install_libraries(&lua, &session, &inputs)?;
        // The globals are frozen now, which lets Luau resolve them when a script loads.
        lua.globals().set_safeenv(true);
        let coroutine = RefCell::new(Coroutine::new(&lua)?);
        let inputs = lua.create_registry_value(inputs)?;
        Ok(Self { lua, session, coroutine, inputs, reuses_left: Cell::new(0) })
    }

    /// `bytecode` must come from the compiler: Luau does not verify it.
    pub fn load(&self, bytecode: &[u8]) -> Result<RegistryKey> {
        // Lets go of the scripts that have left the cache.
        self.lua.expire_registry_values();
        let chunk = self.lua.load(bytecode).set_name("=user_script").set_mode(ChunkMode::Binary);
        self.lua.create_registry_value(chunk.into_function()?)
    }

    pub fn is_bloated(&self) -> bool {
        self.lua.used_memory() > MAX_IDLE_MEMORY
    }

    /// Keeps Lua's heap below the session's ceiling.
    pub fn limit_memory(&self) {
        self.set_memory_limit(self.session.ceiling());
    }

    pub fn lift_memory_limit(&self) {
        self.set_memory_limit(0);
    }

    /// Before a run with so many `words` in KEYS and ARGV.
    #[inline]
    pub fn review_inputs(&self, words: usize) -> Result<()> {
        let is_short = words <= MOST_REUSED_WORDS;
        if is_short && let Some(left) = self.reuses_left.get().checked_sub(1) {
            self.reuses_left.set(left);
            return Ok(());
        }
        self.reuses_left.set(if is_short { MOST_REUSES } else { 0 });
        self.drop_inputs()
    }

    /// After a run.
    pub fn collect_leftovers(&self) -> Result<()> {
        self.drop_inputs()?;
        self.lua.gc_collect()
    }

    fn drop_inputs(&self) -> Result<()> {
        self.lua.registry_value::<Table>(&self.inputs)?.clear()
    }

    fn set_memory_limit(&self, limit: usize) {
        self.lua.set_memory_limit(limit).expect("the state has mlua's allocator");
    }
}

fn install_libraries(lua: &Lua, session: &Rc<Session>, inputs: &Table) -> Result<()> {
    let shared = Rc::clone(session);
    let pin = lua.create_function(move |_, is_pinned: bool| {
        let change = if is_pinned { 1 } else { -1 };
        shared.pinned.update(|pinned| pinned.saturating_add_signed(change));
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
    natives.raw_set("inputs", inputs)?;
    natives.raw_set("call", command_function(lua, Purpose::Call)?)?;
    natives.raw_set("pcall", command_function(lua, Purpose::ProtectedCall)?)?;
    natives.raw_set("acl_check_cmd", command_function(lua, Purpose::CheckRights)?)?;
    run_part(lua, include_str!("prelude.luau"), (natives, Value::NULL))
}

/// It is compiled without line numbers, so that errors point into the script.
fn run_part(lua: &Lua, source: &str, arguments: impl IntoLuaMulti) -> Result<()> {
    let compiler = Compiler::new().set_debug_level(0);
    lua.load(source).set_name("=prelude").set_compiler(compiler).call(arguments)
}
