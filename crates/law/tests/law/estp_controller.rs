// SPDX-License-Identifier: GPL-2.0

//! What holds for `estp`'s rate whatever the connections report, sense or nonsense.

use crate::random::{for_seeds, Random};
use estp_law::estp::controller::Controller;
use estp_law::estp::controller::{OperatingPoint, Report};
use estp_law::info::Mode;
use estp_law::terms::MIN_RATE;
use estp_law::units::{Bytes, Nanos, Segments, Share};
use estp_law::Contract;
use std::cell::Cell;

/// What the path does for a stretch of runs, long enough for the controller to reach a verdict.
struct Weather {
    used: Share,
    loss: Share,
    queue: Option<Nanos>,
    marked: Segments,
    lag: Nanos,
    is_nonsense: bool,
}

impl Weather {
    fn new(random: &mut Random) -> Self {
        let mut rarely = |one_in| random.0.u8(..one_in) == 0;
        let [is_thin, is_lossy, is_queued, is_marked, is_nonsense] =
            [4, 2, 4, 8, 20].map(&mut rarely);
        Self {
            used: Share(if is_thin {
                random.spread(0, 1_000_000)
            } else {
                1_000_000
            }),
            loss: Share(if is_lossy {
                random.spread(1000, 1_000_000)
            } else {
                0
            }),
            queue: Some(if is_queued { random.rtt() } else { Nanos::ZERO }),
            marked: Segments(is_marked.into()),
            lag: random.rtt(),
            is_nonsense,
        }
    }

    fn report(&self, full: Bytes, random: &mut Random) -> Report {
        let mut any = || random.spread(0, u64::MAX);
        if self.is_nonsense {
            return Report {
                bytes: Bytes(any()),
                sent: Segments(any()),
                retransmitted: Segments(any()),
                delivered: Segments(any()),
                lost: Segments(any()),
                overtaken: Segments(any()),
                marked: Segments(any()),
                queue: Some(Nanos(any())).filter(|queue| queue.0 % 2 == 0),
                feedback_delay: self.lag,
            };
        }
        let bytes = full * self.used;
        let sent = bytes.segments(Bytes(1518));
        let lost = sent * self.loss;
        Report {
            bytes,
            sent,
            retransmitted: lost,
            delivered: sent - lost,
            lost,
            overtaken: Segments::ZERO,
            marked: self.marked,
            queue: self.queue,
            feedback_delay: self.lag,
        }
    }
}

/// Shows `check` each run: the point before it, the controller after it, and whether it tripped.
fn for_any_reports(check: impl Fn(OperatingPoint, &Controller, bool)) {
    for_seeds(150, |random| {
        let mut controller = Controller::new(random.contract());
        let mut now = Nanos(random.spread(0, 1 << 60));
        for _ in 0..40 {
            let weather = Weather::new(random);
            for _ in 0..random.spread(5, 200) {
                let pause = if random.0.u8(..) == 0 {
                    random.rtt()
                } else {
                    Nanos::ZERO
                };
                let span = controller.next_run() - now + pause;
                now += span;
                let report = weather.report(controller.allowance().rate.bytes_in(span), random);
                let before = controller.operating_point();
                let tripped = controller.run(now, &report).is_some();
                check(before, &controller, tripped);
            }
        }
    });
}

pub fn is_tripped(point: OperatingPoint) -> bool {
    matches!(point.mode, Mode::FloorLowered | Mode::FloorGivenUp)
}

#[test]
fn a_line_starts_at_its_cir() {
    let contract = crate::contract::contract(100, 200);
    let point = Controller::new(contract).operating_point();
    assert_eq!((point.rate, point.mode), (contract.cir(), Mode::Floor));
}

#[test]
fn the_rate_stays_between_the_floor_and_the_ceiling() {
    let modes_seen = Cell::new(0_u8);
    for_any_reports(|_, controller, _| {
        let (contract, point) = (controller.contract(), controller.operating_point());
        assert_eq!(point.ceiling, contract.ceiling());
        assert!((point.floor..=point.ceiling).contains(&point.rate));
        assert!(point.floor == contract.cir() || is_tripped(point));
        assert!(point.floor <= contract.cir());
        // A trial may pace the line under its floor, but never stalls it.
        let allowance = controller.allowance();
        assert!((MIN_RATE / 2..=point.ceiling).contains(&allowance.rate));
        assert_eq!(allowance.fallback, point.mode == Mode::FloorGivenUp);
        modes_seen.set(modes_seen.get() | 1 << point.mode as u8);
    });
    assert_eq!(modes_seen.get(), 0b11_1110, "the reports miss a mode");
}

fn by_the_table(contract: &Contract, before: OperatingPoint, alpha: u32) -> (u16, u64) {
    let criticals = crate::table::criticals(contract.table());
    let index = criticals
        .iter()
        .position(|critical| u64::from(alpha) < *critical);
    let index = index.unwrap_or(32) as u64;
    let excess = before.rate.0 - before.floor.0;
    (
        index as u16,
        before.floor.0 + excess * (256 - (128 - 4 * index)) / 256,
    )
}

/// A cut goes further than the table where the path delivered less than that.
#[test]
fn a_cut_takes_at_least_what_the_table_says() {
    let (exact, deeper) = (Cell::new(0), Cell::new(0));
    for_any_reports(|before, controller, _| {
        let after = controller.operating_point();
        if after.last.count != before.last.count {
            let (index, rate) = by_the_table(&controller.contract(), before, after.last.alpha);
            assert_eq!(after.last.index, index);
            assert!(after.rate.0 <= rate, "{before:?} became {after:?}");
            let count = if after.rate.0 == rate {
                &exact
            } else {
                &deeper
            };
            count.set(count.get() + 1);
        }
    });
    assert!(
        exact.get() > 20 && deeper.get() > 20,
        "{exact:?}, {deeper:?}"
    );
}

#[test]
fn each_trip_of_the_breaker_is_told_once() {
    for_any_reports(|before, controller, tripped| {
        assert_eq!(
            tripped,
            !is_tripped(before) && is_tripped(controller.operating_point())
        );
    });
}
