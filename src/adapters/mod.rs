// SPDX-License-Identifier: GPL-2.0

//! Joins the law to the stack: each adapter turns callbacks into events, and applies the decisions.

#![forbid(unsafe_code)]

mod clocked;
mod connection;
mod estp;
mod history;
mod paced;

pub(crate) use clocked::ClockedAdapter as Clocked;
pub(crate) use estp::Estp;
pub(crate) use paced::PacedAdapter as Paced;
