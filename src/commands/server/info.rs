//! The handler for `INFO`, which reports the server's state and statistics as text.
//!
//! The text is made of sections, each with a `# Heading` line and then `name:value` lines.
//! [`SECTIONS`] lists them, and one function in this file writes each. Field names are Redis's or
//! Valkey's wherever those have the field, so that existing monitoring tools work.

use std::fmt::{Display, Write};

use super::memory::MemoryOverhead;
use crate::clients::acl::DenialReason;
use crate::clients::{Role, Topic};
use crate::commands::common::{Outcome, Words, is};
use crate::commands::dispatch::Context;
use crate::engine::runtime::copy_on_write;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::formats::text::human_size;
use crate::instance::{Instance, Paused};
use crate::persistence::{LoadProgress, SnapshotPurpose};
use crate::replication::PrimaryLink;
use crate::system::clock::Monotonic;

/// A function that writes the fields of one section.
type SectionWriter = fn(&Context<'_>, &mut InfoText);

/// The heading and the writer of each section, in the order of the reply.
const SECTIONS: [(&str, SectionWriter); 15] = [
    ("Server", server),
    ("TLS", tls),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", persistence),
    ("Stats", stats),
    ("Replication", replication),
    ("CPU", cpu),
    ("Modules", |_, _| {}),
    ("Commandstats", command_stats),
    ("Errorstats", error_stats),
    ("Latencystats", latency_stats),
    ("Cluster", |context, out| {
        out.flag("cluster_enabled", context.instance.config().cluster_enabled)
    }),
    ("Keyspace", keyspace),
    ("Keysizes", key_sizes),
];
/// The sections that `INFO` leaves out unless the request names them or asks for all sections.
const ONLY_ON_REQUEST: [&str; 3] = ["Commandstats", "Latencystats", "Keysizes"];

/// `INFO [section ...]`: replies with the named sections, or with the default ones. `all` and
/// `everything` name every section, and `default` the default ones. Unknown names are ignored.
pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let asks_for = |name: &str| words[1..].iter().any(|word| is(word, name));
    let all = asks_for("all") || asks_for("everything");
    let default = words.len() == 1 || asks_for("default");
    let mut out = InfoText(String::new());
    for (heading, section) in SECTIONS {
        if all || asks_for(heading) || (default && !ONLY_ON_REQUEST.contains(&heading)) {
            let gap = if out.0.is_empty() { "" } else { "\r\n" };
            let _ = write!(out.0, "{gap}# {heading}\r\n");
            section(context, &mut out);
        }
    }
    context.reply.verbatim(out.0);
    Ok(())
}

/// The text of an `INFO` reply, with methods that append `name:value` lines to it.
struct InfoText(String);

impl InfoText {
    /// Appends one field. Control characters in the value become spaces, so that a path or an error
    /// message cannot start a line of its own.
    fn add(&mut self, name: impl Display, value: impl Display) {
        let _ = write!(self.0, "{name}:{}\r\n", value.to_string().replace(char::is_control, " "));
    }

    /// Appends a field whose value is 1 or 0.
    fn flag(&mut self, name: &str, value: bool) {
        self.add(name, u8::from(value));
    }

    /// Appends a duration in seconds. `None` stands for an event that has not happened, and is
    /// written as -1.
    fn seconds(&mut self, name: &str, seconds: Option<u64>) {
        self.add(name, seconds.map_or(-1, |seconds| seconds as i64));
    }

    /// Appends `part` as a percentage of `whole`, with two decimals and a `%` sign.
    fn percentage(&mut self, name: &str, part: usize, whole: usize) {
        self.add(name, format_args!("{:.2}%", part as f64 * 100.0 / whole.max(1) as f64));
    }

    /// Appends two fields: `name` in bytes, and `name_human` with a unit such as `K` or `M`.
    fn size(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        self.add(format_args!("{name}_human"), human_size(bytes));
    }
}

