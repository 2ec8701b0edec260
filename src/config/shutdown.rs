//! The options of SHUTDOWN, which `shutdown-on-sigterm` and `shutdown-on-sigint` also take.

use super::syntax::ValueError;
use super::values::Words;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    /// `None` saves if there are `save` rules.
    pub save: Option<bool>,
    /// Stop even if the files cannot be written.
    pub force: bool,
    /// Do not wait for replicas.
    pub now: bool,
}

impl Words for ShutdownOptions {
    fn read(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        let unknown = || ValueError::NotKeyword("default, save, nosave, now, force".into());
        if words.is_empty() {
            return Err(unknown());
        }
        *self = Self::default();
        for word in words {
            match &word.to_ascii_lowercase()[..] {
                // The last two are Valkey's, and concern its cluster.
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
