//! The NX, XX, GT and LT options of EXPIRE, SEXPIRE and their variants.

/// A condition under which a new expiry time may replace that of a key or member.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExpiryCondition {
    /// NX: there is no expiry time yet.
    HasNone,
    /// XX: there is an expiry time already.
    HasOne,
    /// GT: the new time is later than the present one.
    Later,
    /// LT: the new time is earlier than the present one.
    Earlier,
}

impl ExpiryCondition {
    /// Whether `new` may replace `present`. For GT and LT, no expiry time counts as the latest one.
    pub(super) fn allows(self, present: Option<i64>, new: i64) -> bool {
        match self {
            Self::HasNone => present.is_none(),
            Self::HasOne => present.is_some(),
            Self::Later => present.is_some_and(|present| new > present),
            Self::Earlier => present.is_none_or(|present| new < present),
        }
    }
}
