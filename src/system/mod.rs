//! Small wrappers around the operating system. They use nothing else in the crate.
//!
//! | Module | Contents |
//! |---|---|
//! | `clock` | The wall clock and the monotonic clock, which tests can replace |
//! | `machine` | The machine's RAM, and how much of it the process may use |
//! | `cgroup` | The memory limits of Linux control groups, for `machine` |
//! | `directory` | `fsync` of a directory |

mod cgroup;
pub(crate) mod clock;
pub(crate) mod directory;
pub mod machine;

#[cfg(test)]
mod tests;
