//! Reads a server's CPU time and memory from /proc, so that no figure depends on what the server
//! reports about itself.

use std::fs;

use crate::failure::{Failure, Result};

/// Returns the value of a `name: value` line, as in the files of /proc and in INFO.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
}

fn first_number(text: &str) -> Option<f64> {
    text.split_whitespace().next()?.parse().ok()
}

fn no_schedstat() -> Failure {
    Failure::Setup("this kernel keeps no schedstat".into())
}

#[derive(Clone, Copy)]
pub struct Process(pub u32);

impl Process {
    /// Returns the text of `file` for each thread. A thread that ends meanwhile is skipped.
    fn threads(self, file: &str) -> Result<impl Iterator<Item = String>> {
        let tasks = fs::read_dir(format!("/proc/{}/task", self.0))?;
        Ok(tasks.flatten().filter_map(move |task| fs::read_to_string(task.path().join(file)).ok()))
    }

    /// Returns the user and system CPU time of all living threads. The value is exact while they
    /// sleep.
    pub fn cpu_seconds(self) -> Result<f64> {
        let nanoseconds: f64 = self.threads("schedstat")?.filter_map(|s| first_number(&s)).sum();
        if nanoseconds == 0.0 {
            return Err(no_schedstat());
        }
        Ok(nanoseconds / 1e9)
    }

    /// Returns the CPU time of the main thread, which runs the commands.
    pub fn main_cpu_seconds(self) -> Result<f64> {
        let text = fs::read_to_string(format!("/proc/{}/schedstat", self.0))?;
        Ok(first_number(&text).ok_or_else(no_schedstat)? / 1e9)
    }

    pub fn is_busy(self) -> Result<bool> {
        let busy = |state: &str| state.starts_with(['R', 'D']);
        Ok(self.threads("status")?.any(|status| field(&status, "State").is_some_and(busy)))
    }

    pub fn children(self) -> Result<Vec<Self>> {
        let ids = self.threads("children")?.collect::<Vec<_>>().join(" ");
        Ok(ids.split_whitespace().filter_map(|id| id.parse().ok()).map(Self).collect())
    }

    pub fn resident_bytes(self) -> Result<f64> {
        self.memory("smaps_rollup", "Rss")
    }

    /// Returns the peak resident memory since the process started.
    pub fn peak_bytes(self) -> Result<f64> {
        self.memory("status", "VmHWM")
    }

    /// Returns the memory of the process and its children, with each shared page counted once.
    pub fn family_bytes(self) -> Result<f64> {
        // The parent is read first: once a child has ended, the parent's share holds its pages.
        let parent = self.memory("smaps_rollup", "Pss")?;
        let children = self
            .children()?
            .into_iter()
            .filter_map(|child| child.memory("smaps_rollup", "Pss").ok());
        Ok(parent + children.sum::<f64>())
    }

    fn memory(self, file: &str, name: &str) -> Result<f64> {
        let path = format!("/proc/{}/{file}", self.0);
        let kibibytes = field(&fs::read_to_string(&path)?, name).and_then(first_number);
        kibibytes.map(|k| k * 1024.0).ok_or_else(|| Failure::Setup(format!("no {name} in {path}")))
    }
}
