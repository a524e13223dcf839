//! The operator's tool for ESTP. This library exists for its tests, and is no stable interface.
//!
//! Each module imports only those after it in this list: `commands`, `probe`, `measure`, `routing`,
//! `kernel`, `contract`, `devices`, `output`.

#![forbid(unsafe_code)]

mod commands;
pub mod contract;
mod devices;
pub mod kernel;
mod measure;
pub mod output;
pub mod probe;
mod routing;

pub use commands::Cli;
