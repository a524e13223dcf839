// SPDX-License-Identifier: GPL-2.0

//! The law's tests: worked examples, and properties over seeded random inputs.

mod adaptive;
mod classic;
mod contract;
mod cubic;
mod distance;
mod estp_clock;
mod estp_line;
mod every_algorithm;
mod gaimd;
mod growth;
mod info;
mod original_faults;
mod random;
mod rap;
mod sender;
mod settings;
mod strategies;
mod table;
mod units;
