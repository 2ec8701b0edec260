//! The `cjson` library, and the functions that read and change its settings.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use mlua::{Lua, Result, Table, Value};

use super::json_decode::decode;
use super::json_encode::encode;
use super::json_options::{JsonOptions, OddNumbers};
use super::native::{Call, library_with};
use super::number::LUA_DIGITS;
use super::session::Session;

type Options = Cell<JsonOptions>;
/// Takes new values, and returns those in force as a list.
type Setting = fn(&Call, &Options) -> Result<Value>;

const POSITIVE: RangeInclusive<usize> = 1..=i32::MAX as usize;
const NOT_NEGATIVE: RangeInclusive<usize> = 0..=i32::MAX as usize;

const SETTINGS: &[(&str, Setting)] = &[
    ("encode_sparse_array", sparse_arrays),
    ("encode_max_depth", |call, all| integer(call, all, POSITIVE, |it| &mut it.encode_depth)),
    ("decode_max_depth", |call, all| integer(call, all, POSITIVE, |it| &mut it.decode_depth)),
    ("encode_number_precision", |call, all| {
        integer(call, all, 1..=LUA_DIGITS, |it| &mut it.digits)
    }),
    ("encode_keep_buffer", |call, all| switch(call, all, |it| &mut it.keeps_buffer)),
    ("decode_invalid_numbers", |call, all| switch(call, all, |it| &mut it.reads_odd_numbers)),
    ("encode_invalid_numbers", odd_numbers),
];

/// Two tables of natives on the same options: those that convert, and the settings.
pub fn natives(lua: &Lua, session: &Rc<Session>, options: &Rc<Options>) -> Result<(Table, Table)> {
    let converters: &[(&str, Setting)] = &[
        ("encode", |call, options| encode(call, options.get())),
        ("decode", |call, options| decode(call, options.get())),
    ];
    Ok((
        library_with(lua, session, options, converters)?,
        library_with(lua, session, options, SETTINGS)?,
    ))
}

/// Runs `change` on a copy of the options, which replaces them unless it fails.
fn update(
    call: &Call,
    options: &Options,
    most_arguments: usize,
    change: impl FnOnce(&mut JsonOptions) -> Result<Vec<Value>>,
) -> Result<Value> {
    if call.arguments.len() > most_arguments {
        return Err(call.bad_argument(most_arguments, "found too many arguments"));
    }
    let mut changed = options.get();
    let values = change(&mut changed)?;
    options.set(changed);
    call.list(values)
}

fn integer(
    call: &Call,
    options: &Options,
    range: RangeInclusive<usize>,
    field: fn(&mut JsonOptions) -> &mut usize,
) -> Result<Value> {
    update(call, options, 1, |options| Ok(vec![take_integer(call, 0, range, field(options))?]))
}

fn switch(
    call: &Call,
    options: &Options,
    field: fn(&mut JsonOptions) -> &mut bool,
) -> Result<Value> {
    update(call, options, 1, |options| Ok(vec![take_switch(call, field(options))?]))
}

fn sparse_arrays(call: &Call, options: &Options) -> Result<Value> {
    update(call, options, 3, |options| {
        Ok(vec![
            take_switch(call, &mut options.sparse_as_object)?,
            take_integer(call, 1, NOT_NEGATIVE, &mut options.sparse_ratio)?,
            take_integer(call, 2, NOT_NEGATIVE, &mut options.never_sparse_len)?,
        ])
    })
}

fn odd_numbers(call: &Call, options: &Options) -> Result<Value> {
    update(call, options, 1, |options| {
        if call.argument(0).as_string().is_some_and(|word| word == "null") {
            options.odd_numbers = OddNumbers::AsNull;
        } else if let Some(is_on) = on_or_off(call)? {
            options.odd_numbers = if is_on { OddNumbers::Written } else { OddNumbers::Refused };
        }
        Ok(vec![match options.odd_numbers {
            OddNumbers::AsNull => call.text("null")?,
            other => Value::Boolean(other == OddNumbers::Written),
        }])
    })
}

/// An argument that is nil leaves the field as it is. Returns the field.
fn take_integer(
    call: &Call,
    index: usize,
    range: RangeInclusive<usize>,
    field: &mut usize,
) -> Result<Value> {
    if !call.argument(index).is_nil() {
        let why = format!("expected integer between {} and {}", range.start(), range.end());
        let given = usize::try_from(call.number(index)? as i64).ok();
        *field = given.filter(|it| range.contains(it)).ok_or_else(|| call.bad_argument(0, &why))?;
    }
    Ok(Value::Number(*field as f64))
}

fn take_switch(call: &Call, field: &mut bool) -> Result<Value> {
    *field = on_or_off(call)?.unwrap_or(*field);
    Ok(Value::Boolean(*field))
}

fn on_or_off(call: &Call) -> Result<Option<bool>> {
    match call.argument(0) {
        Value::Nil => Ok(None),
        Value::Boolean(is_on) => Ok(Some(is_on)),
        _ => match &call.string(0)?.as_bytes()[..] {
            b"on" => Ok(Some(true)),
            b"off" => Ok(Some(false)),
            other => {
                let word = String::from_utf8_lossy(crate::formats::text::brief(other));
                Err(call.bad_argument(0, &format!("invalid option '{word}'")))
            }
        },
    }
}
