//! The role file, in which a node in cluster mode remembers across restarts a role that it was
//! given at run time.
//!
//! The file is `<dbfilename>.<port>.role`, and holds one of these lines:
//!
//! ```text
//! setd-role 1 primary
//! setd-role 1 replica <host> <port>
//! setd-role 1 handing-over <host> <port>
//! ```

use std::io::ErrorKind;
use std::path::PathBuf;

use super::error::{FileContext, FileError};
use super::files;
use super::snapshot_path;
use crate::config::{Config, PrimaryAddress, is_host, read_regular};

const HEADER: &str = "setd-role 1";
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The replication role of this node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NodeRole {
    Primary,
    /// A replica of the primary at this address.
    Replica(PrimaryAddress),
    /// This node was the primary, and began a FAILOVER to the replica at this address. The failover
    /// may or may not have succeeded.
    HandingOver(PrimaryAddress),
}

impl NodeRole {
    /// Returns the role of a node that replicates from `primary`, or that is the primary if that is
    /// `None`.
    pub fn from_primary(primary: Option<&PrimaryAddress>) -> Self {
        primary.cloned().map_or(Self::Primary, Self::Replica)
    }

    /// Returns the address that this node replicates from or is handing over to.
    pub fn primary(&self) -> Option<&PrimaryAddress> {
        match self {
            Self::Primary => None,
            Self::Replica(address) | Self::HandingOver(address) => Some(address),
        }
    }

    /// Returns the path of the role file. The name includes the port, because nodes that keep no
    /// data on disk may share a directory.
    pub fn path(config: &Config) -> PathBuf {
        files::with_suffix(&snapshot_path(config), &format!(".{}.role", config.main_port()))
    }

    /// Reads the role file. Returns `None` if there is none. A damaged file is an error, since
    /// starting in the wrong role can lose writes.
    pub fn read(config: &Config) -> Result<Option<Self>, FileError> {
        let path = Self::path(config);
        let text = match read_regular(&path, MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text.file_context("read", &path)?,
        };
        Self::parse(&text).map(Some).ok_or_else(|| {
            let cause = "it names no role; delete it to start in the role that replicaof gives";
            FileError::Unreadable { path, offset: 0, cause: cause.into() }
        })
    }

    /// Replaces the role file atomically.
    pub fn write(&self, config: &Config) -> Result<(), FileError> {
        let role = match self {
            Self::Primary => "primary".to_owned(),
            Self::Replica(PrimaryAddress { host, port }) => format!("replica {host} {port}"),
            Self::HandingOver(PrimaryAddress { host, port }) => {
                format!("handing-over {host} {port}")
            }
        };
        files::replace(&Self::path(config), format!("{HEADER} {role}\n").as_bytes())
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let rest = str::from_utf8(text).ok()?.trim_start().strip_prefix(HEADER)?;
        let address = |host: &str, port: &str| {
            let port = port.parse().ok().filter(|_| is_host(host.as_bytes()))?;
            Some(PrimaryAddress { host: host.to_owned(), port })
        };
        match rest.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            ["primary"] => Some(Self::Primary),
            ["replica", host, port] => address(host, port).map(Self::Replica),
            ["handing-over", host, port] => address(host, port).map(Self::HandingOver),
            _ => None,
        }
    }
}
