//! Declares every directive (configuration setting) that setd supports. One macro call generates
//! the [`Config`] struct, its defaults, and the [`DIRECTIVES`] table by which a directive is parsed
//! and written by name. `redis.conf.example` explains each directive to users.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use super::bind::BindAddress;
use super::capacity::{ClientMemory, ClientMemoryLimits, OrAuto, ScriptMemory, WorkerThreads};
use super::events::{EventClasses, EventLetters};
use super::shutdown::ShutdownOptions;
use super::syntax::{
    Bytes, DirectoryPath, FileName, Memory, Number, OneKeyword, OnlyYes, OptionalHost,
    OptionalPath, Permissions, Syntax, ValueError, YesNo,
};
use super::values::{
    ChannelDefault, ClientAuth, EndpointType, EvictionPolicy, FsyncPolicy, LogLevel, OutputLimits,
    PrimaryAddress, SaddexReply, SaveRule, Supervision, TlsProtocols, WordList,
};

/// What CONFIG SET may do with a directive.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Settable {
    /// CONFIG SET may change the value.
    Live,
    /// Like `Live`, and the value is kept out of errors and logs.
    Secret,
    /// The value can be given only at start-up.
    Fixed,
    /// Like `Fixed`, but the error says "protected", as Redis's does for this directive.
    Protected,
}

/// One entry of the table of directives, with functions that reach its field of [`Config`].
pub(super) struct Directive {
    pub name: String,
    pub aliases: &'static [&'static str],
    pub settable: Settable,
    /// Whether the value is several words.
    pub is_list: bool,
    /// Parses a value, and stores it in the field.
    pub parse_into: fn(&mut Config, &[u8]) -> Result<(), ValueError>,
    /// Formats the field for a configuration file.
    pub format_for_file: fn(&Config) -> Vec<u8>,
    /// Formats the field for CONFIG GET.
    pub format_for_get: fn(&Config) -> Vec<u8>,
}

/// A `user` or `rename-command` line. These can be given many times, and are stored unparsed
/// because validating them needs the command table, which is in a higher layer.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub words: Vec<Vec<u8>>,
    /// The file and line, for error messages. Comparisons ignore it.
    pub location: String,
}

impl PartialEq for Declaration {
    fn eq(&self, other: &Self) -> bool {
        self.words == other.words
    }
}

/// Generates [`Config`], its defaults and [`DIRECTIVES`] from lines of the form `field | "alias":
/// type = default, syntax, settable;`. A directive's name is its field's, with hyphens for
/// underscores. Among the syntaxes, `Number(min, max)` is an integer in that range, and
/// `Memory(min)` is a size of at least `min` bytes.
macro_rules! directives {
    ($($(#[$doc:meta])* $field:ident $(| $alias:literal)*: $type:ty =
        $default:expr, $syntax:expr, $settable:ident;)*) => {
        /// The value of every directive, in a field of the same name.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Config {
            $($(#[$doc])* pub $field: $type,)*
            /// The absolute path of the file that was read.
            pub file: Option<PathBuf>,
            /// The password that the environment gave, which CONFIG REWRITE keeps out of the file.
            pub environment_password: Option<Vec<u8>>,
            /// Whether the command line gives `replicaof`, which overrides whatever CONFIG REWRITE
            /// puts in the file.
            pub has_replicaof_flag: bool,
            /// The rules of each `user` line, by user name. ACL commands do not update this map.
            pub users: Arc<BTreeMap<Vec<u8>, Declaration>>,
            /// The old and the new name from each `rename-command` line.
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
                parse_into: |config, text| $syntax.parse_into(text, &mut config.$field),
                format_for_file: |config| $syntax.format_for_file(&config.$field),
                format_for_get: |config| $syntax.format_for_get(&config.$field),
            }),*]
        });
    };
}

impl Config {
    /// Resolves the path of a file to read. A relative path is tried from the working directory,
    /// and then from `dir`, which is where Redis would look.
    pub fn locate(&self, path: &Path) -> PathBuf {
        let in_dir = self.dir.join(path);
        if !path.exists() && in_dir.exists() { in_dir } else { path.to_owned() }
    }

    /// Returns the plain TCP port, or the TLS port if the server has no plain one.
    pub fn main_port(&self) -> u16 {
        if self.port == 0 { self.tls_port } else { self.port }
    }

