//! The ACL rules that restrict a selector to some databases: `alldbs`, `resetdbs` and `db=0,1`.
//! They come from Valkey.

use std::collections::BTreeSet;

use super::error::{MAX_RULES, RuleErrorCause};

/// The databases that a request uses. This is a trait so that they are computed only if a selector
/// restricts databases.
pub trait RequestedDatabases {
    /// Returns the first database that the request uses and that is not in `allowed`.
    fn first_denied(&self, allowed: &BTreeSet<usize>) -> Option<usize>;
}

/// The databases that a selector may use.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum AllowedDatabases {
    #[default]
    All,
    Only(BTreeSet<usize>),
}

impl AllowedDatabases {
    /// Parses the comma-separated list that follows `db=`. Numbers beyond the `databases` directive
    /// are allowed, so that one aclfile can serve servers with different settings.
    pub(super) fn parse(list: &[u8]) -> Result<Self, RuleErrorCause> {
        let mut numbers = BTreeSet::new();
        for word in list.split(|&byte| byte == b',') {
            let number: i64 =
                String::from_utf8_lossy(word).parse().or(Err(RuleErrorCause::Syntax))?;
            let number = i32::try_from(number).ok().and_then(|it| usize::try_from(it).ok());
            numbers.insert(number.ok_or(RuleErrorCause::DatabaseOutOfRange)?);
            if numbers.len() > MAX_RULES {
                return Err(RuleErrorCause::TooMany);
            }
        }
        Ok(Self::Only(numbers))
    }

    /// Returns the rule that sets this restriction, or `None` if all databases are allowed.
    pub fn rule(&self) -> Option<Vec<u8>> {
        let Self::Only(numbers) = self else { return None };
        let list: Vec<_> = numbers.iter().map(usize::to_string).collect();
        Some(if list.is_empty() {
            "resetdbs".into()
        } else {
            format!("db={}", list.join(",")).into()
        })
    }

    /// Returns the number of listed databases, each of which counts toward [`MAX_RULES`].
    pub(super) fn listed_count(&self) -> usize {
        match self {
            Self::All => 0,
            Self::Only(numbers) => numbers.len(),
        }
    }
}
