//! The Lua state (virtual machine) on which all scripts run. Its globals are frozen once the
//! libraries are installed, so that no script can change what the next one sees.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use mlua::chunk::ChunkMode;
use mlua::{Lua, LuaOptions, RegistryKey, Result, StdLib, Table};

use super::coroutine::Coroutine;
use super::libraries;
use super::session::{PersistentState, Session};

/// A Lua state that holds more than this many bytes between runs is replaced. Cached scripts are
/// then reloaded from their bytecode.
const MAX_IDLE_MEMORY: usize = 32 << 20;

/// How many runs may reuse the same tables for KEYS and ARGV. Emptying a table takes time in
/// proportion to the largest size that it has had, so the tables are not kept for ever.
const MAX_REUSES: u8 = 64;
/// The most words in KEYS and ARGV together for which the tables are reused.
const MAX_REUSED_WORDS: usize = 32;

/// A sandboxed Lua state, which runs one script at a time.
pub struct Vm {
    pub lua: Lua,
    pub session: Rc<Session>,
    pub coroutine: RefCell<Coroutine>,
    /// A registered list of the two tables KEYS and ARGV. It keeps them for reuse by the next run,
    /// and gives them to code that cannot see the script's local variables, such as a `loadstring`
    /// chunk.
    pub inputs: RegistryKey,
    /// How many more runs may reuse the tables in `inputs`.
    reuses_left: Cell<u8>,
}

impl Vm {
    pub fn new(persistent: PersistentState) -> Result<Self> {
        let libraries =
            StdLib::COROUTINE | StdLib::MATH | StdLib::OS | StdLib::STRING | StdLib::TABLE;
        let lua = Lua::new_with(libraries, LuaOptions::default())?;
        let session = Rc::new(Session::new(persistent));
        let inputs = lua.create_table_with_capacity(2, 0)?;
        libraries::install(&lua, &session, &inputs)?;
        // The globals are frozen now, which lets Luau resolve them when a script loads.
        lua.globals().set_safeenv(true);
        let coroutine = RefCell::new(Coroutine::new(&lua)?);
        let inputs = lua.create_registry_value(inputs)?;
        Ok(Self { lua, session, coroutine, inputs, reuses_left: Cell::new(0) })
    }

    /// Loads a script as a Lua function. `bytecode` must come from the compiler, because Luau does
    /// not verify it.
    pub fn load(&self, bytecode: &[u8]) -> Result<RegistryKey> {
        // Release the functions of scripts that have left the cache.
        self.lua.expire_registry_values();
        let chunk = self.lua.load(bytecode).set_name("=user_script").set_mode(ChunkMode::Binary);
        self.lua.create_registry_value(chunk.into_function()?)
    }

    /// Returns whether the state holds so much memory that it should be replaced before the next
    /// run.
    pub fn is_bloated(&self) -> bool {
        self.lua.used_memory() > MAX_IDLE_MEMORY
    }

    /// Makes allocations fail that would take Lua's heap above the session's ceiling.
    pub fn limit_memory(&self) {
        self.set_memory_limit(self.session.ceiling());
    }

    pub fn lift_memory_limit(&self) {
        // For mlua, 0 means no limit.
        self.set_memory_limit(0);
    }

    /// Drops the tables for KEYS and ARGV, unless the next run, which has `words` in them, may
    /// reuse them.
    #[inline]
    pub fn recycle_inputs(&self, words: usize) -> Result<()> {
        let is_short = words <= MAX_REUSED_WORDS;
        if is_short && let Some(left) = self.reuses_left.get().checked_sub(1) {
            self.reuses_left.set(left);
            return Ok(());
        }
        self.reuses_left.set(if is_short { MAX_REUSES } else { 0 });
        self.drop_inputs()
    }

    /// Frees what earlier runs have left: KEYS, ARGV and all garbage.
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
