//! The script cache, which is the server's entry point to scripting.
//!
//! [`Scripts`] compiles sources, keeps their bytecode under their SHA-1, and starts runs on a Lua
//! state that it creates on demand. The cache is bounded in bytes. Scripts that came from EVAL are
//! evicted first in, first out; those from SCRIPT LOAD are pinned until SCRIPT FLUSH.

use std::collections::VecDeque;
use std::rc::Rc;

use ahash::HashMap;
use mlua::RegistryKey;

use super::compile::{CompiledScript, ScriptFlags, compile};
use super::error::ScriptError;
use super::id::ScriptId;
use super::run::ScriptRun;
use super::session::PersistentState;
use super::vm::Vm;

/// The bytes that an entry is charged for the map and the eviction queue, on top of its bytecode.
const ENTRY_OVERHEAD: usize = 128;

/// The configured memory limits for scripts.
#[derive(Clone, Copy, Debug)]
pub struct ScriptLimits {
    /// The bytes that one run may allocate. The same limit bounds what a run builds outside Lua's
    /// heap, such as its result, a JSON text or a command.
    pub memory: usize,
    /// The most bytes of compiled scripts that the cache may hold.
    pub cache_memory: usize,
}

/// The command that brought a script into the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// EVAL: the script may be evicted.
    Eval,
    /// SCRIPT LOAD: the script stays until a flush.
    Load,
}

struct CachedScript {
    script: CompiledScript,
    origin: Origin,
    /// The script as a Lua function, once it has been loaded into the current Lua state.
    function: Option<RegistryKey>,
}

impl CachedScript {
    fn size(&self) -> usize {
        self.script.bytecode.len() + ENTRY_OVERHEAD
    }
}

/// The cached scripts, and the Lua state on which they run.
#[derive(Default)]
pub struct Scripts {
    entries: HashMap<ScriptId, CachedScript>,
    /// Scripts that arrived by EVAL, oldest first. SCRIPT LOAD may since have pinned some.
    evictable: VecDeque<ScriptId>,
    /// The bytes charged for all entries.
    memory: usize,
    /// The part of `memory` that belongs to scripts which cannot be evicted.
    pinned_memory: usize,
    /// Whether any script with a `#!lua` line has been cached since the last flush. While none has,
    /// looking up a script's flags skips the map.
    has_had_shebang: bool,
    /// The Lua state, which is `None` until the first run.
    vm: Option<Rc<Vm>>,
    persistent: PersistentState,
}

impl Scripts {
    /// Compiles and caches a script, unless it is cached already.
    pub fn load(
        &mut self,
        source: &[u8],
        origin: Origin,
        limits: ScriptLimits,
    ) -> Result<ScriptId, ScriptError> {
        let id = ScriptId::of(source);
        if let Some(entry) = self.entries.get_mut(&id) {
            if (entry.origin, origin) == (Origin::Eval, Origin::Load) {
                entry.origin = origin;
                self.pinned_memory += entry.size();
            }
            return Ok(id);
        }
        let entry = CachedScript { script: compile(source)?, origin, function: None };
        self.evict_to_fit(entry.size(), limits.cache_memory)?;
        self.memory += entry.size();
        self.has_had_shebang |= entry.script.flags.is_some();
        match origin {
            Origin::Eval => self.evictable.push_back(id),
            Origin::Load => self.pinned_memory += entry.size(),
        }
        self.entries.insert(id, entry);
        Ok(id)
    }

    /// Evicts the oldest EVAL scripts until `size` more bytes fit within `limit`. Fails, and evicts
    /// nothing, if the pinned scripts alone leave too little.
    fn evict_to_fit(&mut self, size: usize, limit: usize) -> Result<(), ScriptError> {
        if self.pinned_memory + size > limit {
            return Err(ScriptError::CacheFull);
        }
        while self.memory + size > limit
            && let Some(oldest) = self.evictable.pop_front()
        {
            if let Some(entry) = self.entries.get(&oldest)
                && entry.origin == Origin::Eval
            {
                self.memory -= entry.size();
                self.entries.remove(&oldest);
            }
        }
        Ok(())
    }

    /// Returns the id of the cached script whose SHA-1 is `sha`, in 40 hex digits of either case.
    pub fn find(&self, sha: &[u8]) -> Option<ScriptId> {
        let id = ScriptId::parse(sha)?;
        self.entries.contains_key(&id).then_some(id)
    }

    /// Returns the flags on a script's `#!lua` line, or `None` if it has no such line or is not
    /// cached.
    pub fn flags(&self, id: ScriptId) -> Option<ScriptFlags> {
        if !self.has_had_shebang {
            return None;
        }
        self.entries.get(&id)?.script.flags
    }

    /// Like [`Self::flags`], but names the script by 40 hex digits of either case.
    pub fn find_flags(&self, sha: &[u8]) -> Option<ScriptFlags> {
        self.flags(ScriptId::parse(sha)?)
    }

    /// SCRIPT FLUSH: drops all scripts, the Lua state and the options of the `cjson` library. Only
    /// the state of the random generator is kept.
    pub fn flush(&mut self) {
        let persistent = PersistentState {
            random: Rc::clone(&self.persistent.random),
            ..PersistentState::default()
        };
        *self = Self { persistent, ..Self::default() };
    }

    /// Returns the number of cached scripts.
    pub fn cached(&self) -> usize {
        self.entries.len()
    }

    /// Returns the bytes charged for the cached scripts.
    pub fn cache_memory(&self) -> usize {
        self.memory
    }

    /// Returns the bytes in use in Lua's heap.
    pub fn vm_memory(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.lua.used_memory())
    }

    /// Prepares a run. None of the script executes before [`ScriptRun::resume`].
    pub fn start(
        &mut self,
        id: ScriptId,
        keys: &[&[u8]],
        arguments: &[&[u8]],
        limits: ScriptLimits,
    ) -> Result<ScriptRun, ScriptError> {
        // Replace the Lua state if an unfinished run still holds it, or if it has grown too large.
        if self.vm.take_if(|vm| Rc::strong_count(vm) > 1 || vm.is_bloated()).is_some() {
            for entry in self.entries.values_mut() {
                entry.function = None;
            }
        }
        let entry = self.entries.get_mut(&id).ok_or(ScriptError::Unknown)?;
        let vm = match &mut self.vm {
            Some(vm) => vm,
            none => none.insert(Rc::new(Vm::new(self.persistent.clone())?)),
        };
        let function = match &mut entry.function {
            Some(function) => function,
            none => none.insert(vm.load(&entry.script.bytecode)?),
        };
        Ok(ScriptRun::new(Rc::clone(vm), id, function, [keys, arguments], limits.memory)?)
    }
}
