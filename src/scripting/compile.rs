//! Source text to flags and bytecode.

use std::thread;

use mlua::chunk::Compiler;

use super::dialect::to_luau;
use super::error::{MAX_SOURCE, ScriptError};
use crate::formats::text::split_words;

/// Shares the script's first line, so line numbers hold.
const PREAMBLE: &[u8] = b"local KEYS, ARGV = ...; ";

/// Luau's compiler would run calls into these libraries inline, though the sandbox lacks them.
const ABSENT_LIBRARIES: [&str; 4] = ["bit32", "buffer", "integer", "vector"];

/// The compiler recurses over the syntax tree, which can be nearly as deep as the source is long.
/// Longer sources than this get a thread with a stack in proportion.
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

pub struct Compiled {
    pub flags: Option<ScriptFlags>,
    pub bytecode: Box<[u8]>,
}

pub fn compile(source: &[u8]) -> Result<Compiled, ScriptError> {
    if source.len() > MAX_SOURCE {
        return Err(ScriptError::TooLong);
    }
    let (flags, body) = split_shebang(source)?;
    let bytecode = to_bytecode(body, Chunk::Script).map_err(ScriptError::Compile)?;
    Ok(Compiled { flags, bytecode: bytecode.into() })
}

#[derive(Clone, Copy)]
pub enum Chunk<'a> {
    Script,
    /// What a running script loads, under this name.
    Loaded(&'a str),
}

/// Compiles Lua 5.1 or Luau. Errors begin with the chunk's name.
pub fn to_bytecode(body: &[u8], chunk: Chunk<'_>) -> Result<Vec<u8>, String> {
    let compiler = Compiler::new().set_mutable_globals(ABSENT_LIBRARIES);
    let (name, preamble, compiler) = match chunk {
        Chunk::Script => ("user_script", PREAMBLE, compiler),
        // Optimised code looks globals up as it loads. That could run a script's metamethod, and a
        // collection there would free what is half loaded.
        Chunk::Loaded(name) => (name, &b""[..], compiler.set_optimization_level(0)),
    };
    if body.len() > MAX_SOURCE {
        return Err(format!("{name}: the source is longer than {MAX_SOURCE} bytes"));
    }
    // As code ahead of the body, the empty block turns Luau's `--!` directives into plain comments.
    let source = [b"do end ", preamble, &to_luau(body)].concat();
    // Luau would take the byte for the end of the source, and drop the rest in silence.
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

/// `None` for a source without a shebang, or with one that will not compile.
pub fn declared_flags(source: &[u8]) -> Option<ScriptFlags> {
    split_shebang(&source[..source.len().min(MAX_SOURCE)]).ok()?.0
}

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
                b"no-cluster" | b"allow-cross-slot-keys" => {}
                _ => return Err(ScriptError::ShebangFlag(text(name))),
            }
        }
    }
    Ok(flags)
}
