//! POSIX's `lrand48`, a 48-bit linear congruential generator. It is behind `math.random` in
//! scripts, as in Redis, so that a seed gives the same sequence on both servers.

/// The generator's 48 bits of state.
#[derive(Clone, Copy)]
pub struct Rand48(u64);

impl Default for Rand48 {
    fn default() -> Self {
        Self::seeded(0x1234_abcd)
    }
}

impl Rand48 {
    /// Seeds the generator as `srand48` does.
    pub fn seeded(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330e)
    }

    /// Advances the generator, and returns a number that is at least 0 and below 1.
    pub fn next_fraction(&mut self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(11) % (1 << 48);
        ((self.0 >> 17) % MAX) as f64 / MAX as f64
    }
}
