//! When a new deadline may replace the present one.

/// NX, XX, GT or LT.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    HasNone,
    HasOne,
    Later,
    Earlier,
}

impl Condition {
    /// Having no deadline counts as having the latest.
    pub(super) fn allows(self, present: Option<i64>, new: i64) -> bool {
        match self {
            Self::HasNone => present.is_none(),
            Self::HasOne => present.is_some(),
            Self::Later => present.is_some_and(|present| new > present),
            Self::Earlier => present.is_none_or(|present| new < present),
        }
    }
}
