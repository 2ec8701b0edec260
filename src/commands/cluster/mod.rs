//! Commands for cluster clients, to which setd is one shard that has every slot.

mod shard;
pub mod specs;
