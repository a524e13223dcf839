//! The operator's tool for ESTP. This library exists for its tests, and is no stable interface.

#![forbid(unsafe_code)]

mod cli;
mod generate;
pub mod output;
pub mod probe;

pub use cli::Cli;
