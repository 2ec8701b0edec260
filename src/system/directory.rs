//! Makes the names in a folder durable.

use std::fs::File;
use std::io;

use rustix::fs::{Mode, OFlags};
use rustix::path::Arg;

/// Succeeds on file systems that cannot sync a folder, since nothing more can be done there.
/// Allocates nothing if it is given a C string.
pub fn sync(path: impl Arg) -> io::Result<()> {
    const UNSUPPORTED: [i32; 4] = [libc::EINVAL, libc::EBADF, libc::ENOTSUP, libc::ENOSYS];
    let folder = rustix::fs::open(path, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty())?;
    match File::from(folder).sync_all() {
        Err(error) if error.raw_os_error().is_some_and(|code| UNSUPPORTED.contains(&code)) => {
            Ok(())
        }
        outcome => outcome,
    }
}
