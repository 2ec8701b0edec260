//! The set engine.

pub mod counted_tree;
pub mod expiry;
pub mod expression;
pub mod planner;
pub mod runtime;
pub mod set;
pub mod table;
