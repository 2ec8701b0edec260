//! The small parts of a server that have no folder of their own.
//!
//! Each file owns one piece of state behind private fields, or borrows a few other parts. None of
//! them knows `Instance`: they take what they need as arguments, and return decisions that
//! `Instance` carries out.
//!
//! | File | Contents |
//! |---|---|
//! | `accounts.rs` | Logins, and changes to ACL users that reach connected clients |
//! | `active_expiry.rs` | The scheduling of background expiry |
//! | `busy_script.rs` | A script that is suspended between slices of time |
//! | `client_limits.rs` | `maxmemory-clients` and idle timeouts |
//! | `defrag.rs` | Returning memory to the system, and active defragmentation |
//! | `loading.rs` | The load of the files at startup |
//! | `memory_pressure.rs` | `maxmemory`: what counts toward it, and the steps of eviction |
//! | `notifier.rs`, `keyspace_events.rs` | Pub/Sub, tracking, WATCH, MONITOR and keyspace notifications |
//! | `pauses.rs` | CLIENT PAUSE, and the pause of writes for a failover or a shutdown |
//! | `shutdown.rs` | The shutdown state machine and the final save |
//! | `storage.rs` | Saves, AOF rewrites and AOF writes, on the present data |
//! | `ticker.rs` | The timing of ticks |

pub mod accounts;
pub mod active_expiry;
pub mod busy_script;
pub mod client_limits;
pub mod defrag;
pub mod keyspace_events;
pub mod loading;
pub mod memory_pressure;
pub mod notifier;
pub mod pauses;
pub mod shutdown;
pub mod storage;
pub mod ticker;
