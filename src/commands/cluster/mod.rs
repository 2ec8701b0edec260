//! The commands that Redis Cluster clients send. With `cluster-enabled`, setd presents itself as a
//! cluster of one shard (a primary and its replicas) that owns every hash slot.
//!
//! `shard` has the handlers, and `specs` their entries in the command table. This folder may use
//! `commands::dispatch`, `commands::common`, `instance` and the layers below `instance`.

mod shard;
pub mod specs;
