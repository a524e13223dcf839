// SPDX-License-Identifier: GPL-2.0

//! The rate controller of an aggregate. It sees only reports, and sets only an allowance.
//!
//! The path is a token bucket, perhaps a queue, some random loss, and other senders. Each answers
//! a change of our rate in its own way, and has its own estimator:
//!
//! ```text
//! when we send less                     the cause                 the estimator
//! delivery stays, and the loss goes     a policer                 policer.rs
//! the loss goes with smaller bursts     a shallow bucket          policer.rs
//! the loss stays                        random loss               loss.rs
//! the round trip shortens               our own queue             queue.rs
//! delivery stays under the CIR          a wrong contract          breaker.rs
//! ```
//!
//! The rate x follows ESTP's law between the floor and the ceiling. With D the rate that the path
//! delivered at a congestion signal, and α the segments delivered since the signal before:
//!
//! ```text
//! at a signal:   x ← F + (D − F)·table(α)        F = max(floor, D·(1 − 2m))
//! otherwise:     x ← min(ceiling, x + g·x·dt)
//! ```
//!
//! `aimd.rs` chooses m and g so that hosts find equal shares, and `phases/` is the state machine.
//! The controller runs about four times in each feedback delay.

mod aimd;
mod breaker;
mod interface;
mod loss;
mod phases;
mod policer;
mod queue;
mod sample;

pub use self::breaker::Trip;
pub use self::interface::{Allowance, OperatingPoint, Report};

use self::{breaker::Breaker, loss::Loss, phases::Phase};
use self::{policer::Policer, queue::Queue, sample::Sample};
use crate::law::info::{LastDecrease, Mode};
use crate::law::terms::Contract;
use crate::law::units::{Nanos, Rate, Segments, Share};

/// The feedback delay counts as at least this long, and as at least so many frames. A shorter
/// sample would measure the bursts more than the rate.
const MIN_DELAY: Nanos = Nanos::millis(10);
const MIN_DELAY_FRAMES: u64 = 12;

/// The rate of an aggregate, and what is known of its path.
#[derive(Clone, Copy, Debug)]
pub struct Controller {
    contract: Contract,
    rate: Rate,
    /// The part of the last decrease that the floor held back. The increase makes it up first.
    withheld: Share,
    phase: Phase,
    now: Nanos,
    /// The feedback delay: how long the fate of a segment takes to reach the controller.
    delay: Nanos,
    /// About the last feedback delay, and all since the phase or its latest round began.
    recent: Sample,
    round: Sample,
    /// Until then, losses tell of a rate that was already left.
    stale_until: Nanos,
    /// All since the last congestion signal. What it delivered is α.
    calm: Sample,
    last: LastDecrease,
    /// When the fallback is next left, to try the path again.
    retry_at: Nanos,

    loss: Loss,
    queue: Queue,
    policer: Policer,
    breaker: Breaker,
}

impl Controller {
    /// Starts at the CIR, or with the fallback where there is none.
    pub fn new(contract: Contract) -> Self {
        let (phase, rate) = Phase::first(&contract);
        Self {
            contract,
            rate,
            withheld: Share::ZERO,
            phase,
            now: Nanos::ZERO,
            delay: Nanos::ZERO,
            recent: Sample::default(),
            round: Sample::default(),
            stale_until: Nanos::ZERO,
            calm: Sample::default(),
            last: LastDecrease::default(),
            retry_at: Nanos::ZERO,
            loss: Loss::default(),
            queue: Queue::default(),
            policer: Policer::default(),
            breaker: Breaker::default(),
        }
    }

    /// The aggregate's contract.
    pub fn contract(&self) -> Contract {
        self.contract
    }

    /// How the aggregate sends until the next run.
    pub fn allowance(&self) -> Allowance {
        let bucket = match self.phase {
            // A burst is half a bucket.
            Phase::ProbeBurst => self.policer.next_depth() * 2,
            _ => self.policer.bucket(&self.contract, self.rate, self.now),
        };
        let fallback = matches!(self.phase, Phase::Fallback);
        Allowance::new(&self.contract, self.rate, bucket, fallback)
    }

    /// Where the aggregate stands.
    pub fn operating_point(&self) -> OperatingPoint {
        let (cir, ceiling) = (self.contract.cir(), self.contract.ceiling());
        let (floor, mode) = match (self.phase, self.breaker.lowered_floor()) {
            (Phase::Fallback, _) if cir > Rate::ZERO => (Rate::ZERO, Mode::FloorGivenUp),
            (_, Some(floor)) => (floor.min(self.rate), Mode::FloorLowered),
            _ => (cir.min(self.rate), Mode::between(self.rate, cir, ceiling)),
        };
        let rate = match self.phase {
            Phase::Fallback => self.rate.min(self.recent.delivery_rate()),
            _ => self.rate,
        };
        OperatingPoint {
            floor,
            rate,
            ceiling,
            mode,
            last: self.last,
            learned_rate: self.policer.learned_rate(),
            learned_burst: self.policer.depth,
            is_shared: self.policer.was_shared,
        }
    }

    /// When the controller should run next.
    pub fn next_run(&self) -> Nanos {
        self.now + self.delay / 4
    }

    /// Takes in all that was reported since the last run. Returns the reason if the breaker trips.
    pub fn run(&mut self, now: Nanos, report: &Report) -> Option<Trip> {
        let tick = Sample::new(now - self.now, self.rate, report);
        self.now = now;
        let frame_time = self.reported_rate().time_for(self.recent.frame());
        let least = MIN_DELAY.max(frame_time * MIN_DELAY_FRAMES);
        self.delay = report
            .feedback_delay
            .max(self.delay - self.delay / 16)
            .max(least);
        if tick.span > Nanos::secs(1).max(self.delay * 4) {
            self.restart(&tick);
            return None;
        }
        self.recent.age(self.delay);
        for sample in [&mut self.recent, &mut self.round, &mut self.calm] {
            sample.extend(&tick);
        }
        self.queue.observe(&tick, self.delay, frame_time);
        self.advance(&tick);

        // While the losses may yet prove random, the contract is not blamed for them.
        let is_fallback = matches!(self.phase, Phase::Fallback);
        let is_settled = is_fallback || !self.loss.may_be_random();
        let carried = (!is_fallback).then_some(self.rate);
        (self.breaker).settle(&self.contract, carried, is_settled, now, self.delay)
    }

    /// The floor that a decrease stops at.
    fn floor(&self) -> Rate {
        match self.breaker.is_open() {
            true => Rate::ZERO,
            false => self.contract.cir(),
        }
    }

    /// A congestion signal ends α, and so chooses the row of the table.
    fn record_signal(&mut self) {
        let alpha = core::mem::take(&mut self.calm).delivered;
        let index = self.contract.table().decrease(alpha).index();
        self.last.record(alpha, index);
    }

    /// ESTP's decrease from `delivered`. `margin` is m.
    fn decreased(&self, delivered: Rate, margin: Share) -> Rate {
        let floor = self.floor().min(self.rate);
        let floor = floor.max(delivered * (margin * 2).rest());
        let alpha = Segments(self.last.alpha.into());
        let decrease = self.contract.table().decrease(alpha);
        floor + Rate(decrease.apply((delivered - floor).0))
    }
}
