//! The types of directives' values that are not plain numbers or strings, and how they are parsed
//! and written: enums of keywords such as [`FsyncPolicy`], and values of several words such as
//! [`SaveRule`] lists.

use super::syntax::{KeywordEnum, Memory, Number, Syntax, ValueError, parse_host};
use ValueError::Malformed;

/// Declares an enum with one configuration keyword for each variant.
macro_rules! keywords {
    ($type:ident { $($variant:ident = $name:literal),* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type { $($variant),* }

        impl $type {
            /// Returns the keyword for this value in a configuration.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }
        }

        impl KeywordEnum for $type {
            const NAMES: &[(&str, Self)] = &[$(($name, Self::$variant)),*];

            fn word(self) -> &'static str {
                self.name()
            }
        }
    };
}

keywords! { LogLevel {
    Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning",
    Nothing = "nothing"
} }
keywords! { ChannelDefault { All = "allchannels", None = "resetchannels" } }
keywords! { ClientAuth { Yes = "yes", No = "no", Optional = "optional" } }
keywords! { EndpointType { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint" } }
keywords! { FsyncPolicy { EverySecond = "everysec", Always = "always", No = "no" } }
keywords! { EvictionPolicy {
    VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu", VolatileRandom = "volatile-random",
    VolatileTtl = "volatile-ttl", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
    AllKeysRandom = "allkeys-random", NoEviction = "noeviction"
} }
keywords! { SaddexReply { Applied = "applied", Changed = "changed" } }
keywords! { Supervision { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" } }

/// A value that is written as several words.
pub(super) trait MultiWordValue {
    /// Parses `words` into `self`, which may be left half changed after an error.
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError>;
    fn words(&self) -> Vec<String>;
}

/// The syntax of a [`MultiWordValue`]: its words with spaces between them.
pub(super) struct WordList;

impl<T: MultiWordValue + Clone> Syntax<T> for WordList {
    fn parse_into(&self, text: &[u8], value: &mut T) -> Result<(), ValueError> {
        let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        // Parse into a copy. Start-up skips a bad line of some directives, and the words before the
        // mistake must not take effect then.
        let mut changed = value.clone();
        changed.set_from_words(&words.collect::<Vec<_>>())?;
        *value = changed;
        Ok(())
    }

    fn format_for_file(&self, value: &T) -> Vec<u8> {
        value.words().join(" ").into()
    }

    fn is_list(&self) -> bool {
        true
    }
}

/// The value of `tls-protocols`: whether TLS 1.2 and TLS 1.3 are allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TlsProtocols {
    pub v12: bool,
    pub v13: bool,
}

impl TlsProtocols {
    pub(super) const ALL: Self = Self { v12: true, v13: true };
}

impl MultiWordValue for TlsProtocols {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        const UNSUPPORTED: ValueError = Malformed("argument must name TLSv1.2, TLSv1.3 or both");
        // An empty value allows both versions.
        *self = Self { v12: words.is_empty(), v13: words.is_empty() };
        for word in words {
            match &word.to_ascii_lowercase()[..] {
                b"tlsv1.2" => self.v12 = true,
                b"tlsv1.3" => self.v13 = true,
                // setd never offers these versions, so naming them allows nothing.
                b"tlsv1" | b"tlsv1.1" => {}
                _ => return Err(UNSUPPORTED),
            }
        }
        (self.v12 || self.v13).then_some(()).ok_or(UNSUPPORTED)
    }

    fn words(&self) -> Vec<String> {
        let versions = [self.v12.then_some("TLSv1.2"), self.v13.then_some("TLSv1.3")];
        versions.into_iter().flatten().map(String::from).collect()
    }
}

/// The bytes of unsent output at which a client is disconnected: at once above `hard`, or after
/// `soft_seconds` above `soft`. A size of 0 means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    pub soft_seconds: u64,
}

/// The value of `client-output-buffer-limit`: a limit for each class of client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

impl Default for OutputLimits {
    fn default() -> Self {
        Self {
            normal: OutputLimit::default(),
            replica: OutputLimit { hard: 256 << 20, soft: 64 << 20, soft_seconds: 60 },
            pubsub: OutputLimit { hard: 32 << 20, soft: 8 << 20, soft_seconds: 60 },
        }
    }
}

impl MultiWordValue for OutputLimits {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        const COUNT: &str = "Wrong number of arguments in buffer limit configuration.";
        const CLASS: &str = "Invalid client class specified in buffer limit configuration.";
        const NUMBER: &str =
            "Error in hard, soft or soft_seconds setting in buffer limit configuration.";
        let (groups @ [_, ..], []) = words.as_chunks() else { return Err(Malformed(COUNT)) };
        for [class, hard, soft, seconds] in groups {
            let limit = match &class.to_ascii_lowercase()[..] {
                b"normal" => &mut self.normal,
                b"replica" | b"slave" => &mut self.replica,
                b"pubsub" => &mut self.pubsub,
                _ => return Err(Malformed(CLASS)),
            };
            let seconds = Number(0, i32::MAX.into()).parse(seconds);
            *limit = match (Memory(0).parse(hard), Memory(0).parse(soft), seconds) {
                (Ok(hard), Ok(soft), Ok(soft_seconds)) => OutputLimit { hard, soft, soft_seconds },
                _ => return Err(Malformed(NUMBER)),
            };
        }
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        [("normal", self.normal), ("slave", self.replica), ("pubsub", self.pubsub)]
            .map(|(class, at)| format!("{class} {} {} {}", at.hard, at.soft, at.soft_seconds))
            .into()
    }
}

