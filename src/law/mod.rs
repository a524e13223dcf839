// SPDX-License-Identifier: GPL-2.0

//! The algorithms, free of kernel types: each reads a [`Connection`] and returns a decision.
//!
//! All arithmetic goes through [`units`], where it saturates, so nothing here can panic.

#![forbid(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used)]

pub mod adaptive;
pub mod algorithm;
pub mod classic;
pub mod connection;
pub mod contract;
pub mod distance;
pub mod estp;
pub mod gaimd;
pub mod growth;
pub mod info;
pub mod rap;
pub mod reno;
pub mod settings;
pub mod table;
pub mod units;

pub use connection::Connection;
pub use contract::Contract;
