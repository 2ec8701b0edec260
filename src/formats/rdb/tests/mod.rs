//! Tests of the RDB format. `scripts/make-rdb-fixtures` has real servers write the files in
//! `tests/fixtures` that they read.

mod damage;
mod reading;
mod support;
mod writing;
