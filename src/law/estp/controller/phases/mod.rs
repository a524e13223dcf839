// SPDX-License-Identifier: GPL-2.0

//! The state machine. Each phase but `Increase` returns to it, or ends in `Fallback`.
//!
//! ```text
//!                             ┌─ loss ──▶ Recover ─ it stays ─▶ ProbeLoss ─ severe ─┐
//! start ─▶ Probe ─▶ Increase ─┼─ queue ─▶ Drain ─── it stays ─▶ Compete ── deficit ─┤
//!            ▲         │      └─ unknown CBS ─▶ ProbeBurst                          ▼
//!            └─ calm ──┴──────────────────────────────────────── retry ───────── Fallback
//! ```

mod fallback;
mod increase;
mod on_loss;
mod on_queue;

use self::Phase::*;
use super::{aimd::Aimd, sample::Sample, Controller};
use crate::law::terms::{Contract, MIN_RATE};
use crate::law::units::{Nanos, Rate, Segments, Share};

/// A probe gains this much in its first period, twice as much in each next one, and at most
/// `FULL_GAIN` in a feedback delay, which is gentler than slow start.
const FIRST_PROBE: Phase = Probe(Share::percent(2));
const FULL_PROBE: Phase = Probe(Share::MAX);
const FULL_GAIN: Share = Share::percent(40);
/// At full gain a real limit costs far more than this, so less is taken for random loss.
const SLACK_AT_FULL_GAIN: Share = Share::percent(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// No limit is known: grows by this gain in each period. Ends at a signal or at the ceiling.
    Probe(Share),
    /// The additive increase. Ends at a signal, or when none comes.
    Increase,
    /// Measures for one feedback delay what the path delivers of the rate `from`.
    Recover { from: Rate },
    /// Sends less than `from`, to see whether the loss stays. Ends after a few losses were due.
    ProbeLoss { from: Rate },
    /// Sends longer bursts for three feedback delays, to see whether the bucket holds them.
    ProbeBurst,
    /// Sends less than this limit, for as long as each round finds less than the last one's queue.
    Drain(Rate, Option<Nanos>),
    /// Holds the floor for as long as another sender keeps a queue, and the floor gets through.
    Compete { was_short: bool },
    /// Leaves the connections to CUBIC until `retry_at`.
    Fallback,
}

impl Phase {
    /// The phase and the rate of a path that nothing is known of.
    pub fn first(contract: &Contract) -> (Self, Rate) {
        match contract.cir() {
            Rate::ZERO => (Fallback, contract.ceiling()),
            cir => (FULL_PROBE, cir),
        }
    }
}

impl Controller {
    /// After a pause, the rate is what was learned of the path, or else the first one.
    pub(super) fn restart(&mut self, tick: &Sample) {
        if tick.lost > Segments::ZERO {
            // The pause was an outage. What was lost in it says nothing of the rate.
            self.skip_feedback();
        }
        (self.recent, self.queue) = Default::default();
        let (cir, learned) = (self.contract.cir(), self.policer.rate);
        if learned > Rate::ZERO {
            self.enter(Increase, self.rate.min(learned).max(self.floor()));
        } else if self.breaker.is_open() && cir > Rate::ZERO {
            self.enter(FULL_PROBE, self.rate.min(cir));
        } else {
            let (phase, rate) = Phase::first(&self.contract);
            self.enter(phase, rate);
            self.retry_at = Nanos::ZERO;
        }
    }

    /// One step of the state machine.
    pub(super) fn advance(&mut self, tick: &Sample) {
        let is_fresh = self.now - tick.span >= self.stale_until;
        let (contract, rate, random) = (self.contract, self.reported_rate(), self.loss.random);
        let slack = match self.phase {
            FULL_PROBE => SLACK_AT_FULL_GAIN,
            _ => Share::ZERO,
        };
        let is_lossy = is_fresh && self.loss.observe(tick, rate, slack);
        match self.phase {
            ProbeLoss { .. } if is_fresh => self.loss.test.extend(tick),
            ProbeLoss { .. } | ProbeBurst => {}
            _ if rate > self.loss.peak => self.loss.descent = Sample::default(),
            _ if is_fresh => self.loss.descent.extend(tick),
            _ => {}
        }
        let is_evidence = is_fresh && self.phase != ProbeBurst;
        let has_deficit = is_evidence && self.breaker.finds_deficit(&contract, tick, rate, random);
        if has_deficit && !matches!(self.phase, Compete { .. }) {
            self.breaker.open(self.now);
        }
        match self.phase {
            Probe(_) | Increase if self.queue.stands(self.delay) => self.on_queue(),
            Probe(_) | Increase if is_lossy => self.on_loss(),
            Probe(gain) => self.probe(gain, tick),
            Increase => self.increase(tick),
            Recover { from } => self.recover(from),
            ProbeLoss { from } => self.probe_loss(from),
            ProbeBurst => self.probe_burst(is_lossy),
            Drain(limit, queue) => self.drain(limit, queue),
            Compete { was_short } => self.compete(was_short, has_deficit),
            Fallback => self.fall_back(tick),
        }
    }

    /// The rate that the reports now tell of.
    pub(super) fn reported_rate(&self) -> Rate {
        match self.phase {
            Recover { from } => from,
            _ => self.rate,
        }
    }

    fn enter(&mut self, phase: Phase, rate: Rate) {
        (self.phase, self.round) = (phase, Sample::default());
        self.set_rate(rate);
    }

    fn set_rate(&mut self, rate: Rate) {
        self.rate = rate.within(MIN_RATE, self.contract.ceiling());
    }

    /// Ignores the losses of what was sent until now.
    fn skip_feedback(&mut self) {
        (self.stale_until, self.loss.surplus) = (self.now + self.delay, Default::default());
    }

    fn aimd(&self) -> Aimd {
        let line = self.contract.cir().max(self.policer.rate).max(self.rate);
        let (frame, is_shared) = (self.recent.frame(), self.policer.is_shared());
        Aimd::new(self.rate, line, frame, self.delay, is_shared)
    }

    /// Whether the contract is `cir auto`, and no policer has been found.
    fn is_searching(&self) -> bool {
        self.contract.is_auto() && self.policer.rate == Rate::ZERO
    }
}
