//! `cmsgpack.pack`: encodes Lua values as MessagePack, each in its shortest form. The work counts
//! toward the script's time and memory limits.

use mlua::{Error, Result, Table, Value};

use crate::scripting::native::Call;
use crate::scripting::number::as_number;
use crate::scripting::session::Session;

/// A table nested deeper than this is encoded as nil, as in Redis, so that a cyclic table ends.
const MAX_NESTING: usize = 16;

// Markers: the first byte of a value, which gives its type.
const NIL: u8 = 0xc0;
/// The marker for true is one higher.
const FALSE: u8 = 0xc2;
const FLOAT_32: u8 = 0xca;
const FLOAT_64: u8 = 0xcb;
const FIX_ARRAY: u8 = 0x90;
const ARRAY_16: u8 = 0xdc;
const FIX_MAP: u8 = 0x80;
const MAP_16: u8 = 0xde;

pub fn pack(call: &Call) -> Result<Value> {
    if call.arguments.is_empty() {
        return Err(Error::runtime("bad argument #0 to 'pack' (MessagePack pack needs input.)"));
    }
    let mut packer = Packer { session: call.session, out: Vec::new() };
    for argument in &call.arguments {
        packer.value(argument, 0)?;
    }
    call.text(packer.out)
}

struct Packer<'a> {
    session: &'a Session,
    out: Vec<u8>,
}

impl Packer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.session.watchdog.step()?;
        match value {
            Value::Boolean(flag) => self.out.push(FALSE + u8::from(*flag)),
            Value::String(string) => self.string(&string.as_bytes()),
            Value::Table(table) if depth < MAX_NESTING => self.table(table, depth + 1)?,
            other => match as_number(other) {
                Some(number) => self.number(number),
                None => self.out.push(NIL),
            },
        }
        self.session.check_size(self.out.len(), "The MessagePack data")
    }

    /// Writes `marker`, and then the low `len` bytes of `value` in big-endian order.
    fn marked(&mut self, marker: u8, value: u64, len: usize) {
        self.out.push(marker);
        self.out.extend(&value.to_be_bytes()[8 - len..]);
    }

    fn number(&mut self, number: f64) {
        let is_integer =
            number.fract() == 0.0 && (i64::MIN as f64..-(i64::MIN as f64)).contains(&number);
        if is_integer {
            self.integer(number as i64);
        } else if f64::from(number as f32) == number {
            self.marked(FLOAT_32, (number as f32).to_bits().into(), 4);
        } else {
            self.marked(FLOAT_64, number.to_bits(), 8);
        }
    }

    fn integer(&mut self, integer: i64) {
        // A small integer is its own marker. 0xcc to 0xcf are unsigned, and 0xd0 to 0xd3 signed.
        let (marker, len) = match integer {
            -32..=0x7f => (integer as u8, 0),
            0x80..=0xff => (0xcc, 1),
            0x100..=0xffff => (0xcd, 2),
            0x1_0000..=0xffff_ffff => (0xce, 4),
            0x1_0000_0000.. => (0xcf, 8),
            -0x80..-32 => (0xd0, 1),
            -0x8000..-0x80 => (0xd1, 2),
            -0x8000_0000..-0x8000 => (0xd2, 4),
            _ => (0xd3, 8),
        };
        self.marked(marker, integer as u64, len);
    }

    /// Writes a string. A length below 32 is held in the marker, and a greater one follows it.
    fn string(&mut self, bytes: &[u8]) {
        let len = bytes.len() as u64;
        match len {
            ..32 => self.out.push(0xa0 | len as u8),
            32..=0xff => self.marked(0xd9, len, 1),
            0x100..=0xffff => self.marked(0xda, len, 2),
            _ => self.marked(0xdb, len, 4),
        }
        self.out.extend_from_slice(bytes);
    }

    /// Writes the header of an array or a map. The marker `short` holds a length below 16 in its
    /// low bits. The marker `long` is followed by a 2-byte length, and `long + 1` by a 4-byte
    /// length.
    fn header(&mut self, short: u8, long: u8, len: usize) {
        match len {
            ..16 => self.out.push(short | len as u8),
            16..=0xffff => self.marked(long, len as u64, 2),
            _ => self.marked(long + 1, len as u64, 4),
        }
    }

    /// Writes a table as an array if it is empty or its keys are 1 to n, and otherwise as a map.
    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let mut len = 0;
        // This becomes `None` at the first key that is not a positive integer.
        let mut highest_index = Some(0);
        for pair in table.pairs::<Value, Value>() {
            self.session.watchdog.step()?;
            len += 1;
            highest_index = match pair?.0 {
                Value::Integer(index @ 1..) => highest_index.map(|it| (index as usize).max(it)),
                _ => None,
            };
        }
        if highest_index == Some(len) {
            self.header(FIX_ARRAY, ARRAY_16, len);
            for index in 1..=len {
                self.value(&table.raw_get(index)?, depth)?;
            }
            return Ok(());
        }
        self.header(FIX_MAP, MAP_16, len);
        table.for_each(|key, value| {
            self.value(&key, depth)?;
            self.value(&value, depth)
        })
    }
}
