//! POSIX's `lrand48` sequence, which Redis's scripts draw from too.

/// The generator's 48 bits of state.
#[derive(Clone, Copy)]
pub struct Rand48(u64);

impl Default for Rand48 {
    fn default() -> Self {
        Self::seeded(0x1234_abcd)
    }
}

impl Rand48 {
    pub fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    /// At least 0 and below 1.
    pub fn fraction(&mut self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(11) % (1 << 48);
        ((self.0 >> 17) % MAX) as f64 / MAX as f64
    }
}
