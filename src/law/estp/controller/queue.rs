// SPDX-License-Identifier: GPL-2.0

//! Tells when a queue stands in the path.

use super::sample::Sample;
use crate::law::units::{Nanos, Rate, Share};

/// Bursts and delayed ACKs add this much to a round trip without any standing queue.
const NOISE: Nanos = Nanos::millis(2);

/// A queue that comes back so often, each time at a lower rate, is filled by someone else.
const RETURNS_OF_A_FOREIGN_QUEUE: u8 = 4;
/// Even the slowest increase of another sender shows in its queue within so many rounds.
const STILL_ROUNDS: u8 = 8;

/// What is known of the path's queue.
#[derive(Clone, Copy, Debug, Default)]
pub struct Queue {
    /// The part of the delay over the least RTT that is a longer path, and no queue.
    pub base: Nanos,
    /// The latest queueing delay.
    pub delay: Nanos,
    /// For how long there has been a queue, and for how long none.
    pub standing: Nanos,
    pub absent: Nanos,
    /// What the path delivered at the last queue, and how often in a row that fell.
    limit: Rate,
    returns: u8,
    /// A queue that has not moved since it was first watched, and for how many rounds.
    still: Option<(Nanos, u8)>,
}

impl Queue {
    /// Takes in a tick. An ECN mark tells of a queue that stands.
    pub fn observe(&mut self, tick: &Sample, feedback_delay: Nanos, frame_time: Nanos) {
        if let Some(delay) = tick.queue {
            self.base = self.base.min(delay);
            self.delay = delay - self.base;
        }
        let threshold = NOISE + frame_time * 2 + (feedback_delay - self.delay) / 16;
        (self.standing, self.absent) = match self.delay > threshold {
            _ if tick.marked => (self.standing + feedback_delay, Nanos::ZERO),
            true => (self.standing + tick.span, Nanos::ZERO),
            false => (Nanos::ZERO, self.absent + tick.span),
        };
    }

    /// Whether the queue is a congestion signal.
    pub fn stands(&self, feedback_delay: Nanos) -> bool {
        self.standing > (feedback_delay - self.delay).max(NOISE * 4) / 2
    }

    /// Draining did not shorten the queue.
    pub fn start_watching(&mut self) {
        self.still = Some((self.delay, 0));
    }

    /// Another round has passed. A queue that no sender moves is a path that has become longer.
    pub fn watch(&mut self) {
        let now = self.delay;
        self.still = self.still.and_then(|(first, rounds)| {
            let is_still = first.max(now) - first.min(now) <= NOISE / 4 + first / 64;
            is_still.then_some((first, rounds.saturating_add(1)))
        });
        if self.still.is_some_and(|(_, rounds)| rounds > STILL_ROUNDS) {
            self.base += now;
        }
    }

    /// A queue was drained from `limit`. Returns whether another sender took what we gave up.
    pub fn is_foreign(&mut self, limit: Rate) -> bool {
        self.returns = match limit < self.limit * Share::percent(98) {
            true => self.returns.saturating_add(1),
            false => 0,
        };
        self.limit = limit;
        self.returns >= RETURNS_OF_A_FOREIGN_QUEUE
    }
}
