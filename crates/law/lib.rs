// SPDX-License-Identifier: GPL-2.0

//! The very source that the module runs, as a crate for tests and tools.

#![no_std]
#![warn(missing_docs)]

#[path = "../../src/law/mod.rs"]
mod law;

pub use law::*;
