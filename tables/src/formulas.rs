// SPDX-License-Identifier: GPL-2.0

//! The floating-point definitions of the tables.

/// Entries in a table of critical alphas.
pub const STEPS: usize = 33;

/// Entries in the table of `estp_adaptive`.
pub const ADAPTIVE_STEPS: usize = 521;

/// −ln(1 − i/33): the critical alpha of step `i`, less one, for τ = 1.
pub fn unit_distance(step: usize) -> f64 {
    (STEPS as f64 / (STEPS - step) as f64).ln()
}

/// round(1 − τ·ln(1 − i/33)) for each step, with τ = CIR \[Mbit/s\] × MSS \[bytes\].
pub fn critical_alphas(cir_mbit: f64, mss: u32) -> [u64; STEPS] {
    let tau = cir_mbit * f64::from(mss);
    std::array::from_fn(|step| (1.0 + tau * unit_distance(step)).round() as u64)
}

/// The part of the excess that a loss at `step` removes, in 1/256.
pub fn decrease(step: usize) -> usize {
    128 - 4 * step
}

/// round(256/(1 + e^(−i/100))): the part of the window that `estp_adaptive` keeps, in 1/256.
pub fn adaptive_factors() -> [u64; ADAPTIVE_STEPS] {
    std::array::from_fn(|step| (256.0 / (1.0 + (-(step as f64) / 100.0).exp())).round() as u64)
}