fn server(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let system = rustix::system::uname();
    let uptime = instance.monotonic_now().since(instance.run_info().started) / 1000;
    let config = instance.config();
    out.add("redis_version", crate::REDIS_VERSION);
    out.add("setd_version", crate::VERSION);
    out.add("redis_mode", config.mode());
    out.add(
        "os",
        [system.sysname(), system.release(), system.machine()]
            .map(|part| part.to_string_lossy())
            .join(" "),
    );
    out.add("arch_bits", usize::BITS);
    out.add("process_id", std::process::id());
    out.add("run_id", &instance.run_info().run_id);
    out.add("tcp_port", config.main_port());
    out.add("server_time_usec", instance.clock().microseconds());
    out.add("uptime_in_seconds", uptime);
    out.add("uptime_in_days", uptime / 86_400);
    out.flag("io_threads_active", config.io_threads > 1);
    out.add("executable", std::env::current_exe().unwrap_or_default().display());
    out.add("config_file", config.file.clone().unwrap_or_default().display());
    if let Some(milliseconds) = instance.shutdown().time_left(config, instance.monotonic_now()) {
        out.add("shutdown_in_milliseconds", milliseconds);
    }
}

/// Writes the serial number and remaining lifetime of each certificate, under Valkey's field names.
/// The fields of a certificate that is not in use are left out, because a lifetime of 0 would set
/// off alerts about its expiry.
fn tls(context: &Context<'_>, out: &mut InfoText) {
    let tls = &context.instance.tls;
    let unix_seconds = context.instance.clock().microseconds() / 1_000_000;
    for (kind, certificate) in [
        ("server", tls.server_chain.first()),
        ("client", tls.client_chain.first()),
        ("ca", tls.first_authority_to_expire()),
    ] {
        let Some(certificate) = certificate else { continue };
        out.add(format_args!("tls_{kind}_cert_serial"), &certificate.serial);
        let seconds_left = (certificate.expiry() - unix_seconds).max(0);
        out.add(format_args!("tls_{kind}_cert_expires_in_seconds"), seconds_left);
    }
}

fn clients(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let clients = || instance.clients().iter_except_closing_now();
    out.add("connected_clients", clients().filter(|client| client.role != Role::Replica).count());
    out.add("maxclients", instance.config().maxclients);
    out.add(
        "client_recent_max_input_buffer",
        clients().map(|client| client.buffered_input).max().unwrap_or(0),
    );
    out.add(
        "client_recent_max_output_buffer",
        clients().map(|client| client.output_buffer.len()).max().unwrap_or(0),
    );
    out.add("blocked_clients", clients().filter(|client| client.is_blocked()).count());
    out.add("tracking_clients", instance.listeners().tracking.client_count());
    out.add("pubsub_clients", clients().filter(|client| client.is_subscriber()).count());
    out.add("watching_clients", instance.listeners().watches.client_count());
    out.add("total_watched_keys", instance.listeners().watches.key_count());
    let paused = match instance.pauses().in_force() {
        Paused::Nothing => "none",
        Paused::Writes => "write",
        Paused::Everything => "all",
    };
    out.add("paused_actions", paused);
    out.add(
        "paused_timeout_milliseconds",
        instance.pauses().time_left(instance.monotonic_now()).unwrap_or(0),
    );
}

