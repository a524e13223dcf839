// SPDX-License-Identifier: GPL-2.0

//! `estp`: the law, applied to the aggregate of all connections under one contract.
//!
//! ```text
//! Member ───── Report ─────▶ SharedClock ─── Report ───▶ Controller
//!        ◀─ departure time ─             ◀── Allowance ──
//! ```
//!
//! The aggregate's window W is its rate times the RTT, so the clamps are the CIR and the ceiling
//! themselves, whatever the RTT of each connection. One clock runs at that rate and gives each
//! burst its departure time, which keeps the sum inside the contract and the shares equal.

pub mod clock;
pub mod controller;
pub mod fallback;
pub mod member;
pub mod pacer;
pub mod peak;
