//! `redis.call`, `redis.pcall` and `redis.acl_check_cmd`: a command from Lua's stack to the host, and its
//! reply back.

use mlua::Lua;

use super::native::OUT_OF_MEMORY;
use super::number::{EXACT_DIGITS, push_number};
use super::reply_to_lua::push_reply;
use super::session::{Host, Session};
use super::stack::{Item, Stack};
use crate::formats::resp::Reply;

/// A short member takes so many times the bytes in Lua that it has in a reply.
const GROWTH_IN_LUA: usize = 8;
/// Buffers larger than this are freed after the command that needed them.
const KEPT_BUFFER: usize = 16 << 10;
/// A command of up to this many words needs no allocation.
const FEW_WORDS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Call,
    /// An error is returned, not raised.
    ProtectedCall,
    /// The command is not to run.
    CheckRights,
}

/// What becomes of the value that has been pushed.
pub enum Ending {
    Return,
    Raise,
}

#[derive(Default)]
pub struct Buffers {
    /// The arguments that are numbers, as text, each followed by a space.
    numbers: Vec<u8>,
    reply: Reply,
}

/// The stack holds the command's words.
#[inline]
pub fn run(
    stack: &mut Stack<'_>,
    lua: &Lua,
    session: &Session,
    host: &mut dyn Host,
    purpose: Purpose,
) -> Ending {
    let Buffers { numbers, reply } = &mut *session.buffers.borrow_mut();
    // An error of Lua's may have cut the last command short.
    numbers.clear();
    reply.clear();
    reply.protocol = session.protocol.get();

    let mut few = [&[][..]; FEW_WORDS];
    let mut many;
    let words = match few.get_mut(..stack.len()) {
        Some(words) => words,
        None => {
            many = vec![&[][..]; stack.len()];
            &mut many[..]
        }
    };
    let outcome = read_words(stack, session, numbers, words).and_then(|()| {
        if purpose == Purpose::CheckRights {
            host.check_rights(words, reply);
            return push_verdict(stack, reply);
        }
        host.call(words, reply);
        session.watchdog.observe(host.time());
        let bytes = reply.bytes();
        session.make_room(lua, bytes.len() * GROWTH_IN_LUA).or(Err(OUT_OF_MEMORY))?;
        push_reply(stack, bytes)
    });
    let is_error = outcome.is_err() || reply.bytes().starts_with(b"-");
    if reply.bytes().len() + numbers.len() > KEPT_BUFFER {
        *reply = Reply::default();
        *numbers = Vec::new();
    }
    if let Err(cause) = outcome {
        stack.push_tagged("err", |stack| stack.push_text(format!("ERR {cause}").as_bytes()));
    }
    if is_error && purpose != Purpose::ProtectedCall { Ending::Raise } else { Ending::Return }
}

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
            Item::Text(text) => *word = text,
            Item::Number(number) => {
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
    if !numbers.is_empty() {
        let mut texts = numbers.split(|&byte| byte == b' ');
        for (index, word) in words.iter_mut().enumerate() {
            if word.is_empty() && matches!(stack.item(index), Item::Number(_)) {
                *word = texts.next().unwrap_or_default();
            }
        }
    }
    Ok(())
}

fn push_verdict(stack: &mut Stack<'_>, reply: &Reply) -> Result<(), &'static str> {
    match reply.bytes() {
        b":1\r\n" => stack.push_boolean(true),
        b":0\r\n" => stack.push_boolean(false),
        _ => return Err("Invalid command passed to redis.acl_check_cmd()"),
    }
    Ok(())
}
