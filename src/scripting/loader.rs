//! What `loadstring` and `load` call. It takes only text: Luau does not verify bytecode.

use mlua::chunk::ChunkMode;
use mlua::{Result, Value};

use super::compile::{Chunk, to_bytecode};
use super::native::{Call, fail};

/// Of the source, in the name of its chunk.
const MAX_NAME_LEN: usize = 43;

pub fn compile(call: &Call) -> Result<Value> {
    let source = call.string(0)?.as_bytes();
    let name = call.string(1).map(|name| name.as_bytes().to_vec());
    let name = chunk_name(name.as_deref().unwrap_or(&source));
    let compiled = to_bytecode(&source, Chunk::Loaded(&name));
    // Compiling can take long, so it does not count as one quick step.
    call.session.watchdog.read_clock();
    let bytecode = compiled.or_else(fail)?;
    let chunk = call.lua.load(bytecode).set_name(format!("={name}")).set_mode(ChunkMode::Binary);
    chunk.into_function().map(Value::Function)
}

/// As Lua 5.1 shows it in errors.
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
