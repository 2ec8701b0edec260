//! One execution of a script, as a coroutine that the server resumes slice by slice.

use std::rc::Rc;
use std::time::Duration;

use mlua::{Function, Result, Table, Thread, Value};

use super::id::ScriptId;
use super::native::{explain, message};
use super::result::{error_text, write_result};
use super::session::{Host, RunState};
use super::vm::Vm;
use crate::resp::Reply;

/// A run that grows the heap by more than this is followed by a full collection.
const MAX_LEFTOVER_GARBAGE: usize = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Progress {
    /// Its result was appended.
    Finished,
    /// It raised or returned this error, which starts with its code. Nothing was appended.
    Failed(Vec<u8>),
    /// The slice ran out, and nothing was appended.
    Suspended,
}

/// A started script. Dropping it kills the script.
pub struct Run {
    id: ScriptId,
    thread: Thread,
    /// Until the first slice.
    script: Option<Function>,
    /// KEYS and ARGV.
    inputs: Option<[Table; 2]>,
    state: RunState,
    /// The session's, between slices.
    collect_at: Option<usize>,
    heap_at_start: usize,
    vm: Rc<Vm>,
}

impl Run {
    pub(super) fn new(
        vm: Rc<Vm>,
        id: ScriptId,
        script: Function,
        [keys, arguments]: [&[&[u8]]; 2],
        memory_limit: usize,
    ) -> Result<Self> {
        let heap_at_start = vm.lua.used_memory();
        let ceiling = heap_at_start.saturating_add(memory_limit);
        let mut run = Self {
            id,
            thread: vm.lua.create_thread(vm.xpcall.clone())?,
            script: Some(script),
            inputs: None,
            state: RunState { memory_limit, ceiling, ..RunState::default() },
            collect_at: None,
            heap_at_start,
            vm,
        };
        let lua = &run.vm.lua;
        let list = |items: &[&[u8]]| -> Result<Table> {
            let list = lua.create_table_with_capacity(items.len(), 0)?;
            for (index, item) in (1..).zip(items) {
                list.raw_seti(index, lua.create_string(item)?)?;
            }
            Ok(list)
        };
        run.inputs = Some(run.vm.limited(ceiling, || Ok([list(keys)?, list(arguments)?]))?);
        Ok(run)
    }

    /// Runs the script until it ends or `slice` is over.
    pub fn resume(&mut self, host: &mut dyn Host, slice: Duration, reply: &mut Reply) -> Progress {
        let session = Rc::clone(&self.vm.session);
        session.state.set(self.state);
        session.collect_at.set(self.collect_at);
        if self.collect_at.is_none() {
            session.plan_collection(self.heap_at_start);
        }
        session.watchdog.arm(slice);
        session.inputs.replace(self.inputs.take());
        let outcome = self.run_slice(host);
        self.inputs = session.inputs.take();
        self.collect_at = session.collect_at.take();
        self.state = session.state.get();
        let progress = match outcome {
            Ok(_) if self.thread.is_resumable() => Progress::Suspended,
            Ok((true, value)) => self.finish(&value, reply),
            Ok((false, error)) => self.failure(&error),
            Err(error) => self.failure(&Value::Error(error.into())),
        };
        match session.watchdog.disarm() {
            Ok(()) => progress,
            // Writing a result takes a step, so a stuck script has written none.
            Err(stuck) => Progress::Failed(format!("ERR {stuck}{}", self.position()).into()),
        }
    }

    /// The reply for the script's client after SCRIPT KILL.
    pub fn killed_error(&self) -> String {
        format!("ERR Script killed by user with SCRIPT KILL...{}", self.position())
    }

    fn finish(&mut self, result: &Value, reply: &mut Reply) -> Progress {
        if let Some(text) = error_text(result) {
            return Progress::Failed(text);
        }
        let Err(error) = write_result(&self.vm.session, result, reply) else {
            return Progress::Finished;
        };
        self.state.line = None;
        self.failure(&Value::Error(error.into()))
    }

    fn failure(&self, raised: &Value) -> Progress {
        Progress::Failed([describe(raised), self.position().into()].concat())
    }

    /// Gives what `xpcall` returned, if the script got that far.
    fn run_slice(&mut self, host: &mut dyn Host) -> Result<(bool, Value)> {
        let vm = &self.vm;
        let entry = self.script.take().zip(vm.session.inputs.borrow().clone());
        vm.lua.scope(|scope| {
            vm.session.host.replace(Some(scope.create_function_mut(|_, ()| {
                vm.session.exchange.borrow_mut().run(host);
                Ok(())
            })?));
            let outcome = vm.limited(self.state.ceiling, || match entry {
                Some((script, [keys, argv])) => {
                    self.thread.resume((script, &vm.error_handler, keys, argv))
                }
                None => self.thread.resume(()),
            });
            vm.session.host.take();
            outcome
        })
    }

    fn position(&self) -> String {
        match self.state.line {
            Some(line) => format!(" script: {}, on @user_script:{line}.", self.id),
            None => format!(" script: {}", self.id),
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if self.vm.lua.used_memory() > self.heap_at_start + MAX_LEFTOVER_GARBAGE {
            self.inputs = None;
            // If either step fails, the garbage only waits for the next cycle.
            let _ = self.thread.reset(self.vm.xpcall.clone());
            let _ = self.vm.lua.gc_collect();
        }
    }
}

/// The text, with its code, of a value that a script raised.
fn describe(error: &Value) -> Vec<u8> {
    let text = match error {
        Value::Table(_) => error_text(error).unwrap_or_else(|| b"ERR unknown error".to_vec()),
        Value::String(text) => [b"ERR ", &*text.as_bytes()].concat(),
        Value::Error(error) => format!("ERR {}", message(error)).into(),
        Value::LightUserData(_) => b"ERR userdata: (nil)".to_vec(),
        other => format!("ERR {}", other.to_string().unwrap_or_default()).into(),
    };
    String::from_utf8(text).map_or_else(|binary| binary.into_bytes(), |text| explain(text).into())
}
