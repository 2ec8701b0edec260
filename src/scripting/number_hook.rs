//! Makes Luau turn numbers into text as Lua 5.1 does.
//!
//! `tostring`, `..`, `table.concat`, `%s` and every other coercion call one C++ function, which has
//! no setting. It shares an object file with one other. With both defined here, the linker leaves
//! that file out; if a later Luau needs more of it, linking fails over the duplicates.

use super::number::{LUA_DIGITS, format_number};

/// Luau's `LUAI_MAXINT2STR`, the smaller of its two buffers. The longest text has 21 bytes.
const BUFFER_LEN: usize = 30;

/// `char* luai_num2str(char*, double)`.
///
/// # Safety
///
/// `buffer` has room for [`BUFFER_LEN`] bytes.
#[unsafe(export_name = "_Z12luai_num2strPcd")]
unsafe extern "C" fn number_to_text(buffer: *mut u8, number: f64) -> *mut u8 {
    // SAFETY: the caller's promise is the one that `fill` asks for.
    format_number(number, LUA_DIGITS, |text| unsafe { fill(buffer, text) })
}

/// `char* luai_int2str(char*, int64_t)`, for Luau's own type of integers.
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

/// Returns the end of the text.
///
/// # Safety
///
/// `buffer` has room for [`BUFFER_LEN`] bytes.
unsafe fn fill(buffer: *mut u8, text: &str) -> *mut u8 {
    let len = text.len().min(BUFFER_LEN);
    // SAFETY: `len` fits the buffer, which is Luau's and so apart from `text`.
    unsafe {
        buffer.copy_from_nonoverlapping(text.as_ptr(), len);
        buffer.add(len)
    }
}
