//! The `bit` library for scripts: bitwise operations on signed 32-bit integers, with the interface
//! of LuaBitOp, which Redis gives its scripts.

use mlua::{Result, Value};

use crate::scripting::native::{Call, Native};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |call| unary(call, |bits| bits)),
    ("bnot", |call| unary(call, |bits| !bits)),
    ("bswap", |call| unary(call, u32::swap_bytes)),
    ("band", |call| fold(call, |a, b| a & b)),
    ("bor", |call| fold(call, |a, b| a | b)),
    ("bxor", |call| fold(call, |a, b| a ^ b)),
    ("lshift", |call| shift(call, u32::wrapping_shl)),
    ("rshift", |call| shift(call, u32::wrapping_shr)),
    ("arshift", |call| shift(call, |bits, by| (bits as i32).wrapping_shr(by) as u32)),
    ("rol", |call| shift(call, u32::rotate_left)),
    ("ror", |call| shift(call, u32::rotate_right)),
    ("tohex", tohex),
];

/// Returns the argument at `index`, rounded to an integer and taken modulo 2^32.
fn operand(call: &Call, index: usize) -> Result<u32> {
    Ok(call.number(index)?.round_ties_even() as i64 as u32)
}

fn signed(bits: u32) -> Value {
    Value::Number(f64::from(bits as i32))
}

fn unary(call: &Call, operation: fn(u32) -> u32) -> Result<Value> {
    Ok(signed(operation(operand(call, 0)?)))
}

fn shift(call: &Call, operation: fn(u32, u32) -> u32) -> Result<Value> {
    Ok(signed(operation(operand(call, 0)?, operand(call, 1)?)))
}

fn fold(call: &Call, operation: fn(u32, u32) -> u32) -> Result<Value> {
    (1..call.arguments.len())
        .try_fold(operand(call, 0)?, |bits, index| Ok(operation(bits, operand(call, index)?)))
        .map(signed)
}

/// `bit.tohex(number, width)`: the low `width` hexadecimal digits, 8 by default. A negative width
/// asks for upper case.
fn tohex(call: &Call) -> Result<Value> {
    let bits = operand(call, 0)?;
    let width = if call.arguments.len() > 1 { operand(call, 1)? as i32 } else { 8 };
    let digits = if width < 0 { format!("{bits:08X}") } else { format!("{bits:08x}") };
    call.text(&digits[digits.len().saturating_sub(width.unsigned_abs() as usize)..])
}
