// SPDX-License-Identifier: GPL-2.0

//! The rate controller of an aggregate. It sees only reports, and sets only an allowance.
//!
//! ```text
//!            ┌──────────── chance, or a longer path ────────────┐
//!            ▼                                                  │
//!  start ▶ Probe ⇄ Hold ── losses or a queue ──▶ Cut ──────▶ Trial
//!            ▲      ▲                        (by the table)     │
//!            │      └──── congestion, or a competitor ──────────┤
//!            └───────── Aside ◀── the floor is given up ────────┘
//! ```
//!
//! The controller runs about four times in each `lag`, the time that news of a segment takes.

mod breaker;
mod cruise;
mod delay;
mod inquiry;
mod interface;
mod sample;
mod trial;
mod watch;

pub use self::breaker::Trip;
pub use self::interface::{Allowance, OperatingPoint, Report};

use self::breaker::Breaker;
use self::delay::Delay;
use self::inquiry::Inquiry;
use self::sample::Sample;
use self::watch::{LossWatch, QueueWatch, ReorderWatch};
use crate::law::info::{LastDecrease, Mode};
use crate::law::terms::Contract;
use crate::law::units::{Nanos, Rate, Segments, Share};

/// The first step where no limit is known. Each step that passes doubles the next.
const BOLD_STEP: Share = Share::percent(25);
/// The step beyond a known limit: large enough to show a policer, and less for a queue, which keeps
/// all that it is sent too much.
const STEP_OVER_POLICER: Share = Share::percent(10);
const STEP_OVER_QUEUE: Share = Share::percent(4);

/// So many queues in a row that rise under a steady rate are someone else's.
const FOREIGN_QUEUES: u8 = 2;

/// More frequent runs would tell nothing new.
const MIN_INTERVAL: Nanos = Nanos::micros(500);

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Raises the rate by `step` each time that the path has carried the last step.
    Probe {
        step: Share,
        seen: Sample,
        not_before: Nanos,
    },
    /// Stays at the rate, and probes at `next_probe` if there is room.
    Hold { next_probe: Nanos },
    /// Spends one lag at the rate that the table gave.
    Cut(Inquiry),
    /// Runs the trial.
    Trial(Inquiry),
    /// Leaves the connections to Reno.
    Aside { calm_since: Nanos },
}

/// The state of a line.
#[derive(Clone, Copy, Debug)]
pub struct Controller {
    contract: Contract,
    breaker: Breaker,
    rate: Rate,
    phase: Phase,
    /// When the rate last changed.
    changed: Nanos,
    now: Nanos,
    lag: Nanos,

    losses: LossWatch,
    queue: QueueWatch,
    reordering: ReorderWatch,
    /// The share that the path loses by chance, and until when that is believed.
    chance: (Share, Nanos),
    delay: Delay,
    /// The first step of the next probe, which depends on how the path's limit last showed.
    next_step: Share,
    /// All that was carried since a policer last proved to have an empty bucket.
    since_policed: Option<Sample>,
    /// Queues in a row that rose although the line held its rate.
    foreign_queues: u8,
    /// Until when a queue at the floor is not worth another trial.
    queue_excused_until: Nanos,
    /// How far the queue may grow, while less than the CIR gets through.
    tolerated_queue: Option<Nanos>,
    /// How long the path must carry the CIR before the breaker closes.
    probation: Nanos,

    /// The segments delivered since the latest loss event began, and when it is over.
    distance: Segments,
    event_ends: Nanos,
    last: LastDecrease,
}

impl Controller {
    /// A line that starts at its CIR.
    pub fn new(contract: Contract) -> Self {
        Self {
            contract,
            breaker: Breaker::Closed,
            rate: contract.cir(),
            phase: probe(BOLD_STEP),
            changed: Nanos::ZERO,
            now: Nanos::ZERO,
            lag: Nanos::ZERO,
            losses: LossWatch::default(),
            queue: QueueWatch::default(),
            reordering: ReorderWatch::default(),
            chance: (Share::ZERO, Nanos::ZERO),
            delay: Delay::default(),
            next_step: STEP_OVER_POLICER,
            since_policed: None,
            foreign_queues: 0,
            queue_excused_until: Nanos::ZERO,
            tolerated_queue: None,
            probation: Nanos::ZERO,
            distance: Segments::ZERO,
            event_ends: Nanos::ZERO,
            last: LastDecrease::default(),
        }
    }

    /// The line's contract.
    pub fn contract(&self) -> Contract {
        self.contract
    }

    /// How the line sends until the next run.
    pub fn allowance(&self) -> Allowance {
        match self.phase {
            Phase::Aside { .. } => Allowance::new(&self.contract, self.contract.cir(), true),
            _ => Allowance::new(&self.contract, self.rate, false),
        }
    }