    /// Returns the server's mode, as HELLO and INFO report it.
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
    /// The plain TCP port; 0 turns plain TCP off.
    port: u16 = 6380, Number(0, 65535), Fixed;
    bind: Vec<BindAddress> = BindAddress::LOOPBACK.into(), WordList, Fixed;
    protected_mode: bool = true, YesNo, Live;
    unixsocket: Option<PathBuf> = None, OptionalPath, Fixed;
    unixsocketperm: u32 = 0, Permissions, Fixed;
    tcp_backlog: u32 = 511, Number(0, INT), Fixed;
    /// The seconds after which an idle client is disconnected; 0 means never.
    timeout: u64 = 0, Number(0, INT), Live;
    /// The idle seconds before TCP keepalive probes; 0 turns them off.
    tcp_keepalive: u64 = 300, Number(0, INT), Live;
    maxclients: usize = 10_000, Number(1, u32::MAX as i64), Live;
    /// The default user's password; empty for none.
    requirepass: Vec<u8> = Vec::new(), Bytes, Secret;
    aclfile: Option<PathBuf> = None, OptionalPath, Fixed;
    acl_pubsub_default: ChannelDefault = ChannelDefault::None, OneKeyword, Live;
    acllog_max_len: usize = 128, Number(0, LONG), Live;
    databases: usize = 16, Number(1, 65_536), Fixed;
    loglevel: LogLevel = LogLevel::Notice, OneKeyword, Live;
    logfile: Option<PathBuf> = None, OptionalPath, Fixed;
    /// The seconds that a shutdown waits for replicas to catch up.
    shutdown_timeout: u64 = 10, Number(0, INT), Live;
    shutdown_on_sigterm: ShutdownOptions = ShutdownOptions::default(), WordList, Live;
    shutdown_on_sigint: ShutdownOptions = ShutdownOptions::default(), WordList, Live;
    pidfile: Option<PathBuf> = None, OptionalPath, Fixed;
    supervised: Supervision = Supervision::No, OneKeyword, Fixed;

    tls_port: u16 = 0, Number(0, 65535), Fixed;
    tls_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_key_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_client_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_client_key_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_ca_cert_file: Option<PathBuf> = None, OptionalPath, Live;
    tls_ca_cert_dir: Option<PathBuf> = None, OptionalPath, Live;
    tls_auth_clients: ClientAuth = ClientAuth::Yes, OneKeyword, Live;
    tls_protocols: TlsProtocols = TlsProtocols::ALL, WordList, Live;
    tls_replication: bool = false, YesNo, Live;
    tls_verify_peer_name: bool = true, YesNo, Live;
    /// The seconds between reloads of the TLS files; 0 turns reloading off.
    tls_auto_reload_interval: u64 = 0, Number(0, INT), Live;

    proto_max_bulk_len: usize = 512 << 20, Memory(1 << 20), Live;
    /// The most arguments in one request.
    proto_max_multibulk_len: usize = 1 << 24, Number(1024, INT), Live;
    proto_max_inline_len: usize = 64 << 10, Memory(1 << 10), Live;
    client_query_buffer_limit: usize = 1 << 30, Memory(1 << 20), Live;
    client_output_buffer_limit: OutputLimits = OutputLimits::default(), WordList, Live;
    maxmemory: usize = 0, Memory(0), Live;
    maxmemory_policy: EvictionPolicy = EvictionPolicy::NoEviction, OneKeyword, Live;
    maxmemory_samples: usize = 5, Number(1, 64), Live;
    lfu_log_factor: u32 = 10, Number(0, INT), Live;
    /// The idle minutes after which a key's LFU counter is decremented.
    lfu_decay_time: u32 = 1, Number(0, INT), Live;
    maxmemory_clients: ClientMemory = ClientMemory::Auto, OrAuto, Live;
    io_threads: usize = 1, Number(1, 256), Live;
    worker_threads: WorkerThreads = WorkerThreads::Auto, OrAuto, Live;
    /// The estimated microseconds of work above which a command runs on a worker thread.
    worker_threshold: usize = 1000, Number(0, INT), Live;

    set_max_intset_entries: usize = 512, Number(0, LONG), Live;
    set_max_listpack_entries: usize = 0, Number(0, LONG), Live;
    set_max_listpack_value: usize = 64, Memory(0), Live;
    /// Whether large sets of integers are stored sorted and compressed, instead of in a hash table.
    set_compress_integers: bool = true, YesNo, Live;
    /// Whether members such as `user:123` are stored as numbers, and UUIDs as raw bytes.
    set_compress_strings: bool = true, YesNo, Live;
    /// Whether SADDEX replies 1 whenever its condition holds, or only if it changed a member.
    saddex_reply: SaddexReply = SaddexReply::Applied, OneKeyword, Live;

