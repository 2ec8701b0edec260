//! The log of Redis 6 and older: one file in `dir`, from which a folder is made at the first start.

use std::fs;
use std::path::PathBuf;

use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::persistence::snapshot_path;

/// What Redis calls the file when its configuration gives no name.
const REDIS_DEFAULT_NAME: &str = "appendonly.aof";

pub struct SingleFile {
    pub path: PathBuf,
    /// False for a file under Redis's default name, which a Redis in the same folder may still use.
    is_own: bool,
}

impl SingleFile {
    /// Redis's default name counts only while setd has no name and no data of its own.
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

    /// The folder holds the data now. The file is moved there, so that it cannot come back as the
    /// log if the folder is ever taken away.
    pub fn retire(self, config: &Config) {
        let folder = config.dir.join(&config.appenddirname);
        let retired = folder.join(format!("{}.upgraded", config.appendfilename));
        let is_moved = self.is_own && fs::rename(&self.path, &retired).is_ok();
        tracing::info!(
            "upgraded the append-only file to the folder {}; setd no longer needs {}",
            quoted_path(&folder),
            quoted_path(if is_moved { &retired } else { &self.path })
        );
    }
}
