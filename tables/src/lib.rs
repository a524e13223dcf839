// SPDX-License-Identifier: GPL-2.0

//! ESTP's tables, computed in floating point for a kernel that has none.

pub mod emit;
pub mod formulas;
