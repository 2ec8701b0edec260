//! The RDB format. `scripts/make-rdb-fixtures` makes the real servers' fixtures.

mod damage;
mod reading;
mod support;
mod writing;
