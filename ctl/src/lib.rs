//! The operator's tool for ESTP. This library exists for its tests, and is no stable interface.

#![forbid(unsafe_code)]

mod apply;
mod cli;
pub mod contract;
mod doctor;
mod flows;
mod generate;
pub mod kernel;
mod measure;
pub mod output;
pub mod probe;
mod routes;
mod routing;
mod status;

pub use cli::Cli;
