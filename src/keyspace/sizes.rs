//! How many sets of each size a database has, kept up to date so that INFO need not look at any.

/// Class `n` counts the sets with 2^n to 2^(n + 1) - 1 members, due or not.
#[derive(Debug, Default)]
pub struct SizeClasses(Vec<usize>);

impl SizeClasses {
    /// A size of 0 stands for no set.
    #[inline(always)]
    pub(super) fn resize(&mut self, before: usize, after: usize) {
        let has_other_top_bit = (before ^ after) > (before & after);
        if has_other_top_bit {
            self.shift(before, after);
        }
    }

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

    /// The classes that have sets, and how many.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().copied().enumerate().filter(|&(_, sets)| sets > 0)
    }
}
