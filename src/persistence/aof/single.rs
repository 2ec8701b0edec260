//! Finds the single-file AOF of Redis 6 and older, which lies directly in the data directory (the
//! `dir` setting).
//!
//! At its first start, setd loads such a file and rewrites it as a multi-part AOF directory.

use std::fs;
use std::path::PathBuf;

use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::persistence::snapshot_path;

/// Redis's default for `appendfilename`.
const REDIS_DEFAULT_NAME: &str = "appendonly.aof";

/// A single-file AOF that is to be upgraded.
pub struct SingleFileAof {
    pub path: PathBuf,
    /// Whether the file has setd's configured name. If not, it has Redis's default name, and a
    /// Redis in the same directory may still use it.
    is_own: bool,
}

impl SingleFileAof {
    /// Looks for a file named `appendfilename`. A file with Redis's default name is accepted only
    /// if `appendfilename` has its default value and setd has no RDB snapshot of its own.
    pub fn find(config: &Config) -> Option<Self> {
        let own = config.dir.join(&config.appendfilename);
        if own.is_file() {
            return Some(Self { path: own, is_own: true });
        }
        let path = config.dir.join(REDIS_DEFAULT_NAME);
        let is_first_start = config.appendfilename == Config::default().appendfilename
            && !snapshot_path(config).exists();
        (is_first_start && path.is_file()).then_some(Self { path, is_own: false })
    }

    /// Finishes the upgrade, once the AOF directory holds the data. setd's own file is moved into
    /// that directory, so that it cannot be loaded again if the directory is ever removed. A file
    /// with Redis's default name stays where it is.
    pub fn retire(self, config: &Config) {
        let directory = config.dir.join(&config.appenddirname);
        let retired = directory.join(format!("{}.upgraded", config.appendfilename));
        let is_moved = self.is_own && fs::rename(&self.path, &retired).is_ok();
        tracing::info!(
            "upgraded the append-only file to the folder {}; setd no longer needs {}",
            quoted_path(&directory),
            quoted_path(if is_moved { &retired } else { &self.path })
        );
    }
}
