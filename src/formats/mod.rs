//! Formats.

pub mod rdb;
pub mod resp;
pub mod text;
