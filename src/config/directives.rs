//! Every directive that setd supports. `redis.conf.example` explains them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use super::bind::BindAddress;
use super::capacity::{ClientMemory, ClientMemoryLimits, OrAuto, ScriptMemory, WorkerThreads};
use super::events::{EventClasses, EventLetters};
use super::shutdown::ShutdownOptions;
use super::syntax::{
    Bytes, FileName, Folder, Keyword, Memory, Number, OnlyYes, OptionalHost, OptionalPath,
    Permissions, Syntax, ValueError, YesNo,
};
use super::values::{
    ChannelDefault, ClientAuth, EndpointType, EvictionPolicy, FsyncPolicy, List, LogLevel,
    OutputLimits, PrimaryAddress, SaddexReply, SaveRule, Supervision, TlsProtocols,
};

/// What CONFIG SET may do with a directive.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Settable {
    Live,
    /// Live, and kept out of errors and logs.
    Secret,
    Fixed,
    /// Fixed, where Redis's refusal says "protected".
    Protected,
}

pub(super) struct Directive {
    pub name: String,
    pub aliases: &'static [&'static str],
    pub settable: Settable,
    pub is_list: bool,
    pub read: fn(&mut Config, &[u8]) -> Result<(), ValueError>,
    pub write: fn(&Config) -> Vec<u8>,
    pub report: fn(&Config) -> Vec<u8>,
}

/// A line of a directive that can be given many times, and that only the table of commands can judge.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub words: Vec<Vec<u8>>,
    /// The file and line, for errors.
    pub place: String,
}

impl PartialEq for Declaration {
    fn eq(&self, other: &Self) -> bool {
        self.words == other.words
    }
}

/// Makes [`Config`], its defaults and the table from lines of the form
/// `field | "alias": type = default, syntax, settable;`.
macro_rules! directives {
    ($($(#[$doc:meta])* $field:ident $(| $alias:literal)*: $type:ty =
        $default:expr, $syntax:expr, $settable:ident;)*) => {
        /// The value of every directive, in a field of the same name.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Config {
            $($(#[$doc])* pub $field: $type,)*
            /// The absolute path of the file that was read.
            pub file: Option<PathBuf>,
            /// The password that the environment gave, which a rewrite keeps out of the file.
            pub environment_password: Option<Vec<u8>>,
            /// The command line gives `replicaof`, and so overrides whatever a rewrite puts in the file.
            pub has_replicaof_flag: bool,
            /// The rules of each `user` line, by its name. ACL commands leave them as they are.
            pub users: Arc<BTreeMap<Vec<u8>, Declaration>>,
            /// The two words of each `rename-command`.
            pub renamed_commands: Vec<Declaration>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($field: $default,)*
                    file: None,
                    environment_password: None,
                    has_replicaof_flag: false,
                    users: Arc::default(),
                    renamed_commands: Vec::new(),
                }
            }
        }

        pub(super) static DIRECTIVES: LazyLock<Vec<Directive>> = LazyLock::new(|| {
            vec![$(Directive {
                name: stringify!($field).replace('_', "-"),
                aliases: &[$($alias),*],
                settable: Settable::$settable,
                is_list: Syntax::<$type>::is_list(&$syntax),
                read: |config, text| $syntax.read(text, &mut config.$field),
                write: |config| $syntax.write(&config.$field),
                report: |config| $syntax.report(&config.$field),
            }),*]
        });
    };
}

impl Config {
    /// Finds a file to read. Redis takes a relative path from `dir`, so that is tried second.
    pub fn locate(&self, path: &Path) -> PathBuf {
        let in_dir = self.dir.join(path);
        if !path.exists() && in_dir.exists() { in_dir } else { path.to_owned() }
    }

    /// The plain port, or the TLS port of a server that has no plain one.
    pub fn main_port(&self) -> u16 {
        if self.port == 0 { self.tls_port } else { self.port }
    }

    /// As HELLO and INFO name it.
    pub fn mode(&self) -> &'static str {
        if self.cluster_enabled { "cluster" } else { "standalone" }
    }

    #[inline]
    pub fn client_memory_limits(&self) -> ClientMemoryLimits {
        self.maxmemory_clients.limits(self.maxmemory)
    }
}

