//! The native function behind Lua's `loadstring` and `load`, with which a running script compiles
//! more code. It accepts only source text, because Luau does not verify bytecode.

use mlua::chunk::ChunkMode;
use mlua::{Result, Value};

use crate::scripting::compile::{ChunkKind, to_bytecode};
use crate::scripting::native::{Call, fail};

/// The most bytes of a source or a given name that appear in the chunk's name.
const MAX_NAME_LEN: usize = 43;

/// Compiles the first argument to a function. The optional second argument names it in errors.
pub fn compile(call: &Call) -> Result<Value> {
    let source = call.string(0)?.as_bytes();
    let name = call.string(1).map(|name| name.as_bytes().to_vec());
    let name = chunk_name(name.as_deref().unwrap_or(&source));
    let compiled = to_bytecode(&source, ChunkKind::Loaded(&name));
    // Compiling can take long, so read the clock instead of counting one quick step.
    call.session.watchdog.read_clock();
    let bytecode = compiled.or_else(fail)?;
    let chunk = call.lua.load(bytecode).set_name(format!("={name}")).set_mode(ChunkMode::Binary);
    chunk.into_function().map(Value::Function)
}

/// Returns a chunk's name as Lua 5.1 shows it in errors: `=name` and `@name` give `name`, and
/// anything else gives `[string "first line..."]`.
fn chunk_name(given: &[u8]) -> String {
    let is_in_line = |byte: &&u8| !matches!(byte, 0 | b'\n' | b'\r');
    let len = given.iter().take(MAX_NAME_LEN).take_while(is_in_line).count();
    let start = String::from_utf8_lossy(&given[..len]);
    match start.strip_prefix(['=', '@']) {
        Some(name) => name.to_owned(),
        None if len < given.len() => format!("[string \"{start}...\"]"),
        None => format!("[string \"{start}\"]"),
    }
}
