//! `math.random` on POSIX's `lrand48` sequence, which Redis uses too.

use mlua::{Result, Value};

use super::native::{Call, Native, fail};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

/// The generator's 48 bits of state.
#[derive(Clone, Copy)]
pub struct Random(u64);

impl Default for Random {
    fn default() -> Self {
        Self::seeded(0x1234_abcd)
    }
}

impl Random {
    fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    /// At least 0 and below 1.
    fn fraction(&mut self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(11) % (1 << 48);
        ((self.0 >> 17) % MAX) as f64 / MAX as f64
    }
}

fn random(call: &Call) -> Result<Value> {
    let fraction = call.session.update(|state| state.random.fraction());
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
    call.session.update(|state| state.random = Random::seeded(seed));
    Ok(Value::Nil)
}
