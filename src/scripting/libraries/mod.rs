//! The libraries that scripts can call: those that Redis gives its scripts, and the parts of Lua
//! 5.1's standard library in which Luau differs.
//!
//! | Files | What scripts get |
//! |---|---|
//! | `redis` | `redis.log`, `redis.sha1hex` and the other helpers |
//! | `json`, `json_encode`, `json_decode` | `cjson` |
//! | `msgpack_encode`, `msgpack_decode` | `cmsgpack` |
//! | `struct_pack`, `struct_format` | `struct` |
//! | `bit`, `random`, `loader` | `bit`, `math.random`, `loadstring` |
//! | `coroutines.luau`, `lua51.luau`, `patterns.luau` | Lua 5.1's standard library |
//! | `prelude.luau` | The final, frozen set of globals |
//!
//! The functions that are written in Rust follow the calling convention of [`native`].

mod bit;
mod json;
mod json_decode;
mod json_encode;
mod loader;
mod msgpack_decode;
mod msgpack_encode;
mod random;
mod redis;
mod struct_format;
mod struct_pack;

use std::rc::Rc;

use mlua::chunk::Compiler;
use mlua::{IntoLuaMulti, Lua, Result, Table, Value};

use super::command::CallMode;
use super::coroutine::command_function;
use super::native;
use super::session::Session;

/// Installs all libraries in `lua`, and freezes its globals. `inputs` is the list in which each run
/// stores KEYS and ARGV.
pub fn install(lua: &Lua, session: &Rc<Session>, inputs: &Table) -> Result<()> {
    let shared = Rc::clone(session);
    // `coroutines.luau` calls `pin(true)` to keep the script from being suspended, and `pin(false)`
    // to allow that again.
    let pin = lua.create_function(move |_, is_pinned: bool| {
        let change = if is_pinned { 1 } else { -1 };
        shared
            .unyieldable_depth
            .update(|unyieldable_depth| unyieldable_depth.saturating_add_signed(change));
        Ok(())
    })?;
    run_lua_file(lua, include_str!("coroutines.luau"), pin)?;
    let compile = native::function(lua, session, "loadstring", loader::compile)?;
    run_lua_file(lua, include_str!("lua51.luau"), (compile, Value::NULL))?;
    run_lua_file(lua, include_str!("patterns.luau"), ())?;

    let library = |functions| native::library(lua, session, functions);
    let (json, json_settings) = json::natives(lua, session, &session.persistent.json)?;
    // `prelude.luau` builds the globals from this table. The functions under `*_lists` and
    // `cjson_settings` return a list, which it spreads into multiple results.
    let natives = lua.create_table_from([
        ("redis", library(redis::FUNCTIONS)?),
        ("bit", library(bit::FUNCTIONS)?),
        ("math", library(random::FUNCTIONS)?),
        ("cjson", json),
        ("cjson_settings", json_settings),
        ("cmsgpack", library(&[("pack", msgpack_encode::pack)])?),
        ("cmsgpack_lists", library(msgpack_decode::FUNCTIONS)?),
        ("struct", library(&[("pack", struct_pack::pack), ("size", struct_pack::size)])?),
        ("struct_lists", library(&[("unpack", struct_pack::unpack)])?),
    ])?;
    natives.raw_set("version", crate::REDIS_VERSION)?;
    let shared = Rc::clone(session);
    let new_json = move |lua: &Lua, ()| json::natives(lua, &shared, &Rc::default());
    natives.raw_set("new_json", lua.create_function(new_json)?)?;
    natives.raw_set("inputs", inputs)?;
    natives.raw_set("call", command_function(lua, CallMode::Call)?)?;
    natives.raw_set("pcall", command_function(lua, CallMode::ProtectedCall)?)?;
    natives.raw_set("acl_check_cmd", command_function(lua, CallMode::CheckRights)?)?;
    run_lua_file(lua, include_str!("prelude.luau"), (natives, Value::NULL))
}

/// Runs one of the library files that are written in Lua. It is compiled without line numbers, so
/// that errors point into the user's script.
fn run_lua_file(lua: &Lua, source: &str, arguments: impl IntoLuaMulti) -> Result<()> {
    let compiler = Compiler::new().set_debug_level(0);
    lua.load(source).set_name("=prelude").set_compiler(compiler).call(arguments)
}
