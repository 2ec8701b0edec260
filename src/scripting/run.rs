//! One execution of a script, which the server resumes slice by slice.

use std::rc::Rc;
use std::time::Duration;

use mlua::{RegistryKey, Result};

use super::coroutine::Stop;
use super::id::ScriptId;
use super::native::{OUT_OF_MEMORY, explain, fail, message};
use super::result::{error_text, write_result};
use super::session::Host;
use super::stack::{Item, Shortage, Stack};
use super::vm::Vm;
use crate::formats::resp::Reply;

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

/// A started script, which has its [`Vm`] to itself. Dropping it kills the script.
pub struct Run {
    id: ScriptId,
    heap_at_start: usize,
    vm: Rc<Vm>,
}

impl Run {
    pub(super) fn new(
        vm: Rc<Vm>,
        id: ScriptId,
        script: &RegistryKey,
        inputs: [&[&[u8]]; 2],
        memory_limit: usize,
    ) -> Result<Self> {
        let mut run = Self { id, heap_at_start: 0, vm };
        run.vm.review_inputs(inputs[0].len() + inputs[1].len())?;
        if run.prepare(script, inputs, memory_limit).is_err() {
            // With the garbage of earlier runs, Lua's table of strings may be too large to grow.
            run.vm.collect_leftovers()?;
            run.prepare(script, inputs, memory_limit).or_else(|lacking| fail(lacking.text()))?;
        }
        Ok(run)
    }

    #[inline]
    fn prepare(
        &mut self,
        script: &RegistryKey,
        inputs: [&[&[u8]]; 2],
        memory_limit: usize,
    ) -> std::result::Result<(), Shortage> {
        let vm = &self.vm;
        self.heap_at_start = vm.lua.used_memory();
        vm.session.begin(self.heap_at_start, memory_limit);
        let prepared = vm.coroutine.borrow_mut().prepare(|stack| {
            vm.limit_memory();
            stack.push_registered(script);
            for (place, words) in inputs.into_iter().enumerate() {
                stack.push_kept_list(&vm.inputs, place, words);
            }
        });
        vm.lift_memory_limit();
        prepared
    }

    /// Runs the script until it ends, or `slice` has passed since [`Host::time`].
    pub fn resume(&mut self, host: &mut dyn Host, slice: Duration, reply: &mut Reply) -> Progress {
        let vm = &*self.vm;
        let mut coroutine = vm.coroutine.borrow_mut();
        vm.session.watchdog.arm(host.time(), slice);
        vm.limit_memory();
        let stop = coroutine.resume(&vm.session, host);
        vm.lift_memory_limit();
        let progress = match stop {
            Stop::Yielded => Progress::Suspended,
            Stop::Returned => coroutine.with_outcome(|stack| self.finish(stack, reply)),
            Stop::Raised => self.failure(coroutine.with_outcome(describe)),
        };
        match vm.session.watchdog.disarm() {
            Ok(()) => progress,
            // Writing a result takes a step, so a stuck script has written none.
            Err(stuck) => self.failure(format!("ERR {stuck}").into()),
        }
    }

    /// The reply for the script's client after SCRIPT KILL.
    pub fn killed_error(&self) -> String {
        format!("ERR Script killed by user with SCRIPT KILL...{}", self.position())
    }

    fn finish(&self, stack: &mut Stack<'_>, reply: &mut Reply) -> Progress {
        let result = stack.last();
        if let Some(text) = error_text(stack, result) {
            return Progress::Failed(text.to_vec());
        }
        let Err(error) = write_result(stack, &self.vm.session, result, reply) else {
            return Progress::Finished;
        };
        self.vm.session.line.set(None);
        self.failure(format!("ERR {}", message(&error)).into())
    }

    fn failure(&self, mut text: Vec<u8>) -> Progress {
        text.extend_from_slice(self.position().as_bytes());
        Progress::Failed(text)
    }

    fn position(&self) -> String {
        match self.vm.session.line.get() {
            Some(line) => format!(" script: {}, on @user_script:{line}.", self.id),
            None => format!(" script: {}", self.id),
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.vm.coroutine.borrow_mut().clear();
        if self.vm.lua.used_memory() > self.heap_at_start + MAX_LEFTOVER_GARBAGE {
            // If it fails, the garbage only waits for the next cycle.
            let _ = self.vm.collect_leftovers();
        }
    }
}

/// The text, with its code, of the value that a script has raised.
fn describe(stack: &mut Stack<'_>) -> Vec<u8> {
    let error = stack.last();
    let text = match error {
        Item::Table(_) => error_text(stack, error).unwrap_or(b"ERR unknown error").to_vec(),
        Item::Null => b"ERR userdata: (nil)".to_vec(),
        Item::Userdata => format!("ERR {OUT_OF_MEMORY}").into(),
        _ => match stack.last_as_text() {
            Item::Text(text) => [b"ERR ", text].concat(),
            _ => b"ERR unknown error".to_vec(),
        },
    };
    String::from_utf8(text).map_or_else(|binary| binary.into_bytes(), |text| explain(text).into())
}