fn memory(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let used = memory::used();
    let overhead = MemoryOverhead::of(instance);
    out.size("used_memory", used);
    if let Some(resident) = memory::resident().map(|resident| resident.total) {
        out.size("used_memory_rss", resident);
        out.add("mem_fragmentation_ratio", format_args!("{:.2}", resident as f64 / used as f64));
        out.add("mem_fragmentation_bytes", resident as i64 - used as i64);
    }
    let peak = instance.stats.peak_memory.max(memory::peak());
    out.size("used_memory_peak", peak);
    out.percentage("used_memory_peak_perc", used, peak.max(used));
    out.add("used_memory_overhead", overhead.total());
    out.add("used_memory_startup", overhead.at_start);
    let dataset = used.saturating_sub(overhead.total());
    out.add("used_memory_dataset", dataset);
    let since_start = used.saturating_sub(overhead.at_start);
    out.percentage("used_memory_dataset_perc", dataset, since_start);
    if let Some(physical) = crate::system::machine::physical() {
        out.size("total_system_memory", physical);
    }
    out.size("used_memory_lua", overhead.interpreter);
    out.add("used_memory_vm_eval", overhead.interpreter);
    out.size("used_memory_vm_total", overhead.interpreter);
    out.add("used_memory_scripts_eval", overhead.scripts);
    out.size("used_memory_scripts", overhead.scripts);
    out.add("number_of_cached_scripts", instance.scripts.cached());
    out.size("maxmemory", instance.config().maxmemory);
    out.add("maxmemory_policy", instance.config().maxmemory_policy.name());
    out.add("mem_not_counted_for_evict", instance.memory_gauge().exempt());
    out.add("mem_replication_backlog", overhead.backlog);
    out.add("mem_total_replication_buffers", overhead.backlog + overhead.replicas);
    out.add("mem_clients_slaves", overhead.replicas);
    out.add("mem_clients_normal", overhead.clients);
    // Jobs are long commands that run on worker threads.
    out.add("mem_jobs", overhead.jobs);
    // These are sets that no key holds any more, but that a job or a reply is still reading.
    out.add("mem_sets_without_key", copy_on_write::detached_memory());
    out.add("mem_aof_buffer", overhead.aof_buffer);
    out.add("mem_allocator", "mimalloc");
    out.add("active_defrag_running", u8::from(instance.defragmenter().is_compacting()));
    out.add("lazyfree_pending_objects", disposal::pending());
    out.add("lazyfreed_objects", disposal::freed());
}

fn persistence(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let state = instance.persistence();
    out.flag("loading", instance.loading().is_some());
    if let Some(loading) = instance.loading() {
        out.add("loading_start_time", loading.start_time() / 1000);
        load_progress(&state.load_progress, instance.monotonic_now().since(loading.began()), out);
    }
    out.flag("async_loading", instance.replication().is_loading());
    // Both are running counts of changes: the present one, and the one at the last save.
    out.add(
        "rdb_changes_since_last_save",
        instance.keyspace().journal.change_count() - state.saved_dirty,
    );
    out.add("rdb_last_save_time", state.last_save / 1000);
    let saving = seconds_running(instance, SnapshotPurpose::Save);
    out.flag("rdb_bgsave_in_progress", saving.is_some());
    out.add("rdb_last_bgsave_status", ok_or_err(state.saves.error.is_some()));
    out.seconds("rdb_last_bgsave_time_sec", state.saves.last_seconds);
    out.seconds("rdb_current_bgsave_time_sec", saving);
    out.add("rdb_saves", state.saves.completed);
    out.flag("aof_enabled", state.aof.is_some());
    // An AOF that has just been turned on needs a rewrite to write its base file.
    let awaits_base = state.aof.as_ref().is_some_and(|aof| !aof.is_complete())
        && !state.is_running(SnapshotPurpose::Rewrite);
    out.flag("aof_rewrite_scheduled", state.rewrites.scheduled || awaits_base);
    let rewriting = seconds_running(instance, SnapshotPurpose::Rewrite);
    out.flag("aof_rewrite_in_progress", rewriting.is_some());
    out.add("aof_last_bgrewrite_status", ok_or_err(state.rewrites.error.is_some()));
    out.seconds("aof_last_rewrite_time_sec", state.rewrites.last_seconds);
    out.seconds("aof_current_rewrite_time_sec", rewriting);
    out.add("aof_rewrites", state.rewrites.completed);
    out.add(
        "aof_last_write_status",
        ok_or_err(state.aof.as_ref().is_some_and(|aof| aof.fault().is_some())),
    );
    if let Some(aof) = &state.aof {
        out.add("aof_current_size", aof.size());
        out.add("aof_base_size", aof.base_size);
    }
}

fn ok_or_err(failed: bool) -> &'static str {
    if failed { "err" } else { "ok" }
}

