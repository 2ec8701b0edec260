//! The SIMD operations for x86-64.
//!
//! The free functions use SSE2, which every x86-64 has. The methods of [`Vectors`] use newer
//! instructions if AVX2 is detected at run time. The functions of the same names in [`portable`]
//! specify the results in full.

use std::arch::x86_64::*;

use super::portable::{self, U16x8};

/// Hints that `target` will be read soon, so that its cache line starts loading.
#[inline(always)]
pub fn prefetch<T>(target: &T) {
    // SAFETY: SSE is part of x86-64, and a prefetch accesses nothing.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(target).cast()) }
}

/// Returns whether any of `values` equals its predecessor. The predecessor of the first is the last
/// lane of `before`.
#[inline(always)]
pub fn has_duplicate(before: U16x8, values: U16x8) -> bool {
    // SAFETY: SSE2 is part of x86-64, and the types have one size and no invalid bit pattern.
    unsafe {
        let [before, values]: [__m128i; 2] = std::mem::transmute([before, values]);
        let previous = _mm_or_si128(_mm_srli_si128::<14>(before), _mm_slli_si128::<2>(values));
        _mm_movemask_epi8(_mm_cmpeq_epi16(previous, values)) != 0
    }
}

/// Reinterprets a cache line as four vectors.
#[inline(always)]
fn quarters(bytes: &[u8; 64]) -> [__m128i; 4] {
    // SAFETY: both types are 64 bytes for which every bit pattern is valid.
    unsafe { std::mem::transmute(*bytes) }
}

/// Returns a mask whose bit `i` is set if the `i`-th of a bucket's 32 (tag, length) pairs has
/// `tag`.
#[inline(always)]
pub fn matching_tags(pairs: &[u8; 64], tag: u8) -> u32 {
    let [a, b, c, d] = quarters(pairs);
    // SAFETY: SSE2 is part of x86-64, and nothing here touches memory.
    unsafe {
        let low_bytes = _mm_set1_epi16(0xff);
        let wanted = _mm_set1_epi8(tag as i8);
        let sixteen = |first, second| {
            let tags =
                _mm_packus_epi16(_mm_and_si128(first, low_bytes), _mm_and_si128(second, low_bytes));
            _mm_movemask_epi8(_mm_cmpeq_epi8(tags, wanted)) as u32
        };
        sixteen(a, b) | sixteen(c, d) << 16
    }
}

/// Byte masks for 32 pairs that keep only the length, followed by 32 pairs that keep nothing. The
/// 64 bytes from a suitable offset select the lengths of the first `count` pairs.
static LENGTH_MASKS: [u8; 128] = {
    let mut masks = [0; 128];
    let mut lane = 0;
    while lane < 32 {
        masks[lane * 2 + 1] = 0xff;
        lane += 1;
    }
    masks
};

/// Adds up the lengths of the first `count` of 32 (tag, length) pairs.
#[inline(always)]
pub fn sum_of_lengths(pairs: &[u8; 64], count: usize) -> usize {
    let window = LENGTH_MASKS[64 - count * 2..].first_chunk().expect("at most 32 pairs");
    let pairs = quarters(pairs);
    let masks = quarters(window);
    // SAFETY: SSE2 is part of x86-64, and nothing here touches memory.
    unsafe {
        let sum = |i: usize| _mm_sad_epu8(_mm_and_si128(pairs[i], masks[i]), _mm_setzero_si128());
        let halves = _mm_add_epi64(_mm_add_epi64(sum(0), sum(1)), _mm_add_epi64(sum(2), sum(3)));
        _mm_cvtsi128_si64(_mm_add_epi64(halves, _mm_unpackhi_epi64(halves, halves))) as usize
    }
}

/// Packs 16 hexadecimal digits into 8 bytes, and returns them with a mask of the valid digits. See
/// [`portable::pack_hex`] for the order of the nibbles.
#[inline(always)]
pub fn pack_hex(digits: &[u8; 16], is_upper: bool) -> ([u8; 8], u16) {
    // SAFETY: SSE2 is part of x86-64, and the types have one size and no invalid bit pattern.
    unsafe {
        let digits: __m128i = std::mem::transmute(*digits);
        // The range check shifts `first` to -128, since SSE2 compares only signed bytes.
        let is_among = |first: u8, count: i8| {
            let moved = _mm_add_epi8(digits, _mm_set1_epi8(0x80u8.wrapping_sub(first) as i8));
            _mm_cmplt_epi8(moved, _mm_set1_epi8(i8::MIN + count))
        };
        let letters = is_among(if is_upper { b'A' } else { b'a' }, 6);
        let valid = _mm_movemask_epi8(_mm_or_si128(letters, is_among(b'0', 10)));
        let values = _mm_add_epi8(digits, _mm_and_si128(letters, _mm_set1_epi8(9)));
        let nibbles = _mm_and_si128(values, _mm_set1_epi8(0x0f));
        let halves = _mm_or_si128(nibbles, _mm_srli_epi64::<28>(nibbles));
        (_mm_cvtsi128_si64(_mm_shuffle_epi32::<0b1000>(halves)).to_le_bytes(), valid as u16)
    }
}

