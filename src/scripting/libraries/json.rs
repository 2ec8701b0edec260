//! The `cjson` library for scripts, with the interface of Lua CJSON. This file builds the library's
//! tables and implements the functions that read and change its settings. The conversions are in
//! `json_encode` and `json_decode`.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use mlua::{Lua, Result, Table, Value};

use super::json_decode::decode;
use super::json_encode::encode;
use crate::scripting::json_options::{InvalidNumbers, JsonOptions};
use crate::scripting::native::{Call, library_with};
use crate::scripting::number::LUA_DIGITS;
use crate::scripting::session::Session;

type SharedOptions = Cell<JsonOptions>;
/// A function of the library, which works on one instance's options. One that handles a setting
/// takes optional new values, and returns those in force as a list.
type JsonFunction = fn(&Call, &SharedOptions) -> Result<Value>;

const POSITIVE: RangeInclusive<usize> = 1..=i32::MAX as usize;
const NOT_NEGATIVE: RangeInclusive<usize> = 0..=i32::MAX as usize;

const SETTINGS: &[(&str, JsonFunction)] = &[
    ("encode_sparse_array", sparse_arrays),
    ("encode_max_depth", |call, options| {
        integer(call, options, POSITIVE, |it| &mut it.encode_depth)
    }),
    ("decode_max_depth", |call, options| {
        integer(call, options, POSITIVE, |it| &mut it.decode_depth)
    }),
    ("encode_number_precision", |call, options| {
        integer(call, options, 1..=LUA_DIGITS, |it| &mut it.digits)
    }),
    ("encode_keep_buffer", |call, options| switch(call, options, |it| &mut it.keeps_buffer)),
    ("decode_invalid_numbers", |call, options| {
        switch(call, options, |it| &mut it.decodes_invalid_numbers)
    }),
    ("encode_invalid_numbers", invalid_numbers),
];

/// Returns two tables of native functions that share `options`: first `encode` and `decode`, and
/// then the settings functions.
pub fn natives(
    lua: &Lua,
    session: &Rc<Session>,
    options: &Rc<SharedOptions>,
) -> Result<(Table, Table)> {
    let converters: &[(&str, JsonFunction)] = &[
        ("encode", |call, options| encode(call, options.get())),
        ("decode", |call, options| decode(call, options.get())),
    ];
    Ok((
        library_with(lua, session, options, converters)?,
        library_with(lua, session, options, SETTINGS)?,
    ))
}

/// Runs `change` on a copy of the options, and stores the copy unless `change` fails. Returns the
/// values of `change` as a list.
fn update(
    call: &Call,
    options: &SharedOptions,
    max_arguments: usize,
    change: impl FnOnce(&mut JsonOptions) -> Result<Vec<Value>>,
) -> Result<Value> {
    if call.arguments.len() > max_arguments {
        return Err(call.bad_argument(max_arguments, "found too many arguments"));
    }
    let mut changed = options.get();
    let values = change(&mut changed)?;
    options.set(changed);
    call.list(values)
}

/// Implements a setting that is one integer within `range`.
fn integer(
    call: &Call,
    options: &SharedOptions,
    range: RangeInclusive<usize>,
    field: fn(&mut JsonOptions) -> &mut usize,
) -> Result<Value> {
    update(call, options, 1, |options| Ok(vec![store_integer(call, 0, range, field(options))?]))
}

/// Implements a setting that is on or off.
fn switch(
    call: &Call,
    options: &SharedOptions,
    field: fn(&mut JsonOptions) -> &mut bool,
) -> Result<Value> {
    update(call, options, 1, |options| Ok(vec![store_switch(call, field(options))?]))
}

/// `cjson.encode_sparse_array(convert, ratio, safe)`.
fn sparse_arrays(call: &Call, options: &SharedOptions) -> Result<Value> {
    update(call, options, 3, |options| {
        Ok(vec![
            store_switch(call, &mut options.sparse_as_object)?,
            store_integer(call, 1, NOT_NEGATIVE, &mut options.sparse_ratio)?,
            store_integer(call, 2, NOT_NEGATIVE, &mut options.never_sparse_len)?,
        ])
    })
}

/// `cjson.encode_invalid_numbers(setting)`, which is on, off or `"null"`.
fn invalid_numbers(call: &Call, options: &SharedOptions) -> Result<Value> {
    update(call, options, 1, |options| {
        if call.argument(0).as_string().is_some_and(|word| word == "null") {
            options.invalid_numbers = InvalidNumbers::AsNull;
        } else if let Some(is_on) = on_or_off(call)? {
            options.invalid_numbers =
                if is_on { InvalidNumbers::Written } else { InvalidNumbers::Refused };
        }
        Ok(vec![match options.invalid_numbers {
            InvalidNumbers::AsNull => call.text("null")?,
            other => Value::Boolean(other == InvalidNumbers::Written),
        }])
    })
}

/// Stores the argument at `index` in `field`, unless it is nil. Returns the field's value.
fn store_integer(
    call: &Call,
    index: usize,
    range: RangeInclusive<usize>,
    field: &mut usize,
) -> Result<Value> {
    if !call.argument(index).is_nil() {
        let why = format!("expected integer between {} and {}", range.start(), range.end());
        let given = usize::try_from(call.number(index)? as i64).ok();
        // As in Lua CJSON, the error names the first argument whichever is out of range.
        *field = given.filter(|it| range.contains(it)).ok_or_else(|| call.bad_argument(0, &why))?;
    }
    Ok(Value::Number(*field as f64))
}

/// Stores the first argument in `field`, unless it is nil. Returns the field's value.
fn store_switch(call: &Call, field: &mut bool) -> Result<Value> {
    *field = on_or_off(call)?.unwrap_or(*field);
    Ok(Value::Boolean(*field))
}

/// Reads the first argument as a boolean, `"on"` or `"off"`. Returns `None` for nil.
fn on_or_off(call: &Call) -> Result<Option<bool>> {
    match call.argument(0) {
        Value::Nil => Ok(None),
        Value::Boolean(is_on) => Ok(Some(is_on)),
        _ => match &call.string(0)?.as_bytes()[..] {
            b"on" => Ok(Some(true)),
            b"off" => Ok(Some(false)),
            other => {
                let word = String::from_utf8_lossy(crate::formats::text::truncate_name(other));
                Err(call.bad_argument(0, &format!("invalid option '{word}'")))
            }
        },
    }
}
