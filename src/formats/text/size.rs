//! Formats byte counts for people to read.

/// Formats a size as INFO does, in powers of 1024: `512B`, `1.50M`.
pub fn human_size(bytes: usize) -> String {
    let power = (bytes.max(1).ilog2() as usize / 10).min(4);
    let scaled = bytes as f64 / (1u64 << (10 * power)) as f64;
    let decimals = power.min(1) * 2;
    format!("{scaled:.decimals$}{}", &"BKMGT"[power..=power])
}
