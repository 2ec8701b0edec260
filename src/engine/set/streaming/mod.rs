//! The streaming *kernel* (an algorithm that combines sets): a vectorised, pipelined evaluator for
//! any [`Expression`](crate::engine::expression::Expression).
//!
//! It builds no set between the operands and the result. Instead it *scans* the smallest operands a
//! batch at a time, and *filters* each batch by the other operands. So it can stop as soon as it
//! has enough members, or when its [`Budget`] runs out. The planner decides when this kernel is
//! used.
//!
//! All possible members are first divided into *partitions*: the integers, the numbers of each form
//! (fixed text around a number, as in `user:N`), and a hash table for all other strings. The
//! expression is evaluated in each partition by itself.
//!
//! | File | Job |
//! |---|---|
//! | `partitions` | Divides the members into partitions |
//! | `operands` | Gives each operand's part of a partition |
//! | `unpartitioned` | Members that an operand does not store in their partition's layout |
//! | `plan` | The expression within one partition, with its smallest operands first |
//! | `numbers`, `stream` | Scan a partition of numbers |
//! | `entries` | Scans the hash table partition |
//! | `filtering`, `counter` | Filter a batch by the other operands |
//! | `materialization` | Decides when to build an operand that is slow to look up |
//! | `answers`, `pages`, `series_order` | Count, build or list the result |
//! | `facet_base` | Prepares a result for being counted against many other sets |
//! | `budget` | Meters the work |

mod answers;
mod budget;
mod counter;
mod entries;
mod facet_base;
mod filtering;
mod materialization;
mod numbers;
mod operands;
mod pages;
mod partitions;
mod plan;
mod series_order;
mod stream;
mod unpartitioned;

pub use budget::{Budget, Exhausted};
pub use facet_base::FacetBase;
pub use operands::{Operand, StreamingQuery};
pub use pages::PageRequest;
pub use unpartitioned::MemberList;
