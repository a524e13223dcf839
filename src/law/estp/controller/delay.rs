// SPDX-License-Identifier: GPL-2.0

//! Tells a queue from the noise in the RTT, and from a path that has become longer.

use super::sample::Sample;
use crate::law::units::{Bytes, Nanos, Rate};

/// A queue is what the RTT rises beyond this, two frames and 1/16: the sender's own port holds 2 ms.
const OWN_QUEUE: Nanos = Nanos::millis(2);
const TWO_FRAMES: Bytes = Bytes(3_036);

/// What a line makes of its connections' RTTs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delay {
    /// Delay beyond the connections' minimum RTT that has proved to be the path's own.
    detour: Nanos,
    is_queue: bool,
    /// The least and the most delay since [`Delay::take_movement`].
    range: Option<(Nanos, Nanos)>,
}

impl Delay {
    /// Takes in a `tick` of a line at `rate`, whose news takes `lag`.
    pub fn observe(&mut self, tick: &Sample, rate: Rate, lag: Nanos) {
        if let Some(queue) = tick.queue {
            let (least, most) = self.range.unwrap_or((queue, queue));
            self.range = Some((least.min(queue), most.max(queue)));
            self.detour = self.detour.min(queue);
            let queue = queue - self.detour;
            let noise = OWN_QUEUE + rate.time_for(TWO_FRAMES) + (lag - queue) / 16;
            self.is_queue = queue > if self.is_queue { noise / 2 } else { noise };
        }
        self.is_queue |= tick.marked;
    }

    /// Whether the latest news was of a queue.
    pub fn is_queue(&self) -> bool {
        self.is_queue
    }

    /// Whether the delay has moved since the last call, as a queue does and a path doesn't.
    pub fn take_movement(&mut self) -> bool {
        let range = self.range.take();
        range.is_some_and(|(least, most)| most - least > most / 8)
    }

    /// The latest news is too old to count.
    pub fn forget_queue(&mut self) {
        self.is_queue = false;
    }

    /// A trial has shown that `detour` is no queue.
    pub fn accept_detour(&mut self, detour: Nanos) {
        self.detour = detour;
        self.is_queue = false;
    }
}
