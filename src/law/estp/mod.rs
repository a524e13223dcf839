// SPDX-License-Identifier: GPL-2.0

//! `estp`: the law, applied to the aggregate of all connections under one contract.
//!
//! ```text
//!         ┌──────────────── Shaper ────────────────┐
//! Member ─┼─ Report ─▶ Inbox ─▶ Controller         │
//!         │                         │ Allowance    │
//! Member ◀┼─ a quantum ── Clock ◀─── Bucket           │
//!         └────────────────────────────────────────┘
//! ```
//!
//! The aggregate's window W is its rate times the RTT, so the clamps are the CIR and the ceiling
//! themselves, whatever the RTT of each connection. One clock runs at that rate and lets each burst
//! depart, which keeps the sum inside the contract and the shares equal.

pub mod bucket;
pub mod clock;
pub mod controller;
pub mod inbox;
pub mod member;
pub mod outlier;
pub mod peak;
pub mod quantum;
pub mod queue;
pub mod reporter;
pub mod shaper;
