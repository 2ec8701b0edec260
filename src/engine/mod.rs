//! The set engine: sets, their members' expiry times, and algebra on them.
//!
//! The engine knows nothing of the server: no clients, keys, protocol, files or clock. It uses
//! nothing else in this crate. Within it, a folder may use only those below it in this table. A
//! *kernel* is a low-level algorithm that combines sets.
//!
//! | Folder | Owns |
//! |---|---|
//! | [`planner`] | The choice of a kernel for each query, the cost model, and the correction for expired members |
//! | [`expiry`] | Members' expiry times, and a view of a set without its expired members |
//! | [`set`] | Redis's encodings, the layouts behind them, and the kernels for algebra |
//! | [`expression`] | The syntax tree of set expressions, and its parser |
//! | [`table`], [`counted_tree`] | The hash table and the order-statistic B-tree |
//! | [`runtime`] | Allocation, copy-on-write, threads, vector instructions, and the unit of cost |

pub mod counted_tree;
pub mod expiry;
pub mod expression;
pub mod planner;
pub mod runtime;
pub mod set;
pub mod table;

#[cfg(test)]
mod test_support;