/// Returns for how many seconds the forked child process has been running, or `None` unless one is
/// running for this `purpose`.
fn seconds_running(instance: &Instance, purpose: SnapshotPurpose) -> Option<u64> {
    let (running, started) = instance.persistence().running()?;
    (running == purpose).then_some(instance.monotonic_now().since(started) / 1000)
}

/// Writes the `loading_*` fields, which show how far the load of the data has come.
fn load_progress(load_progress: &LoadProgress, elapsed_ms: u64, out: &mut InfoText) {
    let loaded = load_progress.loaded();
    let total = load_progress.total();
    let seconds = elapsed_ms as f64 / 1000.0;
    // As in Redis, the estimate is 1 second until some bytes have been loaded.
    let seconds_left =
        if loaded == 0 { 1.0 } else { seconds * (total - loaded) as f64 / loaded as f64 };
    out.add("loading_total_bytes", total);
    // setd's RDB files do not record how much memory the server that wrote them used.
    out.add("loading_rdb_used_mem", 0);
    out.add("loading_loaded_bytes", loaded);
    out.add(
        "loading_loaded_perc",
        format_args!("{:.2}", loaded as f64 * 100.0 / total.max(1) as f64),
    );
    out.add("loading_eta_seconds", seconds_left as u64);
}

fn stats(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let stats = &instance.stats;
    let counters = &instance.keyspace().counters;
    let [commands, input, output] = stats.rates.per_second;
    out.add("total_connections_received", stats.totals.connections);
    out.add("total_commands_processed", stats.total_commands());
    out.add("instantaneous_ops_per_sec", commands);
    out.add("total_net_input_bytes", stats.totals.input_bytes);
    out.add("total_net_output_bytes", stats.totals.output_bytes);
    out.add("instantaneous_input_kbps", format_args!("{:.2}", input as f64 / 1024.0));
    out.add("instantaneous_output_kbps", format_args!("{:.2}", output as f64 / 1024.0));
    out.add("rejected_connections", stats.totals.rejected_connections);
    out.add("sync_full", stats.totals.full_syncs);
    out.add("sync_partial_ok", stats.totals.partial_syncs);
    out.add("sync_partial_err", stats.totals.refused_partial_syncs);
    out.add("expired_keys", counters.expired_keys);
    out.add("expired_subkeys", counters.expired_members);
    out.add("active_defrag_passes", instance.stats.totals.defrag_passes);
    out.add("evicted_keys", counters.evicted_keys);
    out.add("evicted_clients", stats.totals.evicted_clients);
    out.add("keyspace_hits", counters.hits);
    out.add("keyspace_misses", counters.misses);
    out.add(
        "pubsub_channels",
        instance.listeners().subscriptions.subscribers(Topic::Channel).len(),
    );
    out.add(
        "pubsub_patterns",
        instance.listeners().subscriptions.subscribers(Topic::Pattern).len(),
    );
    let shard_channels = instance.listeners().subscriptions.subscribers(Topic::ShardChannel);
    out.add("pubsubshard_channels", shard_channels.len());
    out.add("latest_fork_usec", instance.persistence().last_fork.as_micros());
    out.add("total_forks", instance.persistence().forks);
    out.add("tracking_total_keys", instance.listeners().tracking.key_count());
    out.add("tracking_total_prefixes", instance.listeners().tracking.prefix_count());
    out.add("total_error_replies", stats.totals.errors);
    // The names are in the order of `DenialReason`, which indexes the counts.
    for (kind, count) in ["auth", "cmd", "key", "channel"].into_iter().zip(stats.totals.denials) {
        out.add(format_args!("acl_access_denied_{kind}"), count);
    }
    out.add("acl_access_denied_db", stats.totals.denials[DenialReason::Database as usize]);
    let jobs = instance.jobs();
    out.add("jobs_running", jobs.running_count());
    out.add("jobs_waiting_clients", jobs.waiting_count());
    out.add("total_jobs", jobs.totals.started);
    // An outdated job is one whose result was dropped because its sets changed while it ran.
    out.add("total_jobs_outdated", jobs.totals.outdated);
    // A worker copies a set when a command waits to write to it while others still read it.
    out.add("total_copies_for_writers", jobs.totals.copies);
}