/// One rule of `save`: write an RDB snapshot once `seconds` have passed and `changes` were made
/// since the last one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl SaveRule {
    pub(super) const DEFAULTS: [Self; 3] = [
        Self { seconds: 3600, changes: 1 },
        Self { seconds: 300, changes: 100 },
        Self { seconds: 60, changes: 10_000 },
    ];
}

impl MultiWordValue for Vec<SaveRule> {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        const INVALID: ValueError = Malformed("Invalid save parameters");
        let (pairs, []) = words.as_chunks() else { return Err(INVALID) };
        self.clear();
        for [seconds, changes] in pairs {
            self.push(SaveRule {
                seconds: Number(1, i64::MAX).parse(seconds).or(Err(INVALID))?,
                changes: Number(0, i64::MAX).parse(changes).or(Err(INVALID))?,
            });
        }
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        self.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes)).collect()
    }
}

/// The value of `latency-tracking-info-percentiles`.
impl MultiWordValue for Vec<f64> {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        if words.len() > 100 {
            return Err(Malformed("at most 100 percentiles are allowed"));
        }
        self.clear();
        for word in words {
            let percent = String::from_utf8_lossy(word).parse();
            let percent = percent
                .or(Err(Malformed("Invalid latency-tracking-info-percentiles parameters")))?;
            if !(0.0..=100.0).contains(&percent) {
                return Err(Malformed(
                    "latency-tracking-info-percentiles parameters should sit between [0.0,100.0]",
                ));
            }
            self.push(percent);
        }
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        self.iter().map(f64::to_string).collect()
    }
}

/// The address of a replica's primary, as given to `replicaof`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrimaryAddress {
    pub host: String,
    pub port: u16,
}

impl MultiWordValue for Option<PrimaryAddress> {
    fn set_from_words(&mut self, words: &[&[u8]]) -> Result<(), ValueError> {
        *self = match words {
            [] => None,
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => None,
            [host, port] => {
                let port = Number(0, 65535).parse(port)?;
                Some(PrimaryAddress { host: parse_host(host)?, port })
            }
            _ => return Err(Malformed("arguments must be a host and a port, or 'no one'")),
        };
        Ok(())
    }

    fn words(&self) -> Vec<String> {
        self.iter().map(|primary| format!("{} {}", primary.host, primary.port)).collect()
    }
}
