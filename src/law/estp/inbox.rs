// SPDX-License-Identifier: GPL-2.0

//! From the connections to the controller: their reports since its last run, made into one.

use super::controller::Report;
use crate::law::units::{Bytes, Nanos};

/// No connection can make the controller wait longer than this for news.
const MAX_FEEDBACK_DELAY: Nanos = Nanos::secs(2);
/// The feedback delay leaves out the slowest connections, up to one in this many bytes.
const SLOWEST: u64 = 8;
/// From 1 ms up to [`MAX_FEEDBACK_DELAY`].
const OCTAVES: usize = 12;

/// The sum of some reports.
#[derive(Default)]
pub struct Inbox {
    sum: Report,
    /// A histogram of the feedback delay, which fades with each run.
    delays: [Octave; OCTAVES],
}

#[derive(Clone, Copy, Default)]
struct Octave {
    bytes: Bytes,
    longest: Nanos,
}

impl Inbox {
    /// Takes in one connection's report.
    #[inline]
    pub fn add(&mut self, report: &Report) {
        let sum = &mut self.sum;
        sum.bytes += report.bytes;
        sum.sent += report.sent;
        sum.retransmitted += report.retransmitted;
        sum.delivered += report.delivered;
        sum.lost += report.lost;
        sum.overtaken += report.overtaken;
        sum.marked += report.marked;
        if let Some(queue) = report.queue {
            sum.queue = Some(sum.queue.map_or(queue, |least| least.min(queue)));
        }
        let delay = report.feedback_delay.min(MAX_FEEDBACK_DELAY);
        let octave = u64::BITS.saturating_sub((delay.0 >> 20).leading_zeros());
        if let Some(octave) = self.delays.get_mut(octave as usize) {
            // A connection that has yet to send counts until another has.
            octave.bytes += report.bytes + Bytes(1);
            octave.longest = delay.max(octave.longest);
        }
    }

    /// Returns the sum, and starts another.
    pub fn take(&mut self) -> Report {
        let mut report = core::mem::take(&mut self.sum);
        let total = (self.delays.iter()).fold(Bytes::ZERO, |sum, octave| sum + octave.bytes);
        let mut slower = Bytes::ZERO;
        for octave in self.delays.iter_mut().rev() {
            if octave.bytes == Bytes::ZERO {
                continue;
            }
            if slower <= total / SLOWEST {
                report.feedback_delay = octave.longest;
            }
            slower += octave.bytes;
            octave.bytes = octave.bytes - octave.bytes / 8 - Bytes(1);
            octave.longest = octave.longest - octave.longest / 64;
        }
        report
    }
}
