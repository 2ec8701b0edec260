//! Valkey's rules on the databases that a selector may use: `alldbs`, `resetdbs` and `db=0,1`.

use std::collections::BTreeSet;

use super::error::{Cause, MAX_RULES};

/// The databases that a request uses. It is a trait so that they are worked out only for a selector
/// that limits them.
pub trait DatabaseDemand {
    /// The first database that the request uses and that is not among the `allowed` ones.
    fn first_denied(&self, allowed: &BTreeSet<usize>) -> Option<usize>;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Databases {
    #[default]
    All,
    Only(BTreeSet<usize>),
}

impl Databases {
    /// Takes what follows `db=`. Numbers beyond the `databases` directive are allowed, so that one
    /// file of users can serve servers with different settings.
    pub(super) fn parse(list: &[u8]) -> Result<Self, Cause> {
        let mut numbers = BTreeSet::new();
        for word in list.split(|&byte| byte == b',') {
            let number: i64 = String::from_utf8_lossy(word).parse().or(Err(Cause::Syntax))?;
            let number = i32::try_from(number).ok().and_then(|it| usize::try_from(it).ok());
            numbers.insert(number.ok_or(Cause::DatabaseOutOfRange)?);
            if numbers.len() > MAX_RULES {
                return Err(Cause::TooMany);
            }
        }
        Ok(Self::Only(numbers))
    }

    /// The rule that gives this limit, or `None` if there is no limit.
    pub fn rule(&self) -> Option<Vec<u8>> {
        let Self::Only(numbers) = self else { return None };
        let list: Vec<_> = numbers.iter().map(usize::to_string).collect();
        Some(if list.is_empty() {
            "resetdbs".into()
        } else {
            format!("db={}", list.join(",")).into()
        })
    }

    pub(super) fn listed_count(&self) -> usize {
        match self {
            Self::All => 0,
            Self::Only(numbers) => numbers.len(),
        }
    }
}
