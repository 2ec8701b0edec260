//! A histogram of the sizes of a database's sets, in powers of two. Every write keeps it up to
//! date, so that INFO can report it without visiting any key.

/// Class `n` counts the sets with 2^n to 2^(n + 1) - 1 members, including expired members that are
/// not yet deleted.
#[derive(Debug, Default)]
pub struct SizeClasses(Vec<usize>);

impl SizeClasses {
    /// Records that a set's size changed from `before` to `after`. A size of 0 stands for no set.
    #[inline(always)]
    pub(super) fn resize(&mut self, before: usize, after: usize) {
        // With the same highest bit, the AND has that bit and the XOR lacks it. With different
        // ones, the XOR has the higher of them and the AND lacks it.
        let has_other_top_bit = (before ^ after) > (before & after);
        if has_other_top_bit {
            self.shift(before, after);
        }
    }

    /// Moves one set from the class of `before` to the class of `after`.
    #[inline(never)]
    fn shift(&mut self, before: usize, after: usize) {
        if let Some(class) = before.checked_ilog2() {
            self.0[class as usize] -= 1;
        }
        if let Some(class) = after.checked_ilog2() {
            let class = class as usize;
            if self.0.len() <= class {
                self.0.resize(class + 1, 0);
            }
            self.0[class] += 1;
        }
    }

    /// Yields `(class, number of sets)` for each class that is not empty.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().copied().enumerate().filter(|&(_, sets)| sets > 0)
    }
}
