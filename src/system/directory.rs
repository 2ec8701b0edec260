//! `fsync` for directories.
//!
//! Syncing a file does not make its name durable. Code that creates or renames a file, such as an
//! AOF, an RDB file or the configuration file, also syncs the directory, so that the change
//! survives a power failure.

use std::fs::File;
use std::io;

use rustix::fs::{Mode, OFlags};
use rustix::path::Arg;

/// Syncs the directory at `path`. This succeeds on file systems that cannot sync a directory, since
/// nothing more can be done there. It allocates nothing if `path` is a C string.
pub fn sync(path: impl Arg) -> io::Result<()> {
    const UNSUPPORTED: [i32; 4] = [libc::EINVAL, libc::EBADF, libc::ENOTSUP, libc::ENOSYS];
    let directory = rustix::fs::open(path, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty())?;
    match File::from(directory).sync_all() {
        Err(error) if error.raw_os_error().is_some_and(|code| UNSUPPORTED.contains(&code)) => {
            Ok(())
        }
        outcome => outcome,
    }
}
