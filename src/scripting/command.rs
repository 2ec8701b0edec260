//! The bodies of `redis.call`, `redis.pcall` and `redis.acl_check_cmd`.
//!
//! [`run`] reads a command's arguments from Lua's stack, passes them to the server, and pushes the
//! reply as a Lua value. This is the hot path of most scripts, so it borrows the arguments in place
//! and reuses its buffers.

use mlua::Lua;

use super::native::OUT_OF_MEMORY;
use super::number::{EXACT_DIGITS, push_number};
use super::reply_to_lua::push_reply;
use super::session::{CommandBuffers, ScriptHost, Session};
use super::stack::{Stack, StackValue};
use crate::formats::resp::Reply;

/// Roughly how many times larger a short member is as a Lua string than in a RESP reply.
const GROWTH_IN_LUA: usize = 8;
/// Buffers larger than this are freed after the command that needed them.
const MAX_KEPT_BUFFER: usize = 16 << 10;
/// A command of up to this many words (its name and arguments) needs no allocation.
const INLINE_WORDS: usize = 8;

/// Which of the three Lua functions the script has called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CallMode {
    /// `redis.call`: an error reply is raised as a Lua error.
    Call,
    /// `redis.pcall`: an error reply is returned as a table.
    ProtectedCall,
    /// `redis.acl_check_cmd`: the command is checked against the user's ACL rules, and not run.
    CheckRights,
}

/// Whether Lua must return the value that [`run`] has pushed, or raise it as an error.
pub enum CallOutcome {
    Return,
    Raise,
}

/// Runs the command whose name and arguments are on `stack`, and pushes its reply or an error
/// table, `{err = message}`.
#[inline]
pub fn run(
    stack: &mut Stack<'_>,
    lua: &Lua,
    session: &Session,
    host: &mut dyn ScriptHost,
    mode: CallMode,
) -> CallOutcome {
    let CommandBuffers { numbers, reply } = &mut *session.buffers.borrow_mut();
    // A Lua error may have unwound out of the previous call and left data in the buffers.
    numbers.clear();
    reply.clear();
    reply.protocol = session.protocol.get();

    let mut inline_words = [&[][..]; INLINE_WORDS];
    let mut heap_words;
    let words = match inline_words.get_mut(..stack.len()) {
        Some(words) => words,
        None => {
            heap_words = vec![&[][..]; stack.len()];
            &mut heap_words[..]
        }
    };
    let outcome = read_words(stack, session, numbers, words).and_then(|()| {
        if mode == CallMode::CheckRights {
            host.check_rights(words, reply);
            return push_acl_result(stack, reply);
        }
        host.call(words, reply);
        session.watchdog.observe(host.time());
        let bytes = reply.bytes();
        session.collect_if_needed(lua, bytes.len() * GROWTH_IN_LUA).or(Err(OUT_OF_MEMORY))?;
        push_reply(stack, bytes)
    });
    let is_error = outcome.is_err() || reply.bytes().starts_with(b"-");
    if reply.bytes().len() + numbers.len() > MAX_KEPT_BUFFER {
        *reply = Reply::default();
        *numbers = Vec::new();
    }
    if let Err(cause) = outcome {
        stack.push_tagged("err", |stack| stack.push_text(format!("ERR {cause}").as_bytes()));
    }
    if is_error && mode != CallMode::ProtectedCall {
        CallOutcome::Raise
    } else {
        CallOutcome::Return
    }
}

/// Fills `words` with the arguments on the stack. Strings are borrowed from Lua, and numbers are
/// formatted into `numbers`. The error is a message for the script.
#[inline]
fn read_words<'stack: 'a, 'a>(
    stack: &Stack<'stack>,
    session: &Session,
    numbers: &'a mut Vec<u8>,
    words: &mut [&'a [u8]],
) -> Result<(), &'static str> {
    if words.is_empty() {
        return Err("Please specify at least one argument for this redis lib call");
    }
    let mut len = 0;
    for (index, word) in words.iter_mut().enumerate() {
        match stack.item(index) {
            StackValue::Text(text) => *word = text,
            StackValue::Number(number) => {
                push_number(numbers, number, EXACT_DIGITS);
                numbers.push(b' ');
            }
            _ => return Err("Lua redis lib command arguments must be strings or integers"),
        }
        len += word.len();
    }
    if len + numbers.len() > session.memory_limit() {
        return Err("The command is larger than script-max-memory");
    }
    // Numbers are borrowed in a second pass, because `numbers` may move while it grows.
    if !numbers.is_empty() {
        let mut texts = numbers.split(|&byte| byte == b' ');
        for (index, word) in words.iter_mut().enumerate() {
            if word.is_empty() && matches!(stack.item(index), StackValue::Number(_)) {
                *word = texts.next().unwrap_or_default();
            }
        }
    }
    Ok(())
}

/// Pushes the server's answer to `redis.acl_check_cmd` as a boolean.
fn push_acl_result(stack: &mut Stack<'_>, reply: &Reply) -> Result<(), &'static str> {
    match reply.bytes() {
        b":1\r\n" => stack.push_boolean(true),
        b":0\r\n" => stack.push_boolean(false),
        _ => return Err("Invalid command passed to redis.acl_check_cmd()"),
    }
    Ok(())
}
