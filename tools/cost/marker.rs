//! How a program in the guest tells the instruction counter to start or to stop.

/// The counter does so whenever the guest runs an instruction that holds this number.
pub const MARKER: u64 = 0xe57b_c0de_5eed_0a11;
