//! The bounded cache of compiled scripts.

use std::collections::VecDeque;
use std::rc::Rc;

use ahash::HashMap;
use mlua::RegistryKey;

use super::compile::{Compiled, ScriptFlags, compile};
use super::error::ScriptError;
use super::id::ScriptId;
use super::run::Run;
use super::session::Legacy;
use super::vm::Vm;

/// What an entry costs in the map and the queue, beside its bytecode.
const ENTRY_OVERHEAD: usize = 128;

#[derive(Clone, Copy, Debug)]
pub struct ScriptLimits {
    /// Bytes that one run may allocate. It also bounds a result, a JSON text and a command.
    pub memory: usize,
    /// Bytes of compiled scripts to keep.
    pub cache_memory: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// EVAL: the script may be evicted.
    Eval,
    /// SCRIPT LOAD: the script stays until a flush.
    Load,
}

struct Entry {
    script: Compiled,
    origin: Origin,
    /// Once it has run in the present Lua state.
    function: Option<RegistryKey>,
}

impl Entry {
    fn size(&self) -> usize {
        self.script.bytecode.len() + ENTRY_OVERHEAD
    }
}

#[derive(Default)]
pub struct Scripts {
    entries: HashMap<ScriptId, Entry>,
    /// Scripts that arrived by EVAL, oldest first. SCRIPT LOAD may since have pinned some.
    evictable: VecDeque<ScriptId>,
    memory: usize,
    pinned_memory: usize,
    /// Until then, no flags need to be looked up.
    has_had_shebang: bool,
    vm: Option<Rc<Vm>>,
    legacy: Legacy,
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
        let entry = Entry { script: compile(source)?, origin, function: None };
        self.make_room(entry.size(), limits.cache_memory)?;
        self.memory += entry.size();
        self.has_had_shebang |= entry.script.flags.is_some();
        match origin {
            Origin::Eval => self.evictable.push_back(id),
            Origin::Load => self.pinned_memory += entry.size(),
        }
        self.entries.insert(id, entry);
        Ok(id)
    }

    fn make_room(&mut self, size: usize, limit: usize) -> Result<(), ScriptError> {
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

    /// Looks up 40 hex digits of either case.
    pub fn find(&self, sha: &[u8]) -> Option<ScriptId> {
        let id = ScriptId::parse(sha)?;
        self.entries.contains_key(&id).then_some(id)
    }

    /// `None` for a script without a shebang.
    pub fn flags(&self, id: ScriptId) -> Option<ScriptFlags> {
        if !self.has_had_shebang {
            return None;
        }
        self.entries.get(&id)?.script.flags
    }

    /// As [`Self::flags`], by 40 hex digits of either case.
    pub fn find_flags(&self, sha: &[u8]) -> Option<ScriptFlags> {
        self.flags(ScriptId::parse(sha)?)
    }

    pub fn flush(&mut self) {
        let legacy = Legacy { random: Rc::clone(&self.legacy.random), ..Legacy::default() };
        *self = Self { legacy, ..Self::default() };
    }

    pub fn cached(&self) -> usize {
        self.entries.len()
    }

    pub fn cache_memory(&self) -> usize {
        self.memory
    }

    pub fn vm_memory(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.lua.used_memory())
    }

    /// Prepares a run. None of the script executes before [`Run::resume`].
    pub fn start(
        &mut self,
        id: ScriptId,
        keys: &[&[u8]],
        arguments: &[&[u8]],
        limits: ScriptLimits,
    ) -> Result<Run, ScriptError> {
        // A run that has not ended keeps its state to itself.
        if self.vm.take_if(|vm| Rc::strong_count(vm) > 1 || vm.is_bloated()).is_some() {
            for entry in self.entries.values_mut() {
                entry.function = None;
            }
        }
        let entry = self.entries.get_mut(&id).ok_or(ScriptError::Unknown)?;
        let vm = match &mut self.vm {
            Some(vm) => vm,
            none => none.insert(Rc::new(Vm::new(self.legacy.clone())?)),
        };
        let function = match &mut entry.function {
            Some(function) => function,
            none => none.insert(vm.load(&entry.script.bytecode)?),
        };
        Ok(Run::new(Rc::clone(vm), id, function, [keys, arguments], limits.memory)?)
    }
}
