//! The operating system.

mod cgroup;
pub(crate) mod clock;
pub(crate) mod directory;
pub mod machine;
