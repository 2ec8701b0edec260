//! The `redis` library. The prelude builds `redis.call` on `pcall`, and prefixes failures with ERR.

use mlua::{Result, Value};
use sha1_smol::Sha1;

use super::native::{Call, Native, fail, tagged};
use super::number::{EXACT_DIGITS, as_number, push_number};
use super::reply_to_lua::reply_to_lua;
use crate::resp::Protocol;
use crate::text::Quoted;

const MAX_LOG_MESSAGE: usize = 4096;
const REPL_ALL: f64 = 3.0;

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("pcall", |call| exchange(call, false)),
    ("acl_check_cmd", check_rights),
    ("error_reply", |call| reply_table(call, "err", with_error_code)),
    ("status_reply", |call| reply_table(call, "ok", <[u8]>::to_vec)),
    ("sha1hex", sha1hex),
    ("log", log),
    ("setresp", setresp),
    ("set_repl", set_repl),
    ("replicate_commands", |_| Ok(Value::Boolean(true))),
];

/// A short member takes so many times the bytes in Lua that it has in a reply.
const GROWTH_IN_LUA: usize = 8;

fn check_rights(call: &Call) -> Result<Value> {
    match exchange(call, true)? {
        Value::Number(answer) => Ok(Value::Boolean(answer == 1.0)),
        _ => fail("Invalid command passed to redis.acl_check_cmd()"),
    }
}

fn exchange(call: &Call, only_checks: bool) -> Result<Value> {
    let Call { lua, session, .. } = *call;
    session.exchange.borrow_mut().only_checks = only_checks;
    let reply = stage_command(call).and_then(|()| {
        match &*session.host.borrow() {
            Some(host) => host.call::<()>(())?,
            None => return fail("No script is running"),
        }
        let reply = &session.exchange.borrow().reply;
        session.make_room(lua, reply.bytes().len() * GROWTH_IN_LUA)?;
        reply_to_lua(lua, reply.bytes())
    });
    session.exchange.borrow_mut().clear();
    // A command can take any time, so it does not count as one quick step.
    session.watchdog.read_clock();
    reply
}

fn stage_command(call: &Call) -> Result<()> {
    if call.arguments.is_empty() {
        return fail("Please specify at least one argument for this redis lib call");
    }
    let exchange = &mut *call.session.exchange.borrow_mut();
    exchange.reply.protocol = call.session.state.get().protocol;
    let bytes = &mut exchange.argument_bytes;
    for argument in &call.arguments {
        if let Value::String(string) = argument {
            let string = string.as_bytes();
            call.session.check_size(bytes.len() + string.len(), "The command")?;
            bytes.extend_from_slice(&string);
        } else if let Some(number) = as_number(argument) {
            push_number(bytes, number, EXACT_DIGITS);
        } else {
            return fail("Lua redis lib command arguments must be strings or integers");
        }
        exchange.argument_ends.push(bytes.len());
    }
    Ok(())
}

/// Bad arguments give an error table here; they raise nothing.
fn reply_table(call: &Call, tag: &str, shape: fn(&[u8]) -> Vec<u8>) -> Result<Value> {
    match (call.argument(0), call.arguments.len()) {
        (Value::String(text), 1) => tagged(call.lua, tag, call.text(shape(&text.as_bytes()))?),
        _ => tagged(call.lua, "err", call.text("ERR wrong number or type of arguments")?),
    }
}

/// The first of several words is the code. A single word gets ERR.
fn with_error_code(text: &[u8]) -> Vec<u8> {
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let (code, mut message) = match memchr::memchr(b' ', text) {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (&b"ERR"[..], text),
    };
    while let [b'\r' | b'\n', rest @ ..] | [rest @ .., b'\r' | b'\n'] = message {
        message = rest;
    }
    [code, b" ", message].concat()
}

fn sha1hex(call: &Call) -> Result<Value> {
    if call.arguments.len() != 1 {
        return fail("wrong number of arguments");
    }
    let text = call.lua.coerce_string(call.argument(0))?;
    let hash = text.map_or_else(Sha1::new, |text| Sha1::from(text.as_bytes()));
    call.text(hash.digest().to_string())
}

fn log(call: &Call) -> Result<Value> {
    if call.arguments.len() < 2 {
        return fail("redis.log() requires two arguments or more.");
    }
    let Ok(level) = call.number(0) else {
        return fail("First argument must be a number (log level).");
    };
    let mut message = Vec::new();
    for word in (1..call.arguments.len()).filter_map(|index| call.string(index).ok()) {
        let separator = (!message.is_empty()).then_some(&b' ');
        let room = MAX_LOG_MESSAGE - message.len();
        message.extend(separator.into_iter().chain(word.as_bytes().iter()).take(room));
    }
    let message = Quoted(&message);
    match level as i64 {
        0 => tracing::trace!("Script: {message}"),
        1 => tracing::debug!("Script: {message}"),
        2 => tracing::info!("Script: {message}"),
        3 => tracing::warn!("Script: {message}"),
        _ => return fail("Invalid debug level."),
    }
    Ok(Value::Nil)
}

fn setresp(call: &Call) -> Result<Value> {
    if call.arguments.len() != 1 {
        return fail("redis.setresp() requires one argument.");
    }
    let protocol = match call.number(0).map(|version| version as i64) {
        Ok(2) => Protocol::Resp2,
        Ok(3) => Protocol::Resp3,
        _ => return fail("RESP version must be 2 or 3."),
    };
    call.session.update(|state| state.protocol = protocol);
    Ok(Value::Nil)
}

fn set_repl(call: &Call) -> Result<Value> {
    match call.number(0) {
        Ok(REPL_ALL) => Ok(Value::Nil),
        _ => fail("redis.set_repl() takes only REPL_ALL: every write is saved and replicated"),
    }
}
