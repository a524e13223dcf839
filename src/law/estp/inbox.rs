// SPDX-License-Identifier: GPL-2.0

//! From the connections to the controller: their reports since its last run, made into one.

use super::bucket::{SMALL_PACKET, USUAL_PACKET};
use super::controller::Report;
use crate::law::units::{Bytes, Nanos, Segments};

/// No connection can make the controller wait longer than this for feedback.
const MAX_FEEDBACK_DELAY: Nanos = Nanos::secs(2);
/// The feedback delay leaves out the slowest connections, up to one in this many bytes.
const SLOWEST: u64 = 8;
/// From 1 ms up to [`MAX_FEEDBACK_DELAY`].
const OCTAVES: usize = 12;

/// The sum of some reports.
///
/// A policer counts bytes, so a connection's tiny segments count as parts of a usual one. They
/// would otherwise outweigh all that the others tell.
#[derive(Default)]
pub struct Inbox {
    /// Each segment in it counts as so many bytes, up to [`USUAL_PACKET`].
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
    /// Takes in the report of a connection whose full IP packets have the size `packet`.
    #[inline]
    pub fn add(&mut self, report: &Report, packet: Bytes) {
        let weight = if packet < SMALL_PACKET {
            packet
        } else {
            USUAL_PACKET
        }
        .0;
        let sum = &mut self.sum;
        sum.bytes += report.bytes;
        sum.sent += report.sent * weight;
        sum.retransmitted += report.retransmitted * weight;
        sum.delivered += report.delivered * weight;
        sum.lost += report.lost * weight;
        sum.overtaken += report.overtaken * weight;
        sum.marked += report.marked * weight;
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
        let sum = &mut self.sum;
        let mut report = Report {
            bytes: core::mem::take(&mut sum.bytes),
            sent: take_whole(&mut sum.sent),
            retransmitted: take_whole(&mut sum.retransmitted),
            delivered: take_whole(&mut sum.delivered),
            lost: take_whole(&mut sum.lost),
            overtaken: take_whole(&mut sum.overtaken),
            marked: take_whole(&mut sum.marked),
            queue: sum.queue.take(),
            feedback_delay: Nanos::ZERO,
        };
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

/// The usual segments in `weighted`, which keeps the rest.
fn take_whole(weighted: &mut Segments) -> Segments {
    let whole = *weighted / USUAL_PACKET.0;
    *weighted = *weighted - whole * USUAL_PACKET.0;
    whole
}
