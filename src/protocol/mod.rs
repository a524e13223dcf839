// SPDX-License-Identifier: GPL-2.0

//! Prefixes, their search and the control messages, free of kernel types.
//!
//! `estpctl` and the host's tests build this very source.

#![forbid(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used)]

pub mod attribute;
pub mod definition;
pub mod message;
pub mod policy;
pub mod prefix;
pub mod search;
