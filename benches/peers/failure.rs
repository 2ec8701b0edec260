//! The benchmark's error type, which says why a workload gave no figure.

use std::fmt::Debug;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("wrong answer: {what}: expected {expected}, got {got}")]
    Wrong { what: String, expected: String, got: String },
    #[error("{0}")]
    Setup(String),
}

impl Failure {
    pub fn wrong(what: &str, expected: impl Debug, got: impl Debug) -> Self {
        Self::Wrong {
            what: what.into(),
            expected: format!("{expected:?}"),
            got: format!("{got:?}"),
        }
    }
}

pub fn check<T: PartialEq + Debug>(what: &str, expected: T, got: T) -> Result {
    if expected == got { Ok(()) } else { Err(Failure::wrong(what, expected, got)) }
}
