//! The RDB format. `scripts/make-rdb-fixtures` makes the real servers' fixtures.

#[path = "rdb/damage.rs"]
mod damage;
#[path = "rdb/reading.rs"]
mod reading;
#[path = "rdb/support.rs"]
mod support;
#[path = "rdb/writing.rs"]
mod writing;
