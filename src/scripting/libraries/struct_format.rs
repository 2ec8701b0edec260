//! Parses the format strings of the scripts' `struct` library, such as `">I2c0"`, into fields. A
//! letter is a field, `<` and `>` set the byte order, and `!n` sets the maximum alignment.

use mlua::Result;

use crate::scripting::native::{Call, fail};

const MAX_INTEGER_SIZE: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FieldKind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// `cn`: a string of `n` bytes. `c0` packs a whole string, and unpacks as many bytes as the
    /// previous value says.
    Chars,
    /// `s`: a string that ends in a zero byte.
    Text,
}

/// One field of a record, with the byte order and maximum alignment in force at that point.
#[derive(Clone, Copy)]
pub struct StructField {
    pub kind: FieldKind,
    /// The size in bytes, or 0 for a string whose length varies.
    pub size: usize,
    pub is_big_endian: bool,
    alignment: usize,
}

impl StructField {
    /// Returns how many bytes of padding align this field, if the record so far has `offset` bytes.
    pub fn padding_at(self, offset: usize) -> usize {
        let mask = self.size.min(self.alignment).saturating_sub(1);
        if self.kind == FieldKind::Chars { 0 } else { (mask + 1 - (offset & mask)) & mask }
    }
}

/// Reads a format string one field at a time.
pub struct FormatParser<'a> {
    call: &'a Call<'a>,
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> FormatParser<'a> {
    pub fn new(call: &'a Call<'a>, text: &'a [u8]) -> Self {
        Self { call, rest: text, is_big_endian: cfg!(target_endian = "big"), alignment: 1 }
    }

    pub fn next_field(&mut self) -> Result<Option<StructField>> {
        // A zero byte ends the format, as it ends a string in C.
        while let Some(&option @ 1..) = self.rest.split_off_first() {
            self.call.session.watchdog.step()?;
            let integer =
                if option.is_ascii_lowercase() { FieldKind::Signed } else { FieldKind::Unsigned };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size()?),
                b'f' => (FieldKind::Float, 4),
                b'd' => (FieldKind::Float, 8),
                b'x' => (FieldKind::Padding, 1),
                b'c' => (FieldKind::Chars, self.number_or(1)?),
                b's' => (FieldKind::Text, 0),
                _ => {
                    self.apply_setting(option)?;
                    continue;
                }
            };
            let Self { is_big_endian, alignment, .. } = *self;
            return Ok(Some(StructField { kind, size, is_big_endian, alignment }));
        }
        Ok(None)
    }

    /// Applies a character that is not a field: a space, a byte order or an alignment.
    fn apply_setting(&mut self, option: u8) -> Result<()> {
        match option {
            b' ' => {}
            b'>' | b'<' => self.is_big_endian = option == b'>',
            b'!' => self.alignment = self.number_or(NATIVE_ALIGNMENT)?,
            _ => {
                let why = format!("invalid format option '{}'", option.escape_ascii());
                return Err(self.call.bad_argument(0, &why));
            }
        }
        if !self.alignment.is_power_of_two() {
            return fail(format!("alignment {} is not a power of 2", self.alignment));
        }
        Ok(())
    }

    fn integer_size(&mut self) -> Result<usize> {
        match self.number_or(4)? {
            size @ ..=MAX_INTEGER_SIZE => Ok(size),
            size => {
                fail(format!("integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"))
            }
        }
    }

    /// Consumes the decimal number that comes next, or returns `default` if there is none.
    fn number_or(&mut self, default: usize) -> Result<usize> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.rest.split_at(len);
        self.rest = rest;
        match String::from_utf8_lossy(digits).parse::<i32>() {
            Ok(number) => Ok(number as usize),
            Err(_) if digits.is_empty() => Ok(default),
            Err(_) => fail("integral size overflow"),
        }
    }
}
