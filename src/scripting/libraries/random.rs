//! `math.random` and `math.randomseed` for scripts. They replace Luau's own so as to give the same
//! sequence as Redis. The generator's state carries over from one script to the next.

use mlua::{Result, Value};

use crate::scripting::native::{Call, Native, fail};
use crate::scripting::rand48::Rand48;

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

fn random(call: &Call) -> Result<Value> {
    let generator = &call.session.persistent.random;
    let mut state = generator.get();
    let fraction = state.next_fraction();
    generator.set(state);
    let (low, high) = match call.arguments.len() {
        0 => return Ok(Value::Number(fraction)),
        1 => (1.0, call.number(0)?.trunc()),
        2 => (call.number(0)?.trunc(), call.number(1)?.trunc()),
        _ => return fail("wrong number of arguments"),
    };
    if low > high {
        return Err(call.bad_argument(call.arguments.len() - 1, "interval is empty"));
    }
    Ok(Value::Number((fraction * (high - low + 1.0)).floor() + low))
}

fn randomseed(call: &Call) -> Result<Value> {
    let seed = call.number(0)? as i64 as u32;
    call.session.persistent.random.set(Rand48::seeded(seed));
    Ok(Value::Nil)
}
