// SPDX-License-Identifier: GPL-2.0

//! Generic netlink: a safe abstraction over a family whose commands either change or dump.
//!
//! Implement [`Family`], and keep a [`Registration`] of it.
//!
//! C header: `include/net/genetlink.h`

mod dump;
mod family;
mod policy;
mod registration;

pub(crate) use dump::{Dump, Message};
pub(crate) use family::{Family, Refusal, Request};
pub(crate) use registration::Registration;
