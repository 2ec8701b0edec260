//! The types of the directives that accept `auto`, which derives the value from the machine or from
//! `maxmemory`: `worker-threads`, `script-max-memory` and `maxmemory-clients`.

use std::num::NonZero;
use std::sync::LazyLock;

use super::syntax::{Memory, Number, Syntax, ValueError};

const AUTO: &str = "auto";
const MAX_WORKERS: usize = 1024;
/// The lowest effective `maxmemory-clients`. Below it, one ordinary read from a socket would
/// disconnect a client.
const MIN_CLIENT_MEMORY: usize = 128 << 10;

/// The number of usable cores, which respects the process's CPU affinity and its container's quota.
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get).min(MAX_WORKERS));

/// The value of `worker-threads`: how many threads may run long commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkerThreads {
    /// One thread for each core.
    Auto,
    Count(usize),
}

impl WorkerThreads {
    #[inline]
    pub fn count(self) -> usize {
        match self {
            Self::Auto => *CORES,
            Self::Count(count) => count,
        }
    }
}

/// The value of `script-max-memory`: how much one run of a script may allocate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptMemory {
    /// A quarter of the machine's memory limit, kept between 1 MB and 2 GB; 256 MB if that limit is
    /// unknown.
    Auto,
    Bytes(usize),
}

impl ScriptMemory {
    pub fn bytes(self) -> usize {
        /// A script may hold this much in Lua, and as much again in its result. With a quarter of
        /// the memory, both fit, so a runaway script gets an error before the system kills the
        /// server.
        static AUTO: LazyLock<usize> = LazyLock::new(|| {
            crate::system::machine::limit()
                .map_or(256 << 20, |limit| (limit / 4).clamp(1 << 20, 2 << 30))
        });
        match self {
            Self::Auto => *AUTO,
            Self::Bytes(bytes) => bytes,
        }
    }
}

/// The value of `maxmemory-clients`: how much all clients' buffers may take together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientMemory {
    /// Derived from `maxmemory`, or no limit if that is not set.
    Auto,
    /// A number of bytes, where 0 means no limit.
    Bytes(usize),
    /// A percentage of `maxmemory`.
    Percent(usize),
}

/// The limits, in bytes, on the total memory of all clients' buffers.
#[derive(Clone, Copy, Debug)]
pub struct ClientMemoryLimits {
    /// Above this total, any client may be disconnected.
    pub all: usize,
    /// Above this total, clients that have stalled may be disconnected. It is at most `all`.
    pub with_stalled: usize,
    /// Whether the largest client is exempt while it reads its output fast, so that a single reply
    /// may be of any size.
    pub spares_lone_reader: bool,
}

impl ClientMemory {
    /// Returns the limits in force under this `maxmemory`.
    #[inline]
    pub fn limits(self, maxmemory: usize) -> ClientMemoryLimits {
        let limit = match self {
            // The limit is at least `maxmemory`, because one reply can be as large as the data.
            Self::Auto if maxmemory > 0 => {
                let all = maxmemory.max(64 << 20);
                return ClientMemoryLimits { all, with_stalled: all / 4, spares_lone_reader: true };
            }
            Self::Auto => 0,
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => maxmemory.div_ceil(100).saturating_mul(percent),
        };
        let all = if limit == 0 { usize::MAX } else { limit.max(MIN_CLIENT_MEMORY) };
        ClientMemoryLimits { all, with_stalled: all, spares_lone_reader: false }
    }
}

/// The syntax of a value that may also be the word `auto`.
pub(super) struct OrAuto;

impl Syntax<WorkerThreads> for OrAuto {
    fn parse_into(&self, text: &[u8], value: &mut WorkerThreads) -> Result<(), ValueError> {
        *value = if text.eq_ignore_ascii_case(AUTO.as_bytes()) {
            WorkerThreads::Auto
        } else {
            WorkerThreads::Count(Number(0, MAX_WORKERS as i64).parse(text)?)
        };
        Ok(())
    }

    fn format_for_file(&self, value: &WorkerThreads) -> Vec<u8> {
        match value {
            WorkerThreads::Auto => AUTO.into(),
            WorkerThreads::Count(count) => count.to_string().into(),
        }
    }

    fn format_for_get(&self, value: &WorkerThreads) -> Vec<u8> {
        value.count().to_string().into()
    }
}

impl Syntax<ScriptMemory> for OrAuto {
    fn parse_into(&self, text: &[u8], value: &mut ScriptMemory) -> Result<(), ValueError> {
        *value = if text.eq_ignore_ascii_case(AUTO.as_bytes()) {
            ScriptMemory::Auto
        } else {
            ScriptMemory::Bytes(Memory(1 << 20).parse(text)?)
        };
        Ok(())
    }

    fn format_for_file(&self, value: &ScriptMemory) -> Vec<u8> {
        match value {
            ScriptMemory::Auto => AUTO.into(),
            ScriptMemory::Bytes(bytes) => Memory(0).format_for_file(bytes),
        }
    }

    fn format_for_get(&self, value: &ScriptMemory) -> Vec<u8> {
        value.bytes().to_string().into()
    }
}

impl Syntax<ClientMemory> for OrAuto {
    fn parse_into(&self, text: &[u8], value: &mut ClientMemory) -> Result<(), ValueError> {
        let malformed = ValueError::Malformed("argument must be a memory or percent value");
        *value = if text.eq_ignore_ascii_case(AUTO.as_bytes()) {
            ClientMemory::Auto
        } else if let Some(digits) = text.strip_suffix(b"%") {
            match Number(0, i64::MAX).parse(digits).or(Err(malformed))? {
                percent @ ..=100 => ClientMemory::Percent(percent),
                _ => {
                    return Err(ValueError::Malformed(
                        "percentage argument must be less or equal to 100",
                    ));
                }
            }
        } else {
            ClientMemory::Bytes(Memory(0).parse(text).or(Err(malformed))?)
        };
        Ok(())
    }

    fn format_for_file(&self, value: &ClientMemory) -> Vec<u8> {
        match value {
            ClientMemory::Auto => AUTO.into(),
            ClientMemory::Bytes(bytes) => Memory(0).format_for_file(bytes),
            ClientMemory::Percent(percent) => format!("{percent}%").into(),
        }
    }

    fn format_for_get(&self, value: &ClientMemory) -> Vec<u8> {
        match value {
            ClientMemory::Bytes(bytes) => Memory(0).format_for_get(bytes),
            _ => self.format_for_file(value),
        }
    }
}
