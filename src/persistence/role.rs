//! The role file, in which a node in cluster mode remembers a role that it was given at run time.
//! `docs/formats.md` describes it.

use std::io::ErrorKind;
use std::path::PathBuf;

use super::error::{Doing, FileError};
use super::files;
use super::snapshot_path;
use crate::config::{Config, PrimaryAddress, is_host, read_regular};

const HEADER: &str = "setd-role 1";
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NodeRole {
    Primary,
    Replica(PrimaryAddress),
    /// A FAILOVER has begun to make this replica the primary, and may or may not have succeeded.
    HandingOver(PrimaryAddress),
}

impl NodeRole {
    pub fn following(primary: Option<&PrimaryAddress>) -> Self {
        primary.cloned().map_or(Self::Primary, Self::Replica)
    }

    pub fn primary(&self) -> Option<&PrimaryAddress> {
        match self {
            Self::Primary => None,
            Self::Replica(address) | Self::HandingOver(address) => Some(address),
        }
    }

    /// The name has the port, because nodes that keep no data on disk may share a folder.
    pub fn path(config: &Config) -> PathBuf {
        files::with_suffix(&snapshot_path(config), &format!(".{}.role", config.main_port()))
    }

    /// `None` if there is no file. A damaged one is an error, since a wrong role can lose writes.
    pub fn read(config: &Config) -> Result<Option<Self>, FileError> {
        let path = Self::path(config);
        let text = match read_regular(&path, MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text.doing("read", &path)?,
        };
        Self::parse(&text).map(Some).ok_or_else(|| {
            let cause = "it names no role; delete it to start in the role that replicaof gives";
            FileError::Unreadable { path, offset: 0, cause: cause.into() }
        })
    }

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