fn replication(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    let state = instance.replication();
    let config = instance.config();
    out.add("role", if state.is_replica() { "slave" } else { "master" });
    if let Some(link) = state.link() {
        link_to_primary(instance, link, out);
    }
    out.add("connected_slaves", state.replicas().len());
    if config.min_replicas_to_write > 0 && config.min_replicas_max_lag > 0 {
        out.add("min_slaves_good_slaves", state.good_replicas(config, instance.monotonic_now()));
    }
    for (number, replica) in state.replicas().iter().enumerate() {
        let client = &instance.clients()[replica.client];
        let host = client.replica_host();
        let port = client.replica_options().port;
        let lag = instance.monotonic_now().since(replica.last_heard) / 1000;
        let progress =
            format!("state={},offset={},lag={lag}", replica.state(), replica.acknowledged);
        out.add(format_args!("slave{number}"), format_args!("ip={host},port={port},{progress}"));
    }
    let stream = state.stream();
    let backlog_len = stream.backlog().map(|backlog| backlog.len() as u64);
    out.add("master_failover_state", instance.replication().failover().state_name());
    out.add("master_replid", &stream.id);
    out.add(
        "master_replid2",
        // The replication ID from before the last change of ID, or zeros if there is none.
        stream.previous.as_ref().map_or("0".repeat(40), |(id, _)| id.clone()),
    );
    out.add("master_repl_offset", stream.offset);
    out.add("second_repl_offset", stream.previous.as_ref().map_or(-1, |(_, end)| *end as i64 + 1));
    out.flag("repl_backlog_active", backlog_len.is_some());
    out.add("repl_backlog_size", config.repl_backlog_size);
    out.add(
        "repl_backlog_first_byte_offset",
        backlog_len.map_or(0, |backlog_len| stream.offset - backlog_len + 1),
    );
    out.add("repl_backlog_histlen", backlog_len.unwrap_or(0));
}

/// Writes the fields that only a replica has, which describe its link to its primary.
fn link_to_primary(instance: &Instance, link: &PrimaryLink, out: &mut InfoText) {
    let seconds_since =
        |then: Option<Monotonic>| then.map(|then| instance.monotonic_now().since(then) / 1000);
    let client = if link.is_up() { link.client().map(|id| &instance.clients()[id]) } else { None };
    let offset = instance.replication().applied_offset();
    out.add("master_host", &link.address.host);
    out.add("master_port", link.address.port);
    out.add("master_link_status", if link.is_up() { "up" } else { "down" });
    out.seconds(
        "master_last_io_seconds_ago",
        seconds_since(client.map(|client| client.last_active)),
    );
    out.flag("master_sync_in_progress", link.is_syncing());
    out.add(
        "slave_read_repl_offset",
        offset + client.map_or(0, |client| client.buffered_input as u64),
    );
    out.add("slave_repl_offset", offset);
    if !link.is_up() {
        out.seconds("master_link_down_since_seconds", seconds_since(link.down_since));
    }
    let is_starting = instance.loading().is_some();
    let priority =
        instance.replication().priority(is_starting, instance.persistence(), instance.config());
    out.add("slave_priority", priority);
    out.flag("slave_read_only", true);
    out.flag("replica_announced", instance.config().replica_announced);
    // The copy is partial if the primary has data other than sets, which setd skips.
    out.flag("replica_partial_copy", instance.replication().is_partial());
    out.add("replica_skipped_keys", link.skipped_keys);
    out.add("replica_skipped_commands", link.skipped_commands);
    if let Some(error) = &link.last_error {
        // Client libraries parse a value that contains these characters as a list of subfields.
        out.add("master_link_last_error", error.replace([',', '=', ':'], " "));
    }
}