    /// Where the line stands. A trial may pace it below the floor for a moment; W stays there.
    pub fn operating_point(&self) -> OperatingPoint {
        let (floor, ceiling) = (self.floor(), self.contract.ceiling());
        OperatingPoint {
            floor,
            rate: self.rate.max(floor),
            ceiling,
            mode: match self.breaker {
                Breaker::Closed | Breaker::Doubting => Mode::between(self.rate, floor, ceiling),
                Breaker::Lowered(_) => Mode::FloorLowered,
                Breaker::GivenUp(_) => Mode::FloorGivenUp,
            },
            last: self.last,
            ..OperatingPoint::default()
        }
    }

    /// When the controller should run next.
    pub fn next_run(&self) -> Nanos {
        self.now + MIN_INTERVAL.max(self.lag / 4)
    }

    /// Takes in all that was reported since the last run. Returns the reason if the breaker trips.
    pub fn run(&mut self, now: Nanos, report: &Report) -> Option<Trip> {
        let tick = Sample::new(now - self.now, report);
        self.now = now;
        self.lag = report.feedback_delay.max(self.lag - self.lag / 16);
        self.distance += tick.delivered;
        if tick.lost > Segments::ZERO || tick.marked {
            self.note_loss_event();
        }
        if tick.is_long(self.lag) {
            self.restart();
            return None;
        }
        if now >= self.chance.1 {
            self.chance.0 = Share::ZERO;
        }
        if let Some(sample) = &mut self.since_policed {
            sample.extend(&tick);
        }
        self.reordering.observe(report.lost, report.overtaken);
        self.delay.observe(&tick, self.rate, self.lag);

        let was_tripped = self.breaker.is_tripped();
        match self.phase {
            Phase::Probe { .. } | Phase::Hold { .. } => self.cruise(&tick),
            Phase::Cut(inquiry) if now >= self.changed + self.lag => {
                self.enter(Phase::Trial(inquiry), inquiry.trial.rate());
            }
            Phase::Cut(_) => {}
            Phase::Trial(inquiry) => self.run_trial(inquiry, &tick),
            Phase::Aside { calm_since } => self.stand_aside(calm_since, &tick),
        }
        (self.breaker.is_tripped() && !was_tripped).then_some(Trip {
            contract: self.contract,
            breaker: self.breaker,
        })
    }

    fn floor(&self) -> Rate {
        self.breaker.floor(self.contract.cir())
    }

    /// The highest rate to probe for: no excess is sought while the CIR is in doubt.
    fn top(&self) -> Rate {
        match self.breaker {
            Breaker::Closed => self.contract.ceiling(),
            _ => self.contract.cir(),
        }
    }

    /// Whether all of `tick` is news of the present rate.
    fn is_news_of_this_rate(&self, tick: &Sample) -> bool {
        self.now - tick.span >= self.changed + self.lag
    }

    /// The time between probes of the excess.
    fn probe_interval(&self) -> Nanos {
        Nanos::secs(2).max(self.lag * 28)
    }

    fn enter(&mut self, phase: Phase, rate: Rate) {
        self.phase = phase;
        self.rate = rate.min(self.contract.ceiling());
        self.changed = self.now;
    }

    fn hold(&mut self, rate: Rate, time: Nanos) {
        let next_probe = self.now + time;
        self.enter(Phase::Hold { next_probe }, rate);
    }

    fn forget_symptoms(&mut self) {
        self.losses = LossWatch::default();
        self.queue = QueueWatch::default();
        self.tolerated_queue = None;
    }

    /// After a pause or a blackout nothing is known of the excess, so the line starts at its floor.
    fn restart(&mut self) {
        self.forget_symptoms();
        self.delay.forget_queue();
        self.since_policed = None;
        self.foreign_queues = 0;
        if !matches!(self.phase, Phase::Aside { .. }) {
            self.enter(probe(BOLD_STEP), self.floor());
        }
    }

    /// Measures α, unless this is still the last event: as in TCP, one lasts a round trip.
    fn note_loss_event(&mut self) {
        if self.now >= self.event_ends {
            self.event_ends = self.now + self.lag;
            let alpha = core::mem::take(&mut self.distance);
            self.last.alpha = alpha.to_u32();
            self.last.index = self.contract.table().decrease(alpha).index();
        }
    }

    /// The law's decrease: only the rate above the floor shrinks, and by the table.
    fn decreased(&mut self) -> Rate {
        self.note_loss_event();
        let alpha = Segments(self.last.alpha.into());
        let decrease = self.contract.table().decrease(alpha);
        self.last.record(alpha, decrease.index());
        let floor = self.floor().min(self.rate);
        floor + Rate(decrease.apply((self.rate - floor).0))
    }
}

fn probe(step: Share) -> Phase {
    Phase::Probe {
        step,
        seen: Sample::default(),
        not_before: Nanos::ZERO,
    }
}
