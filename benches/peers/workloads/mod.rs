//! The benchmark's workloads, in groups that can be run alone, with the targets that they have to
//! reach.

mod algebra;
mod aof;
mod connections;
mod costs;
mod expiry;
mod expiry_load;
mod growth;
mod io_threads;
mod memory;
mod memory_release;
mod queries;
mod requests;
mod scripts;
mod small_sets;
mod soak;
mod stalls;
mod whole_sets;

use crate::bench::Bench;
use crate::data::Kind;
use crate::failure::Result;
use crate::row::Target::{Ahead, Reach};
use crate::shape::Shape;

const LARGE: usize = 1_000_000;
const NEEDS_DATA: &str = "needs --data";

pub struct Group {
    pub name: &'static str,
    pub summary: &'static str,
    pub run: fn(&mut Bench) -> Result,
}

const fn group(name: &'static str, summary: &'static str, run: fn(&mut Bench) -> Result) -> Group {
    Group { name, summary, run }
}

pub const GROUPS: &[Group] = &[
    group("requests-add", "SADD to one set, and over 1M keys", requests::add),
    group("requests-strings", "SISMEMBER and SPOP on strings", requests::strings),
    group(
        "requests-patterns",
        "SADD, SISMEMBER and SPOP on ids in text and on digests",
        requests::patterns,
    ),
    group("requests-integers", "SISMEMBER and SPOP on dense and sparse ids", requests::integers),
    group("requests-small", "SMEMBERS, SINTER and SUNION on sets of 20", small_sets::run),
    group("scripts", "EVALSHA of two commands, and EVAL of 300k", scripts::run),
    group("logging", "SADD under appendfsync everysec and always", aof::run),
    group("io-threads", "the main thread's CPU time beside an I/O thread", io_threads::run),
    group("algebra-dense", "two sets of 1M integers out of 10M", |bench| {
        algebra::pair(bench, Kind::Dense, LARGE, Reach(50.0, 300.0))
    }),
    group("algebra-int63", "two sets of 1M random 63-bit integers", |bench| {
        algebra::pair(bench, Kind::Random63, LARGE, Reach(5.0, 20.0))
    }),
    group("algebra-strings", "two sets of 1M 16-byte strings", |bench| {
        algebra::pair(bench, Kind::Strings, LARGE, Reach(2.5, 6.0))
    }),
    group("algebra-census", "all 190 pairs of the 20 largest sets of census1881", |bench| {
        algebra::real(bench, "census1881", Shape::Integer, Reach(30.0, 200.0))
    }),
    group("algebra-users", "two sets of 1M user:N out of 10M", |bench| {
        algebra::pair(bench, Kind::Users, LARGE, Reach(50.0, 300.0))
    }),
    group("algebra-prefixed", "the pairs of census1881, as user:N", |bench| {
        algebra::real(bench, "census1881", Kind::Users.shape(), Reach(30.0, 300.0))
    }),
    group("algebra-addresses", "two sets of 1M IPv4 addresses", |bench| {
        algebra::pair(bench, Kind::Addresses, LARGE, Reach(10.0, 30.0))
    }),
    group("algebra-tenants", "two sets of 400k ids behind 5k prefixes", |bench| {
        algebra::pair(bench, Kind::Tenants, 400_000, Ahead)
    }),
    group("algebra-wikileaks", "the pairs of wikileaks-noquotes", |bench| {
        algebra::real(bench, "wikileaks-noquotes", Shape::Integer, Ahead)
    }),
    group("algebra-int32", "two sets of 400k random 32-bit integers", |bench| {
        algebra::pair(bench, Kind::Random32, 400_000, Ahead)
    }),
    group("algebra-timestamps", "two sets of 400k timestamps", |bench| {
        algebra::pair(bench, Kind::Timestamps, 400_000, Ahead)
    }),
    group("algebra-uuids", "two sets of 400k UUIDs", |b| {
        algebra::pair(b, Kind::Uuids, 400_000, Ahead)
    }),
    group("algebra-urls", "two sets of 100k URLs", |b| {
        algebra::pair(b, Kind::Urls, 100_000, Ahead)
    }),
    group("algebra-fifty", "50 sets at once, of strings and of integers", algebra::fifty),
    group("algebra-mixed", "sets of different layouts against each other", algebra::mixed),
    group(
        "algebra-small",
        "pairs of sets of 100 short strings, user:N and UUIDs",
        algebra::small_strings,
    ),
    group("intsets", "SADD, SISMEMBER and algebra on intsets of 512", algebra::intsets),
    group("queries-dense", "a count over four sets of 1M ids, against STOREs", |bench| {
        queries::four_keys(bench, Kind::Dense, Reach(100.0, 1000.0))
    }),
    group("queries-strings", "the same on 16-byte strings", |bench| {
        queries::four_keys(bench, Kind::Strings, Ahead)
    }),
    group("queries-page", "a page from an intersection of 10M ids", queries::page),
    group("queries-few", "100 ids within unions of growing size", queries::few_against_many),
    group("queries-facets", "one set of census1881 over the others", queries::facets),
    group("smembers-del", "SMEMBERS and DEL of 1M strings", whole_sets::read_and_delete),
    group("save-restart", "SAVE, and a restart on that snapshot", whole_sets::save_and_restart),
    group("memory-large", "one large set of each kind of member", memory::large),
    group("memory-real", "all of census1881 and of wikileaks-noquotes", memory::real),
    group("memory-small", "many small sets", memory::small),
    group("growth-set-bgsave", "10M strings: growing, against 100, BGSAVE", growth::set),
    group("growth-keyspace", "the keyspace growing to 10M keys", growth::keyspace),
    group("connections", "10,000 connections, idle and beside a flood", connections::run),
    group("stalls-strings", "others' waits beside long commands on 10M strings", |bench| {
        stalls::waits(bench, Kind::Strings)
    }),
    group("stalls-ids", "the same on 10M ids", |bench| stalls::waits(bench, Kind::Dense)),
    group("stalls-workers", "algebra on 10M strings, on two cores and on one", stalls::two_workers),
    group("stalls-readers", "30 clients that ask for 5M ids and do not read", stalls::idle_readers),
    group("expiry", "1M expiring members: memory, and others' latency", expiry::run),
    group("expiry-load", "a flood, a mass expiry, small keys, a replica", expiry_load::run),
    group("costs", "SDIFFCARD, a repeated operand, SORT with LIMIT", costs::run),
    group("reclaiming", "memory after evicting, deleting and flushing", memory_release::run),
    group("soak", "memory under churn, with --soak-seconds", soak::run),
];
