// SPDX-License-Identifier: GPL-2.0

//! `estp`: the law, applied to a line that all its connections share.
//!
//! ```text
//! Flow ── Report ──▶ Line ── Feedback ──▶ Governor   the line's rate, between CIR and ceiling
//!  ▲                  │  ◀── Schedule ───    ├ Watch     which losses and queues are suspect
//!  └───── a slot ─────┘                      ├ Trial     whether they depend on our rate
//!                                            └ Breaker   whether the CIR is really there
//! ```
//!
//! The line's window W is its rate times the RTT, so the clamps are the CIR and the ceiling
//! themselves, whatever the RTT of each connection. Connections take turns on one send clock that
//! runs at that rate, which keeps their sum inside the contract and gives each the same share.

pub mod breaker;
pub mod delay;
pub mod fallback;
pub mod flow;
pub mod governor;
pub mod line;
pub mod pacer;
pub mod peak;
pub mod sample;
pub mod trial;
pub mod watch;