fn cpu(_: &Context<'_>, out: &mut InfoText) {
    let names =
        ["used_cpu_user", "used_cpu_sys", "used_cpu_user_children", "used_cpu_sys_children"];
    add_cpu_times(out, "/proc/self/stat", &names);
    // INFO runs on the main thread, so the calling thread's times are the main thread's.
    let names = ["used_cpu_user_main_thread", "used_cpu_sys_main_thread"];
    add_cpu_times(out, "/proc/thread-self/stat", &names);
}

/// Appends CPU times in seconds from a `stat` file of `/proc`. `names` labels the times in the
/// file's order: user, system, children's user, children's system. Appends nothing if the file
/// cannot be read.
fn add_cpu_times(out: &mut InfoText, stat_file: &str, names: &[&str]) {
    // The times start at the 14th field, and are in clock ticks. The second field is the program's
    // name in parentheses, which may contain spaces, so fields are counted from its end.
    let stat = std::fs::read_to_string(stat_file).unwrap_or_default();
    let after_name = stat.rsplit(") ").next().unwrap_or_default();
    let times = after_name.split(' ').skip(11).map_while(|field| field.parse::<f64>().ok());
    let ticks_per_second = rustix::param::clock_ticks_per_second() as f64;
    for (name, ticks) in names.iter().zip(times) {
        out.add(name, format_args!("{:.6}", ticks / ticks_per_second));
    }
}

fn command_stats(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    for (command, stats) in context.table.all().iter().zip(instance.stats.commands.iter()) {
        let calls = stats.calls;
        let rejected = stats.rejected;
        let failed = stats.failed;
        let total = stats.time.as_micros();
        let per_call = stats.time.as_secs_f64() * 1e6 / calls.max(1) as f64;
        if calls + rejected > 0 {
            out.add(
                format_args!("cmdstat_{}", command.name),
                format_args!("calls={calls},usec={total},usec_per_call={per_call:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

fn latency_stats(context: &Context<'_>, out: &mut InfoText) {
    let config = context.instance.config();
    let percentiles = &config.latency_tracking_info_percentiles;
    if !config.latency_tracking || percentiles.is_empty() {
        return;
    }
    for (command, stats) in context.table.all().iter().zip(context.instance.stats.commands.iter()) {
        let field = |&percent: &f64| {
            format!("p{percent}={:.3}", stats.histogram.percentile(percent) as f64 / 1000.0)
        };
        if stats.histogram.calls() > 0 {
            let fields: Vec<_> = percentiles.iter().map(field).collect();
            out.add(format_args!("latency_percentiles_usec_{}", command.name), fields.join(","));
        }
    }
}

fn error_stats(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    for (code, count) in &instance.stats.errors_by_code {
        out.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(context: &Context<'_>, out: &mut InfoText) {
    let instance = &*context.instance;
    for (db, database) in instance
        .keyspace()
        .databases()
        .iter()
        .enumerate()
        .filter(|(_, database)| !database.is_empty())
    {
        let keys = database.len();
        let expires = database.expiry_count();
        let subexpiry = database.sets_with_member_ttls();
        let mean_ttl =
            database.mean_expiry().map_or(0, |mean| mean.saturating_sub(instance.now()).max(0));
        out.add(
            format_args!("db{db}"),
            format_args!("keys={keys},expires={expires},avg_ttl={mean_ttl},subexpiry={subexpiry}"),
        );
    }
}

/// Writes a histogram of set sizes for each database that has keys. The buckets are powers of two:
/// `2K=5` means that five sets have at least 2,048 members and fewer than 4,096.
fn key_sizes(context: &Context<'_>, out: &mut InfoText) {
    let field = |(log2_size, sets): (usize, usize)| {
        let unit = ["", "K", "M", "G", "T", "P", "E"][log2_size / 10];
        format!("{}{unit}={sets}", 1 << (log2_size % 10))
    };
    for (db, database) in context.instance.keyspace().databases().iter().enumerate() {
        if !database.is_empty() {
            let fields: Vec<_> = database.sizes().iter().map(field).collect();
            out.add(format_args!("db{db}_distrib_sets_items"), fields.join(","));
        }
    }
}
