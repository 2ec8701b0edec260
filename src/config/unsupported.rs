//! The directives of Redis and Valkey that setd does not have. Most are ignored, so that an
//! existing redis.conf works. A few are refused, because ignoring them would silently drop
//! something that the operator relies on, such as a restriction of ciphers.

use crate::formats::text::Glob;

/// The names and glob patterns of directives that have no meaning in setd, and are safe to ignore.
const IGNORED: &str = "
    active-defrag-* active-expire-effort activedefrag activerehashing always-show-logo
    aof-disable-auto-gc aof-load-broken aof-load-broken-max-size aof-load-corrupt-tail-max-size
    aof-rewrite-cpulist aof-rewrite-incremental-fsync aof-timestamp-enabled aof-use-rdb-preamble
    aof_rewrite_cpulist availability-zone bf-* bgsave-cpulist bgsave_cpulist bind-source-addr
    bio-cpulist bio_cpulist cf-* cluster-* commandlog-* crash-log-enabled crash-memcheck-enabled
    daemonize debug-context disable-thp dual-channel-replication-enabled dynamic-hz
    enable-debug-assert enable-debug-command enable-module-command enable-protected-configs
    events-per-io-thread extended-redis-compatibility hash-max-* hash-seed hide-user-data-from-log
    hll-sparse-max-bytes hz ignore-warnings import-mode io-threads-always-active io-threads-do-reads
    jemalloc-bg-thread key-load-delay lazyexpire-nested-arbitrary-keys lazyfree-*
    list-compress-depth list-max-* loading-process-events-interval-bytes loadmodule locale-collate
    log-format log-timestamp-format lookahead lua-enable-deprecated-api lua-enable-insecure-api
    lua-replicate-commands max-new-connections-per-cycle max-new-tls-connections-per-cycle
    maxmemory-eviction-tenacity min-io-threads-avoid-copy-reply min-string-size-avoid-copy-reply
    min-string-size-avoid-copy-reply-threaded mptcp no-appendfsync-on-rewrite oom-score-adj
    oom-score-adj-values prefetch-batch-max-size proc-title-template propagation-error-behavior
    rdb-del-sync-files rdb-key-save-delay rdb-save-incremental-fsync rdb-version-check rdbchecksum
    rdbcompression rdma-* repl-disable-tcp-nodelay repl-diskless-* repl-mptcp repl-rdb-channel
    replica-full-sync-buffer-limit replica-ignore-disk-write-errors replica-ignore-maxmemory
    replica-lazy-flush sanitize-dump-payload search-* server-cpulist server_cpulist set-proc-title
    slave-ignore-maxmemory slave-lazy-flush slot-migration-* socket-mark-id stream-* syslog-*
    tls-cluster tls-dh-params-file tls-prefer-server-ciphers tls-session-* ts-* use-exit-on-panic
    vset-* watchdog-period zset-max-*";

/// A directive that must not be ignored, since the operator relies on it.
pub(super) struct RefusedDirective {
    name: &'static str,
    /// The value, if any, with which the directive asks for nothing, and so can be ignored after
    /// all.
    harmless: Option<&'static str>,
    /// The explanation for the error message.
    pub reason: &'static str,
}

impl RefusedDirective {
    pub fn is_harmless_with(&self, value: &[u8]) -> bool {
        self.harmless.is_some_and(|harmless| value.eq_ignore_ascii_case(harmless.as_bytes()))
    }
}

const NO_CIPHERS: &str = "setd's cipher suites are fixed; tls-protocols chooses the versions";
const NO_PASSPHRASE: &str = "setd reads only keys without a passphrase";

const fn refuse(
    name: &'static str,
    harmless: Option<&'static str>,
    reason: &'static str,
) -> RefusedDirective {
    RefusedDirective { name, harmless, reason }
}

const REFUSED: &[RefusedDirective] = &[
    refuse("tls-auth-clients-user", Some("off"), "a certificate logs nobody in; use AUTH"),
    refuse("sentinel", None, "setd is no Sentinel; run redis-sentinel beside it"),
    refuse("tls-ciphers", Some(""), NO_CIPHERS),
    refuse("tls-ciphersuites", Some(""), NO_CIPHERS),
    refuse("tls-key-file-pass", Some(""), NO_PASSPHRASE),
    refuse("tls-client-key-file-pass", Some(""), NO_PASSPHRASE),
    refuse("unixsocketgroup", Some(""), "the socket takes the group of setd or of a setgid folder"),
];

/// The unsupported directives whose values are secret, and so must be kept out of logs.
pub(super) const SECRETS: [&str; 3] =
    ["tls-key-file-pass", "tls-client-key-file-pass", "hash-seed"];

/// What setd does with a directive that it knows of but does not have.
pub(super) enum Unsupported {
    Ignored,
    Refused(&'static RefusedDirective),
}

impl Unsupported {
    /// Looks up a lower-case name. Returns `None` if it is in neither list.
    pub fn find(name: &[u8]) -> Option<Self> {
        if let Some(refusal) = REFUSED.iter().find(|refusal| refusal.name.as_bytes() == name) {
            return Some(Self::Refused(refusal));
        }
        let is_ignored = name.iter().all(is_name_byte)
            && IGNORED.split_whitespace().any(|pattern| Glob(pattern.as_bytes()).matches(name));
        is_ignored.then_some(Self::Ignored)
    }

    /// Returns all names and patterns in both lists.
    pub fn names() -> impl Iterator<Item = &'static str> {
        REFUSED.iter().map(|refusal| refusal.name).chain(IGNORED.split_whitespace())
    }
}

/// Returns whether `byte` can be part of a directive's name.
pub(super) fn is_name_byte(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_')
}
