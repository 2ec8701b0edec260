//! Makes Luau convert numbers to text as Lua 5.1 does (`%.14g`), by overriding a symbol of Luau's
//! at link time.
//!
//! `tostring`, `..`, `table.concat`, `%s` and every other coercion call one C++ function,
//! `luai_num2str`, which cannot be configured. Its object file in Luau's static library exports
//! only one other function, `luai_int2str`. This file defines both under their mangled names, so
//! the linker leaves that object file out. If a later Luau needs a third symbol from it, linking
//! fails with duplicate definitions.
//!
//! No Rust code calls these functions. They depend on Luau's internals, so Cargo.toml pins Luau's
//! version.

use super::number::{LUA_DIGITS, format_number};

/// Luau's `LUAI_MAXINT2STR`, the smaller of the buffers that it passes to the two functions. The
/// longest text written here has 21 bytes.
const BUFFER_LEN: usize = 30;

/// Replaces `char* luai_num2str(char*, double)`. Returns the end of the text in `buffer`.
///
/// # Safety
///
/// `buffer` has room for [`BUFFER_LEN`] bytes.
#[unsafe(export_name = "_Z12luai_num2strPcd")]
unsafe extern "C" fn number_to_text(buffer: *mut u8, number: f64) -> *mut u8 {
    // SAFETY: the caller's promise is the one that `fill` asks for.
    format_number(number, LUA_DIGITS, |text| unsafe { fill(buffer, text) })
}

/// Replaces `char* luai_int2str(char*, int64_t)`, which formats Luau's own integer type.
///
/// # Safety
///
/// `buffer` has room for [`BUFFER_LEN`] bytes.
#[cfg_attr(not(target_vendor = "apple"), unsafe(export_name = "_Z12luai_int2strPcl"))]
#[cfg_attr(target_vendor = "apple", unsafe(export_name = "_Z12luai_int2strPcx"))]
unsafe extern "C" fn integer_to_text(buffer: *mut u8, integer: i64) -> *mut u8 {
    // SAFETY: the caller's promise is the one that `fill` asks for.
    unsafe { fill(buffer, itoa::Buffer::new().format(integer)) }
}

/// Copies `text` to `buffer`, and returns a pointer just past it.
///
/// # Safety
///
/// `buffer` has room for [`BUFFER_LEN`] bytes.
unsafe fn fill(buffer: *mut u8, text: &str) -> *mut u8 {
    let len = text.len().min(BUFFER_LEN);
    // SAFETY: `len` fits the buffer, which is Luau's and so does not overlap `text`.
    unsafe {
        buffer.copy_from_nonoverlapping(text.as_ptr(), len);
        buffer.add(len)
    }
}
