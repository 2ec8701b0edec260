//! Works an [`Expression`](crate::engine::expression::Expression) out without building what lies between its
//! operands and its result.
//!
//! ```text
//! homes     divides the members: integers, the numbers of each series, and a table for the others
//! operands  gives each operand's part of a home, or its loose members, which lie elsewhere
//! plan      is the expression in one home, with its smallest operands first
//! numbers, entries   walk the smallest operands a batch at a time
//! sifting   narrows each batch down by all the others
//! answers, pages     count, build or list what is left, and end the walk when they have enough
//! ```

mod answers;
mod basis;
mod budget;
mod counter;
mod entries;
mod homes;
mod loose;
mod numbers;
mod operands;
mod pages;
mod plan;
mod rent;
mod series_order;
mod sifting;
mod stream;

pub use basis::FacetBase;
pub use budget::{Budget, Exhausted};
pub use loose::MemberList;
pub use operands::{Operand, StreamingQuery};
pub use pages::PageRequest;
