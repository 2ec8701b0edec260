//! Compiles a script's source to Luau bytecode, and parses the flags on its optional first line
//! (the shebang, `#!lua flags=...`). The script cache and Lua's `loadstring` both compile through
//! here.

use std::thread;

use mlua::chunk::Compiler;

use super::dialect::to_luau;
use super::error::{MAX_SOURCE, ScriptError};
use crate::formats::text::split_words;

/// Code that goes before each script, which is called with KEYS and ARGV as its two arguments. It
/// has no line break, so line numbers in errors stay right.
const PREAMBLE: &[u8] = b"local KEYS, ARGV = ...; ";

/// Libraries that the sandbox lacks. Luau's compiler would turn calls into them into built-in
/// operations, which work without the library, unless it is told that these globals may change.
const ABSENT_LIBRARIES: [&str; 4] = ["bit32", "buffer", "integer", "vector"];

/// The longest source, in bytes, that is compiled on the calling thread. The compiler recurses over
/// the syntax tree, which can be nearly as deep as the source is long, so a longer source gets a
/// thread whose stack is in proportion to its length.
const MAX_SOURCE_ON_THIS_STACK: usize = 256;
const BASE_STACK: usize = 8 << 20;
const STACK_PER_SOURCE_BYTE: usize = 512;

/// What a `#!lua flags=...` line declares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ScriptFlags {
    pub no_writes: bool,
    pub allow_oom: bool,
    pub allow_stale: bool,
}

/// A script that is ready to be cached.
pub struct CompiledScript {
    /// The shebang's flags, or `None` if the script has no shebang.
    pub flags: Option<ScriptFlags>,
    pub bytecode: Box<[u8]>,
}

pub fn compile(source: &[u8]) -> Result<CompiledScript, ScriptError> {
    if source.len() > MAX_SOURCE {
        return Err(ScriptError::TooLong);
    }
    let (flags, body) = split_shebang(source)?;
    let bytecode = to_bytecode(body, ChunkKind::Script).map_err(ScriptError::Compile)?;
    Ok(CompiledScript { flags, bytecode: bytecode.into() })
}

/// Where a chunk (Lua's unit of compilation) comes from.
#[derive(Clone, Copy)]
pub enum ChunkKind<'a> {
    /// A client's script, from EVAL or SCRIPT LOAD.
    Script,
    /// Source that a running script has passed to `load` or `loadstring`, with its name for errors.
    Loaded(&'a str),
}

/// Compiles Lua 5.1 or Luau source. The message of a syntax error begins with the chunk's name.
pub fn to_bytecode(body: &[u8], chunk: ChunkKind<'_>) -> Result<Vec<u8>, String> {
    let compiler = Compiler::new().set_mutable_globals(ABSENT_LIBRARIES);
    let (name, preamble, compiler) = match chunk {
        ChunkKind::Script => ("user_script", PREAMBLE, compiler),
        // Optimised bytecode looks up globals while it is being loaded. That could run a script's
        // metamethod, and a garbage collection there would free the half-loaded function.
        ChunkKind::Loaded(name) => (name, &b""[..], compiler.set_optimization_level(0)),
    };
    if body.len() > MAX_SOURCE {
        return Err(format!("{name}: the source is longer than {MAX_SOURCE} bytes"));
    }
    // As code ahead of the body, the empty block turns Luau's `--!` directives into plain comments.
    let source = [b"do end ", preamble, &to_luau(body)].concat();
    // Luau would take a zero byte for the end of the source, and silently drop the rest.
    if source.contains(&0) {
        return Err(r"the source holds a zero byte outside quotes; write it as '\0'".into());
    } else if body.len() <= MAX_SOURCE_ON_THIS_STACK {
        return run_compiler(&compiler, &source, name);
    }
    thread::scope(|scope| {
        thread::Builder::new()
            .stack_size(BASE_STACK + body.len() * STACK_PER_SOURCE_BYTE)
            .spawn_scoped(scope, || run_compiler(&compiler, &source, name))
            .map_err(|error| format!("cannot start the compiler: {error}"))?
            .join()
            .map_err(|_| "the compiler failed".to_owned())?
    })
}

/// Returns the flags of a script without compiling it, so that the checks before EVAL can use them.
/// Returns `None` if the source has no shebang or an invalid one.
pub fn declared_flags(source: &[u8]) -> Option<ScriptFlags> {
    split_shebang(&source[..source.len().min(MAX_SOURCE)]).ok()?.0
}

/// Returns the shebang's flags, if there is one, and the source after it. The line break stays with
/// the source, so that line numbers stay right.
fn split_shebang(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8]), ScriptError> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let end = memchr::memchr(b'\n', source).ok_or(ScriptError::ShebangWithoutBody)?;
    Ok((Some(parse_shebang(&source[..end])?), &source[end..]))
}

fn run_compiler(compiler: &Compiler, source: &[u8], name: &str) -> Result<Vec<u8>, String> {
    compiler.compile(source).map_err(|error| match error {
        mlua::Error::SyntaxError { message, .. } => format!("{name}:{message}"),
        other => other.to_string(),
    })
}

fn parse_shebang(line: &[u8]) -> Result<ScriptFlags, ScriptError> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let words = split_words(line).map_err(|_| ScriptError::ShebangQuotes)?;
    let (engine, options) = words.split_first().ok_or(ScriptError::ShebangQuotes)?;
    if engine != b"#!lua" {
        return Err(ScriptError::ShebangEngine(text(engine)));
    }
    let mut flags = ScriptFlags::default();
    for option in options {
        let names = option.strip_prefix(b"flags=");
        let names = names.ok_or_else(|| ScriptError::ShebangOption(text(option)))?;
        if names.is_empty() {
            continue;
        }
        for name in names.split(|&byte| byte == b',') {
            match name {
                b"no-writes" => flags.no_writes = true,
                b"allow-oom" => flags.allow_oom = true,
                b"allow-stale" => flags.allow_stale = true,
                // These two of Redis's flags are accepted, and have no effect.
                b"no-cluster" | b"allow-cross-slot-keys" => {}
                _ => return Err(ScriptError::ShebangFlag(text(name))),
            }
        }
    }
    Ok(flags)
}
