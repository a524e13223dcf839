// SPDX-License-Identifier: GPL-2.0

//! The phases while a queue stands.

use super::{Controller, Phase::*, FIRST_PROBE, FULL_GAIN};
use crate::law::units::{Nanos, Rate, Segments, Share};

/// A round in another's queue lasts at least this, to even out the queue's own movement.
const COMPETE_ROUND: Nanos = Nanos::millis(250);
/// What a floor that is tried in another's queue may lose.
const FLOOR_IN_QUEUE: Share = Share::percent(2);

impl Controller {
    pub(super) fn on_queue(&mut self) {
        if self.contract.is_auto() {
            self.policer.forget_rate();
            return self.give_up();
        }
        self.record_signal();
        self.drain_below(self.recent.limit_under(self.rate), None);
    }

    /// Starts a round that would empty the queue in about two round trips.
    fn drain_below(&mut self, limit: Rate, last_queue: Option<Nanos>) {
        let queue = self.queue.delay;
        let margin = queue.share_of((self.delay - queue) * 2);
        let margin = margin.within(self.aimd().margin(Share::ZERO), FULL_GAIN);
        self.enter(Drain(limit, last_queue), self.decreased(limit, margin));
    }

    pub(super) fn drain(&mut self, mut limit: Rate, last_queue: Option<Nanos>) {
        if self.rate > limit && self.breaker.is_open() {
            return self.on_queue();
        }
        if last_queue.is_none() {
            if self.round.span < self.delay {
                return;
            }
            // While there is a queue, the path delivers all that it can.
            limit = self.round.limit_under(limit * Share::percent(110));
        }
        if self.queue.absent > Nanos::ZERO {
            self.calm = Default::default();
            self.skip_feedback();
            let rate = self.decreased(limit, self.aimd().margin(Share::ALL));
            return match self.queue.is_foreign(limit) {
                true => self.start_competing(),
                false => self.enter(Increase, rate),
            };
        }
        match last_queue {
            Some(_) if self.round.span < self.delay * 2 => {}
            Some(last) if self.queue.delay >= last - last / 8 => self.start_competing(),
            _ => self.drain_below(limit, Some(self.queue.delay)),
        }
    }

    fn start_competing(&mut self) {
        let cir = self.contract.cir();
        if cir == Rate::ZERO {
            return self.give_up();
        }
        if self.breaker.is_open() {
            self.breaker.half_open(FLOOR_IN_QUEUE);
        }
        self.queue.start_watching();
        self.enter(Compete { was_short: false }, self.rate.min(cir));
    }

    pub(super) fn compete(&mut self, was_short: bool, has_deficit: bool) {
        let round = self.delay.max(COMPETE_ROUND);
        let is_round_over = self.round.span >= round;
        let delivered = self.round.delivered + Segments(2);
        let is_short = is_round_over && delivered < self.round.sent * Share::percent(90);
        if has_deficit || (is_short && was_short) {
            // The first time, the queue may be our own, at a floor that is too high.
            let was_tried = self.breaker.is_half_open();
            self.breaker.open(self.now);
            match was_tried {
                true => self.give_up(),
                false => self.on_queue(),
            }
        } else if self.queue.absent >= round * 2 {
            self.enter(FIRST_PROBE, self.rate);
        } else if is_round_over {
            self.queue.watch();
            let (was_short, cir) = (is_short, self.contract.cir());
            self.enter(Compete { was_short }, (self.rate * 3 / 2).min(cir));
        }
    }
}