    notify_keyspace_events: EventClasses = EventClasses::empty(), EventLetters, Live;
    tracking_table_max_keys: usize = 1_000_000, Number(0, LONG), Live;
    /// The slow log's threshold in microseconds; -1 turns the slow log off.
    slowlog_log_slower_than | "commandlog-execution-slower-than": i64 =
        10_000, Number(-1, LONG), Live;
    slowlog_max_len | "commandlog-slow-execution-max-len": usize = 128, Number(0, LONG), Live;
    /// The latency monitor's threshold in milliseconds; 0 turns the monitor off.
    latency_monitor_threshold: u64 = 0, Number(0, LONG), Live;
    latency_tracking: bool = true, YesNo, Live;
    latency_tracking_info_percentiles: Vec<f64> = vec![50.0, 99.0, 99.9], WordList, Live;
    /// The milliseconds that a script runs before other clients get BUSY errors.
    busy_reply_threshold | "lua-time-limit": u64 = 5000, Number(0, LONG), Live;
    script_max_memory: ScriptMemory = ScriptMemory::Auto, OrAuto, Live;
    script_cache_max_memory: usize = 64 << 20, Memory(1 << 10), Live;

    dir: PathBuf = ".".into(), DirectoryPath, Protected;
    dbfilename: String = "setd.rdb".into(), FileName, Protected;
    save: Vec<SaveRule> = SaveRule::DEFAULTS.into(), WordList, Live;
    stop_writes_on_bgsave_error: bool = true, YesNo, Live;
    appendonly: bool = false, YesNo, Live;
    appendfsync: FsyncPolicy = FsyncPolicy::EverySecond, OneKeyword, Live;
    appendfilename: String = "setd.aof".into(), FileName, Fixed;
    appenddirname: String = "setd-appendonly".into(), FileName, Fixed;
    auto_aof_rewrite_percentage: u64 = 100, Number(0, INT), Live;
    auto_aof_rewrite_min_size: u64 = 64 << 20, Memory(0), Live;
    aof_load_truncated: bool = true, YesNo, Live;

    /// The primary to replicate. At run time commands such as REPLICAOF change it, and CONFIG SET
    /// cannot.
    replicaof | "slaveof": Option<PrimaryAddress> = None, WordList, Fixed;
    masterauth | "primaryauth": Vec<u8> = Vec::new(), Bytes, Secret;
    masteruser | "primaryuser": Vec<u8> = Vec::new(), Bytes, Secret;
    /// Always true, because setd has no writable replicas.
    replica_read_only | "slave-read-only": bool = true, OnlyYes, Live;
    replica_serve_stale_data | "slave-serve-stale-data": bool = true, YesNo, Live;
    replica_priority | "slave-priority": u32 = 100, Number(0, INT), Live;
    replica_announce_ip | "slave-announce-ip": Option<String> = None, OptionalHost, Live;
    replica_announce_port | "slave-announce-port": u16 = 0, Number(0, 65535), Live;
    replica_announced: bool = true, YesNo, Live;
    repl_backlog_size: usize = 1 << 20, Memory(1), Live;
    /// The seconds without replicas after which the replication backlog is freed.
    repl_backlog_ttl: u64 = 3600, Number(0, LONG), Live;
    /// The seconds of silence after which a replication link is dropped.
    repl_timeout: u64 = 60, Number(1, INT), Live;
    /// The seconds between a primary's pings to its replicas.
    repl_ping_replica_period | "repl-ping-slave-period": u64 = 10, Number(1, INT), Live;
    min_replicas_to_write | "min-slaves-to-write": usize = 0, Number(0, INT), Live;
    /// The most seconds of lag with which a replica counts for `min-replicas-to-write`.
    min_replicas_max_lag | "min-slaves-max-lag": u64 = 10, Number(0, INT), Live;

    /// Whether all keys of a request must have the same hash tag, as behind a sharding proxy.
    require_hash_tag: bool = false, YesNo, Live;
    cluster_enabled: bool = false, YesNo, Fixed;
    /// The cluster's node timeout, in milliseconds.
    cluster_node_timeout: u64 = 15_000, Number(0, LONG), Live;
    cluster_announce_ip: Option<String> = None, OptionalHost, Live;
    cluster_announce_hostname: Option<String> = None, OptionalHost, Live;
    cluster_announce_port: u16 = 0, Number(0, 65535), Live;
    cluster_announce_tls_port: u16 = 0, Number(0, 65535), Live;
    cluster_announce_bus_port: u16 = 0, Number(0, 65535), Live;
    cluster_preferred_endpoint_type: EndpointType = EndpointType::Ip, OneKeyword, Live;
}
