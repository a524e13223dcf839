// SPDX-License-Identifier: GPL-2.0

//! The largest of the latest values.

use crate::law::units::Nanos;

/// The largest value of this epoch and the one before.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peak<T> {
    latest: T,
    before: T,
    epoch_ends: Nanos,
}

impl<T: Copy + Default + Ord> Peak<T> {
    /// Takes in a value.
    #[inline]
    pub fn note(&mut self, value: T) {
        self.latest = self.latest.max(value);
    }

    /// The peak at `now`, where a new epoch would last `epoch`.
    #[inline]
    pub fn at(&mut self, now: Nanos, epoch: Nanos) -> T {
        if now >= self.epoch_ends {
            self.before = core::mem::take(&mut self.latest);
            self.epoch_ends = now + epoch;
        }
        self.latest.max(self.before)
    }
}
