// SPDX-License-Identifier: GPL-2.0

//! The controller against a policer, as a fluid: when the breaker trips, and that it closes again.

use crate::contract::terms;
use crate::estp_controller::is_tripped;
use crate::random::{for_seeds, Random};
use estp_law::estp::controller::Controller;
use estp_law::estp::controller::Report;
use estp_law::info::Mode;
use estp_law::units::{Bytes, Nanos, Rate, Segments, Share};
use estp_law::Contract;
use std::collections::VecDeque;

const FRAME: Bytes = Bytes(1518);

/// A busy line, whose controller hears of each run's frames a round trip later.
struct Line {
    controller: Controller,
    cir: Rate,
    rtt: Nanos,
    now: Nanos,
    policer: Rate,
    /// What the path loses at any rate.
    loss: Share,
    tokens: Bytes,
    unsent: Bytes,
    loss_due: Share,
    in_flight: VecDeque<(Nanos, Segments, Segments)>,
    trips: Vec<String>,
}

/// What a stretch of time came to.
struct Outcome {
    carried: Rate,
    lost: Share,
}

impl Line {
    /// From 10 Mbit/s to 400 Gbit/s, with a policer that keeps the contract.
    fn new(random: &mut Random) -> Self {
        let terms = terms(random.spread(10, 400_000), 0);
        Self {
            controller: Controller::new(Contract::new(terms).unwrap()),
            cir: terms.cir,
            rtt: Nanos::millis(random.spread(8, 200)),
            now: Nanos::ZERO,
            policer: terms.cir,
            loss: Share::ZERO,
            tokens: Bytes::MAX,
            unsent: Bytes::ZERO,
            loss_due: Share::ZERO,
            in_flight: VecDeque::new(),
            trips: Vec::new(),
        }
    }

    /// Sends until the controller's next run. Returns the frames sent, and those that get through.
    fn send(&mut self) -> (Segments, Segments) {
        let span = self.controller.next_run() - self.now;
        self.now += span;
        self.unsent += self.controller.allowance().rate.bytes_in(span);
        let sent = self.unsent.segments(FRAME);
        self.unsent = self.unsent - sent.bytes(FRAME);

        let bucket = self.policer.bytes_in(Nanos::millis(5)) + FRAME * 2;
        self.tokens = self.tokens.min(bucket) + self.policer.bytes_in(span);
        let passed = sent.min(self.tokens.segments(FRAME));
        self.tokens = self.tokens - passed.bytes(FRAME);
        self.loss_due += self.loss * passed.0;
        let lost = Segments(self.loss_due.0 / Share::ALL.0);
        self.loss_due.0 %= Share::ALL.0;
        (sent, passed - lost)
    }

    fn run(&mut self, seconds: u64) -> Outcome {
        let (start, mut all_sent, mut all_passed) = (self.now, Segments::ZERO, Segments::ZERO);
        while self.now < start + Nanos::secs(seconds) {
            let (sent, passed) = self.send();
            (all_sent, all_passed) = (all_sent + sent, all_passed + passed);
            self.in_flight.push_back((self.now, passed, sent - passed));
            let mut report = Report {
                bytes: sent.bytes(FRAME),
                sent,
                queue: Some(Nanos::ZERO),
                feedback_delay: self.rtt,
                ..Report::default()
            };
            while let Some(&(_, delivered, lost)) = self
                .in_flight
                .front()
                .filter(|news| news.0 + self.rtt <= self.now)
            {
                (report.delivered, report.lost) =
                    (report.delivered + delivered, report.lost + lost);
                self.in_flight.pop_front();
            }
            let trip = self.controller.run(self.now, &report);
            self.trips.extend(trip.map(|trip| trip.to_string()));
        }
        Outcome {
            carried: Rate::of(all_passed.bytes(FRAME), self.now - start),
            lost: (all_sent - all_passed).share_of(all_sent),
        }
    }

    fn assert_recovers(&mut self) {
        (self.policer, self.loss) = (self.cir, Share::ZERO);
        self.run(90);
        assert_eq!(self.controller.operating_point().mode, Mode::Floor);
        assert!(self.run(5).carried >= self.cir * Share::percent(99));
    }
}

#[test]
fn it_stays_closed_on_a_true_contract_with_or_without_random_loss() {
    for_seeds(30, |random| {
        let mut line = Line::new(random);
        line.loss = Share(random.spread(0, 20_000));
        line.run(3);
        let outcome = line.run(30);
        assert!(line.trips.is_empty(), "{:?}", line.trips);
        assert!(outcome.carried >= line.cir * Share::percent(95));
        assert!(outcome.lost <= line.loss + Share(1000));
    });
}

#[test]
fn it_lowers_the_floor_to_a_slower_policer_and_closes_once_that_is_gone() {
    for_seeds(30, |random| {
        let mut line = Line::new(random);
        line.policer = line.cir * Share::percent(random.spread(20, 80));
        line.run(20);
        assert!(line.trips[0].contains("cir is likely too high"));
        let outcome = line.run(30);
        assert!(line.controller.operating_point().floor <= line.policer * Share::percent(105));
        assert!(outcome.carried >= line.policer * Share::percent(80));
        assert!(outcome.lost <= Share::percent(5), "{:?}", outcome.lost);
        line.assert_recovers();
    });
}

#[test]
fn it_gives_the_floor_up_under_heavy_loss_at_any_rate_and_takes_it_back() {
    for_seeds(30, |random| {
        let mut line = Line::new(random);
        line.loss = Share::percent(random.spread(15, 50));
        line.run(15);
        assert!(
            is_tripped(line.controller.operating_point()) && line.controller.allowance().fallback
        );
        assert!(line.trips[0].contains("run Reno"), "{:?}", line.trips);
        line.assert_recovers();
    });
}
