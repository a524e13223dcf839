//! Contracts as people state them: in words, in a file, and in JSON.

pub mod file;
mod spec;
mod stated;
pub mod terms;

pub use spec::{check, Contracts, Spec};
pub use stated::Stated;
