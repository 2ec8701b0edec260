//! Commands for cluster clients, to which setd is one shard that has every slot.

pub mod rows;
mod shard;
