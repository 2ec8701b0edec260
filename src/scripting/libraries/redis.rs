//! The helper functions of the scripts' `redis` library, such as `redis.log` and `redis.sha1hex`.
//! `redis.call` and the others that take a command are in `scripting::command`. The Lua wrapper in
//! `prelude.luau` puts `ERR` before the message of any failure here.

use mlua::{Result, Value};
use sha1_smol::Sha1;

use crate::formats::resp::Protocol;
use crate::formats::text::Quoted;
use crate::scripting::native::{Call, Native, fail, tagged};

/// The bytes to which `redis.log` truncates a message.
const MAX_LOG_MESSAGE: usize = 4096;
/// The value of `redis.REPL_ALL`: writes go to both the AOF and the replicas.
const REPL_ALL: f64 = 3.0;

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("error_reply", |call| reply_table(call, "err", with_error_code)),
    ("status_reply", |call| reply_table(call, "ok", <[u8]>::to_vec)),
    ("sha1hex", sha1hex),
    ("log", log),
    ("setresp", setresp),
    ("set_repl", set_repl),
    ("replicate_commands", |_| Ok(Value::Boolean(true))),
];

/// Implements `redis.error_reply` and `redis.status_reply`: returns `{tag = shape(argument)}`. Bad
/// arguments return an error table, and raise nothing.
fn reply_table(call: &Call, tag: &str, shape: fn(&[u8]) -> Vec<u8>) -> Result<Value> {
    match (call.argument(0), call.arguments.len()) {
        (Value::String(text), 1) => tagged(call.lua, tag, call.text(shape(&text.as_bytes()))?),
        _ => tagged(call.lua, "err", call.text("ERR wrong number or type of arguments")?),
    }
}

/// Normalises an error's text to `CODE message`. If there are several words, the first is the code.
/// A single word gets the code `ERR`.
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
        let remaining = MAX_LOG_MESSAGE - message.len();
        message.extend(separator.into_iter().chain(word.as_bytes().iter()).take(remaining));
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
    call.session.protocol.set(protocol);
    Ok(Value::Nil)
}

fn set_repl(call: &Call) -> Result<Value> {
    match call.number(0) {
        Ok(REPL_ALL) => Ok(Value::Nil),
        _ => fail("redis.set_repl() takes only REPL_ALL: every write is saved and replicated"),
    }
}
