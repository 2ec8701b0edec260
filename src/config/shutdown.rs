//! The options of the SHUTDOWN command, and their syntax in the `shutdown-on-sigterm` and
//! `shutdown-on-sigint` directives.

use super::syntax::ValueError;
use super::values::MultiWordValue;

/// How the server is to shut down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    /// Whether to write an RDB snapshot first. `None` means to write one if there are `save` rules.
    pub save: Option<bool>,
    /// Stop even if the files cannot be written.
    pub force: bool,
    /// Do not wait for replicas.
    pub now: bool,
}

impl MultiWordValue for ShutdownOptions {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        let unknown = || ValueError::NotKeyword("default, save, nosave, now, force".into());
        if words.is_empty() {
            return Err(unknown());
        }
        *self = Self::default();
        for word in words {
            match &word.to_ascii_lowercase()[..] {
                // `safe` and `failover` are Valkey's options for its cluster, and have no effect
                // here.
                b"default" | b"safe" | b"failover" => {}
                b"save" if self.save != Some(false) => self.save = Some(true),
                b"nosave" if self.save != Some(true) => self.save = Some(false),
                b"save" | b"nosave" => {
                    return Err(ValueError::Malformed(
                        "shutdown options SAVE and NOSAVE can't be used simultaneously",
                    ));
                }
                b"now" => self.now = true,
                b"force" => self.force = true,
                _ => return Err(unknown()),
            }
        }
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        let words = [
            (*self == Self::default()).then_some("default"),
            self.save.map(|saves| if saves { "save" } else { "nosave" }),
            self.now.then_some("now"),
            self.force.then_some("force"),
        ];
        words.into_iter().flatten().map(String::from).collect()
    }
}