/// Unpacks 8 bytes into 16 hexadecimal digits. This is the inverse of [`pack_hex`].
#[inline(always)]
pub fn format_hex(bytes: [u8; 8], is_upper: bool) -> [u8; 16] {
    let gap = if is_upper { b'A' } else { b'a' } - b'9' - 1;
    // SAFETY: SSE2 is part of x86-64, and the types have one size and no invalid bit pattern.
    unsafe {
        let packed = _mm_cvtsi64_si128(i64::from_le_bytes(bytes));
        let both = _mm_unpacklo_epi32(packed, _mm_srli_epi32::<4>(packed));
        let nibbles = _mm_and_si128(both, _mm_set1_epi8(0x0f));
        let letters = _mm_cmpgt_epi8(nibbles, _mm_set1_epi8(9));
        let decimal = _mm_add_epi8(nibbles, _mm_set1_epi8(b'0' as i8));
        std::mem::transmute(_mm_add_epi8(decimal, _mm_and_si128(letters, _mm_set1_epi8(gap as i8))))
    }
}

/// A token for the available vector instructions. Only [`vectorized`] creates one, so `avx2` is
/// true only if the processor has AVX2.
#[derive(Clone, Copy)]
pub struct Vectors {
    avx2: bool,
}

/// Runs `work`, compiled for AVX2 if the processor has it. `work` and what it calls must be
/// `#[inline(always)]`, or they are not compiled for the wider instructions.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce(Vectors) -> R) -> R {
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn with_avx2<R>(work: impl FnOnce(Vectors) -> R) -> R {
        work(Vectors { avx2: true })
    }
    if is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
    {
        // SAFETY: the processor has each feature that the function enables.
        unsafe { with_avx2(work) }
    } else {
        work(Vectors { avx2: false })
    }
}

impl Vectors {
    /// Returns a mask whose bit `i` is set if `left[i]` is anywhere in `right`.
    #[inline(always)]
    pub fn matches_u16(self, left: &[u16; 16], right: &[u16; 16]) -> u32 {
        if !self.avx2 {
            return portable::matches(left, right);
        }
        const ANY_EQUAL_WORD: i32 = _SIDD_UWORD_OPS | _SIDD_CMP_EQUAL_ANY | _SIDD_BIT_MASK;
        // SAFETY: AVX2 implies SSE4.2, and the types have one size and no invalid bit pattern.
        unsafe {
            let [left, right]: [[__m128i; 2]; 2] = std::mem::transmute([*left, *right]);
            let mut found = 0;
            for (half, eight) in left.into_iter().enumerate() {
                let hits = _mm_or_si128(
                    _mm_cmpestrm::<ANY_EQUAL_WORD>(right[0], 8, eight, 8),
                    _mm_cmpestrm::<ANY_EQUAL_WORD>(right[1], 8, eight, 8),
                );
                found |= (_mm_cvtsi128_si32(hits) as u32) << (half * 8);
            }
            found
        }
    }

    /// Merges two ascending vectors with a bitonic merge network. Returns the eight smallest and
    /// the eight largest values, each in ascending order.
    #[inline(always)]
    pub fn merged(self, left: U16x8, right: U16x8) -> [U16x8; 2] {
        if !self.avx2 {
            return portable::merged(left, right);
        }
        // SAFETY: AVX2 implies SSE4.1, and the types have one size and no invalid bit pattern.
        unsafe {
            let [left, mut high]: [__m128i; 2] = std::mem::transmute([left, right]);
            let reverse = _mm_setr_epi8(14, 15, 12, 13, 10, 11, 8, 9, 6, 7, 4, 5, 2, 3, 0, 1);
            let mut low = _mm_shuffle_epi8(left, reverse);
            for _ in 0..4 {
                let smaller = _mm_min_epu16(low, high);
                let larger = _mm_max_epu16(low, high);
                low = _mm_unpacklo_epi16(smaller, larger);
                high = _mm_unpackhi_epi16(smaller, larger);
            }
            std::mem::transmute([low, high])
        }
    }

    /// Returns a mask whose bit `i` is set if `left[i]` is anywhere in `right`.
    #[inline(always)]
    pub fn matches_u64(self, left: &[u64; 8], right: &[u64; 8]) -> u32 {
        if !self.avx2 {
            return portable::matches(left, right);
        }
        let mut found = 0;
        for half in 0..2 {
            // SAFETY: AVX2 is present, and the load reads four of the eight values.
            unsafe {
                let four = _mm256_loadu_si256(left[half * 4..].as_ptr().cast());
                let mut hits = _mm256_setzero_si256();
                for &value in right {
                    let equal = _mm256_cmpeq_epi64(four, _mm256_set1_epi64x(value as i64));
                    hits = _mm256_or_si256(hits, equal);
                }
                found |= (_mm256_movemask_pd(_mm256_castsi256_pd(hits)) as u32) << (half * 4);
            }
        }
        found
    }
}
