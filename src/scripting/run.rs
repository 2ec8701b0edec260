//! One execution of a script. The server resumes a [`ScriptRun`] one time slice after another, so
//! that between slices it can answer other clients with BUSY and accept SCRIPT KILL.

use std::rc::Rc;
use std::time::Duration;

use mlua::{RegistryKey, Result};

use super::coroutine::StopReason;
use super::id::ScriptId;
use super::native::{OUT_OF_MEMORY, explain, fail, message};
use super::result::{error_text, write_result};
use super::session::ScriptHost;
use super::stack::{PushError, Stack, StackValue};
use super::vm::Vm;
use crate::formats::resp::Reply;

/// A run that grows Lua's heap by more than this many bytes is followed by a full garbage
/// collection.
const MAX_LEFTOVER_GARBAGE: usize = 4 << 20;

/// The state of a script after one time slice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum RunStatus {
    /// The script has returned, and its result was appended to the reply.
    Finished,
    /// The script raised or returned this error, which starts with its code. Nothing was appended
    /// to the reply.
    Failed(Vec<u8>),
    /// The time slice ran out. Nothing was appended to the reply, and the run can be resumed.
    Suspended,
}

/// A started script, which has its Lua state to itself. Dropping it kills the script.
pub struct ScriptRun {
    id: ScriptId,
    /// The bytes in Lua's heap before the run.
    heap_at_start: usize,
    vm: Rc<Vm>,
}

impl ScriptRun {
    /// Sets up a call of `script`. `inputs` holds the contents of KEYS and of ARGV.
    pub(super) fn new(
        vm: Rc<Vm>,
        id: ScriptId,
        script: &RegistryKey,
        inputs: [&[&[u8]]; 2],
        memory_limit: usize,
    ) -> Result<Self> {
        let mut run = Self { id, heap_at_start: 0, vm };
        run.vm.recycle_inputs(inputs[0].len() + inputs[1].len())?;
        if run.prepare(script, inputs, memory_limit).is_err() {
            // With the garbage of earlier runs, Lua's string table may be too large to grow within
            // the limit. Collect the garbage and retry.
            run.vm.collect_leftovers()?;
            run.prepare(script, inputs, memory_limit).or_else(|error| fail(error.text()))?;
        }
        Ok(run)
    }

    /// Resets the session, and pushes the script with KEYS and ARGV under the memory limit.
    #[inline]
    fn prepare(
        &mut self,
        script: &RegistryKey,
        inputs: [&[&[u8]]; 2],
        memory_limit: usize,
    ) -> std::result::Result<(), PushError> {
        let vm = &self.vm;
        self.heap_at_start = vm.lua.used_memory();
        vm.session.begin(self.heap_at_start, memory_limit);
        let prepared = vm.coroutine.borrow_mut().prepare(|stack| {
            vm.limit_memory();
            stack.push_registered(script);
            for (index, words) in inputs.into_iter().enumerate() {
                stack.push_pooled_list(&vm.inputs, index, words);
            }
        });
        vm.lift_memory_limit();
        prepared
    }

    /// Runs the script until it ends, or until `slice` has passed since the time that `host`
    /// reports.
    pub fn resume(
        &mut self,
        host: &mut dyn ScriptHost,
        slice: Duration,
        reply: &mut Reply,
    ) -> RunStatus {
        let vm = &*self.vm;
        let mut coroutine = vm.coroutine.borrow_mut();
        vm.session.watchdog.arm(host.time(), slice);
        vm.limit_memory();
        let stop = coroutine.resume(&vm.session, host);
        vm.lift_memory_limit();
        let status = match stop {
            StopReason::Yielded => RunStatus::Suspended,
            StopReason::Returned => coroutine.with_outcome(|stack| self.finish(stack, reply)),
            StopReason::Raised => self.failure(coroutine.with_outcome(raised_error_text)),
        };
        match vm.session.watchdog.disarm() {
            Ok(()) => status,
            // The script could not yield, and overran its slice by more than the grace period.
            // Writing a result begins with a watchdog step, which fails for such a script, so the
            // reply is untouched.
            Err(stuck) => self.failure(format!("ERR {stuck}").into()),
        }
    }

    /// Returns the error that the script's client gets after SCRIPT KILL.
    pub fn killed_error(&self) -> String {
        format!("ERR Script killed by user with SCRIPT KILL...{}", self.error_suffix())
    }

    /// Converts the script's return value, which is on top of `stack`, to a reply or a failure.
    fn finish(&self, stack: &mut Stack<'_>, reply: &mut Reply) -> RunStatus {
        let result = stack.last();
        if let Some(text) = error_text(stack, result) {
            return RunStatus::Failed(text.to_vec());
        }
        let Err(error) = write_result(stack, &self.vm.session, result, reply) else {
            return RunStatus::Finished;
        };
        // The script has ended, so this error belongs to none of its lines.
        self.vm.session.line.set(None);
        self.failure(format!("ERR {}", message(&error)).into())
    }

    fn failure(&self, mut text: Vec<u8>) -> RunStatus {
        text.extend_from_slice(self.error_suffix().as_bytes());
        RunStatus::Failed(text)
    }

    /// Returns the suffix for error messages that names the script and, if known, the line.
    fn error_suffix(&self) -> String {
        match self.vm.session.line.get() {
            Some(line) => format!(" script: {}, on @user_script:{line}.", self.id),
            None => format!(" script: {}", self.id),
        }
    }
}

impl Drop for ScriptRun {
    fn drop(&mut self) {
        self.vm.coroutine.borrow_mut().clear();
        if self.vm.lua.used_memory() > self.heap_at_start + MAX_LEFTOVER_GARBAGE {
            // If the collection fails, the garbage only waits for the next cycle.
            let _ = self.vm.collect_leftovers();
        }
    }
}

/// Returns the error reply, with its code, for the raised value on top of `stack`.
fn raised_error_text(stack: &mut Stack<'_>) -> Vec<u8> {
    let error = stack.last();
    let text = match error {
        StackValue::Table(_) => error_text(stack, error).unwrap_or(b"ERR unknown error").to_vec(),
        StackValue::Null => b"ERR userdata: (nil)".to_vec(),
        // Only mlua raises userdata, when a library function's arguments do not fit in memory.
        StackValue::Userdata => format!("ERR {OUT_OF_MEMORY}").into(),
        _ => match stack.push_last_as_text() {
            StackValue::Text(text) => [b"ERR ", text].concat(),
            _ => b"ERR unknown error".to_vec(),
        },
    };
    String::from_utf8(text).map_or_else(|binary| binary.into_bytes(), |text| explain(text).into())
}
