//! Directives whose default follows the machine, or `maxmemory`.

use std::num::NonZero;
use std::sync::LazyLock;

use super::syntax::{Memory, Number, Syntax, ValueError};

const AUTO: &str = "auto";
const MAX_WORKERS: usize = 1024;
/// A lower limit would cut off clients for one ordinary read of their socket.
const LEAST_CLIENT_MEMORY: usize = 128 << 10;

/// It heeds the process's affinity and its container's quota.
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get).min(MAX_WORKERS));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkerThreads {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptMemory {
    Auto,
    Bytes(usize),
}

impl ScriptMemory {
    pub fn bytes(self) -> usize {
        /// A script may hold this much in Lua, and as much again in its result. A quarter leaves room
        /// for both, so a runaway script gets an error before the system ends the server.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientMemory {
    Auto,
    /// 0 is no limit.
    Bytes(usize),
    /// Of `maxmemory`.
    Percent(usize),
}

/// What all clients' buffers may take together.
#[derive(Clone, Copy, Debug)]
pub struct ClientMemoryLimits {
    /// Beyond this, any client can be cut off.
    pub all: usize,
    /// Beyond this, one that has stalled. It is no more than `all`.
    pub with_stalled: usize,
    /// Whether one reply may be of any size, for as long as it is read fast.
    pub spares_lone_reader: bool,
}

impl ClientMemory {
    #[inline]
    pub fn limits(self, maxmemory: usize) -> ClientMemoryLimits {
        let limit = match self {
            // A result can be as large as the data.
            Self::Auto if maxmemory > 0 => {
                let all = maxmemory.max(64 << 20);
                return ClientMemoryLimits { all, with_stalled: all / 4, spares_lone_reader: true };
            }
            Self::Auto => 0,
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => maxmemory.div_ceil(100).saturating_mul(percent),
        };
        let all = if limit == 0 { usize::MAX } else { limit.max(LEAST_CLIENT_MEMORY) };
        ClientMemoryLimits { all, with_stalled: all, spares_lone_reader: false }
    }
}

/// `auto`, or a value.
pub(super) struct OrAuto;

impl Syntax<WorkerThreads> for OrAuto {
    fn read(&self, text: &[u8], value: &mut WorkerThreads) -> Result<(), ValueError> {
        *value = if text.eq_ignore_ascii_case(AUTO.as_bytes()) {
            WorkerThreads::Auto
        } else {
            WorkerThreads::Count(Number(0, MAX_WORKERS as i64).parse(text)?)
        };
        Ok(())
    }

    fn write(&self, value: &WorkerThreads) -> Vec<u8> {
        match value {
            WorkerThreads::Auto => AUTO.into(),
            WorkerThreads::Count(count) => count.to_string().into(),
        }
    }

    fn report(&self, value: &WorkerThreads) -> Vec<u8> {
        value.count().to_string().into()
    }
}

impl Syntax<ScriptMemory> for OrAuto {
    fn read(&self, text: &[u8], value: &mut ScriptMemory) -> Result<(), ValueError> {
        *value = if text.eq_ignore_ascii_case(AUTO.as_bytes()) {
            ScriptMemory::Auto
        } else {
            ScriptMemory::Bytes(Memory(1 << 20).parse(text)?)
        };
        Ok(())
    }

    fn write(&self, value: &ScriptMemory) -> Vec<u8> {
        match value {
            ScriptMemory::Auto => AUTO.into(),
            ScriptMemory::Bytes(bytes) => Memory(0).write(bytes),
        }
    }

    fn report(&self, value: &ScriptMemory) -> Vec<u8> {
        value.bytes().to_string().into()
    }
}

impl Syntax<ClientMemory> for OrAuto {
    fn read(&self, text: &[u8], value: &mut ClientMemory) -> Result<(), ValueError> {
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

    fn write(&self, value: &ClientMemory) -> Vec<u8> {
        match value {
            ClientMemory::Auto => AUTO.into(),
            ClientMemory::Bytes(bytes) => Memory(0).write(bytes),
            ClientMemory::Percent(percent) => format!("{percent}%").into(),
        }
    }

    fn report(&self, value: &ClientMemory) -> Vec<u8> {
        match value {
            ClientMemory::Bytes(bytes) => Memory(0).report(bytes),
            _ => self.write(value),
        }
    }
}