// The largest values of C's `int` and `long`, which Redis's error messages name as bounds.
const INT: i64 = i32::MAX as i64;
const LONG: i64 = i64::MAX;

directives! {
    /// 0 turns plain TCP off.
    port: u16 = 6380, Number(0, 65535), Fixed;
    bind: Vec<BindAddress> = BindAddress::LOOPBACK.into(), List, Fixed;
    protected_mode: bool = true, YesNo, Live;
    unixsocket: Option<PathBuf> = None, OptionalPath, Fixed;
    unixsocketperm: u32 = 0, Permissions, Fixed;
    tcp_backlog: u32 = 511, Number(0, INT), Fixed;
    /// Seconds.
    timeout: u64 = 0, Number(0, INT), Live;
    /// Seconds.
    tcp_keepalive: u64 = 300, Number(0, INT), Live;
    maxclients: usize = 10_000, Number(1, u32::MAX as i64), Live;
    /// Empty for no password.
    requirepass: Vec<u8> = Vec::new(), Bytes, Secret;
    aclfile: Option<PathBuf> = None, OptionalPath, Fixed;
    acl_pubsub_default: ChannelDefault = ChannelDefault::None, Keyword, Live;
    acllog_max_len: usize = 128, Number(0, LONG), Live;
    databases: usize = 16, Number(1, 65_536), Fixed;
    loglevel: LogLevel = LogLevel::Notice, Keyword, Live;
    logfile: Option<PathBuf> = None, OptionalPath, Fixed;
    /// Seconds.
    shutdown_timeout: u64 = 10, Number(0, INT), Live;
    shutdown_on_sigterm: ShutdownOptions = ShutdownOptions::default(), List, Live;
    shutdown_on_sigint: ShutdownOptions = ShutdownOptions::default(), List, Live;
    pidfile: Option<PathBuf> = None, OptionalPath, Fixed;
    supervised: Supervision = Supervision::No, Keyword, Fixed;

    tls_port: u16 = 0, Number(0, 65535), Fixed;
    tls_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_key_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_client_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_client_key_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_ca_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_ca_cert_dir: Option<PathBuf> = None, OptionalPath, Live;
    tls_auth_clients: ClientAuth = ClientAuth::Yes, Keyword, Live;
    tls_protocols: TlsProtocols = TlsProtocols::ALL, List, Live;
    tls_replication: bool = false, YesNo, Live;
    tls_verify_peer_name: bool = true, YesNo, Live;
    /// Seconds; 0 turns the reloading off.
    tls_auto_reload_interval: u64 = 0, Number(0, INT), Live;

    proto_max_bulk_len: usize = 512 << 20, Memory(1 << 20), Live;
    /// Arguments in one request.
    proto_max_multibulk_len: usize = 1 << 24, Number(1024, INT), Live;
    proto_max_inline_len: usize = 64 << 10, Memory(1 << 10), Live;
    client_query_buffer_limit: usize = 1 << 30, Memory(1 << 20), Live;
    client_output_buffer_limit: OutputLimits = OutputLimits::default(), List, Live;
    maxmemory: usize = 0, Memory(0), Live;
    maxmemory_policy: EvictionPolicy = EvictionPolicy::NoEviction, Keyword, Live;
    maxmemory_samples: usize = 5, Number(1, 64), Live;
    lfu_log_factor: u32 = 10, Number(0, INT), Live;
    /// Minutes.
    lfu_decay_time: u32 = 1, Number(0, INT), Live;
    maxmemory_clients: ClientMemory = ClientMemory::Auto, OrAuto, Live;
    io_threads: usize = 1, Number(1, 256), Live;
    worker_threads: WorkerThreads = WorkerThreads::Auto, OrAuto, Live;
    /// Microseconds.
    worker_threshold: usize = 1000, Number(0, INT), Live;

    set_max_intset_entries: usize = 512, Number(0, LONG), Live;
    set_max_listpack_entries: usize = 0, Number(0, LONG), Live;
    set_max_listpack_value: usize = 64, Memory(0), Live;
    set_compress_integers: bool = true, YesNo, Live;
    set_compress_strings: bool = true, YesNo, Live;
    saddex_reply: SaddexReply = SaddexReply::Applied, Keyword, Live;

    notify_keyspace_events: EventClasses = EventClasses::empty(), EventLetters, Live;
    tracking_table_max_keys: usize = 1_000_000, Number(0, LONG), Live;
    /// Microseconds; -1 turns the log off.
    slowlog_log_slower_than | "commandlog-execution-slower-than": i64 =
        10_000, Number(-1, LONG), Live;
    slowlog_max_len | "commandlog-slow-execution-max-len": usize = 128, Number(0, LONG), Live;
    /// Milliseconds; 0 turns the monitor off.
    latency_monitor_threshold: u64 = 0, Number(0, LONG), Live;
    latency_tracking: bool = true, YesNo, Live;
    latency_tracking_info_percentiles: Vec<f64> = vec![50.0, 99.0, 99.9], List, Live;
    /// Milliseconds.
    busy_reply_threshold | "lua-time-limit": u64 = 5000, Number(0, LONG), Live;
    script_max_memory: ScriptMemory = ScriptMemory::Auto, OrAuto, Live;
    script_cache_max_memory: usize = 64 << 20, Memory(1 << 10), Live;

    dir: PathBuf = ".".into(), Folder, Protected;
    dbfilename: String = "setd.rdb".into(), FileName, Protected;
    save: Vec<SaveRule> = SaveRule::DEFAULTS.into(), List, Live;
    stop_writes_on_bgsave_error: bool = true, YesNo, Live;
    appendonly: bool = false, YesNo, Live;
    appendfsync: FsyncPolicy = FsyncPolicy::EverySecond, Keyword, Live;
    appendfilename: String = "setd.aof".into(), FileName, Fixed;
    appenddirname: String = "setd-appendonly".into(), FileName, Fixed;
    auto_aof_rewrite_percentage: u64 = 100, Number(0, INT), Live;
    auto_aof_rewrite_min_size: u64 = 64 << 20, Memory(0), Live;
    aof_load_truncated: bool = true, YesNo, Live;

    /// At run time only the REPLICAOF command changes it.
    replicaof | "slaveof": Option<PrimaryAddress> = None, List, Fixed;
    masterauth | "primaryauth": Vec<u8> = Vec::new(), Bytes, Secret;
    masteruser | "primaryuser": Vec<u8> = Vec::new(), Bytes, Secret;
    /// Always true.
    replica_read_only | "slave-read-only": bool = true, OnlyYes, Live;
    replica_serve_stale_data | "slave-serve-stale-data": bool = true, YesNo, Live;
    replica_priority | "slave-priority": u32 = 100, Number(0, INT), Live;
    replica_announce_ip | "slave-announce-ip": Option<String> = None, OptionalHost, Live;
    replica_announce_port | "slave-announce-port": u16 = 0, Number(0, 65535), Live;
    replica_announced: bool = true, YesNo, Live;
    repl_backlog_size: usize = 1 << 20, Memory(1), Live;
    /// Seconds.
    repl_backlog_ttl: u64 = 3600, Number(0, LONG), Live;
    /// Seconds.
    repl_timeout: u64 = 60, Number(1, INT), Live;
    /// Seconds.
    repl_ping_replica_period | "repl-ping-slave-period": u64 = 10, Number(1, INT), Live;
    min_replicas_to_write | "min-slaves-to-write": usize = 0, Number(0, INT), Live;
    /// Seconds.
    min_replicas_max_lag | "min-slaves-max-lag": u64 = 10, Number(0, INT), Live;

    require_hash_tag: bool = false, YesNo, Live;
    cluster_enabled: bool = false, YesNo, Fixed;
    /// Milliseconds.
    cluster_node_timeout: u64 = 15_000, Number(0, LONG), Live;
    cluster_announce_ip: Option<String> = None, OptionalHost, Live;
    cluster_announce_hostname: Option<String> = None, OptionalHost, Live;
    cluster_announce_port: u16 = 0, Number(0, 65535), Live;
    cluster_announce_tls_port: u16 = 0, Number(0, 65535), Live;
    cluster_announce_bus_port: u16 = 0, Number(0, 65535), Live;
    cluster_preferred_endpoint_type: EndpointType = EndpointType::Ip, Keyword, Live;
}
