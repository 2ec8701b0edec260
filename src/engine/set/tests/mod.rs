//! Unit tests of sets, mostly against a `BTreeSet` as the model.

mod layouts;
mod loader_memory;
mod patterns;
