// SPDX-License-Identifier: GPL-2.0

//! All that the connections under one contract share: the clock, and the controller of its rate.

use super::bucket::Bucket;
use super::clock::Clock;
use super::controller::{Controller, OperatingPoint, Report, Trip};
use super::inbox::Inbox;
use super::outlier::Tally;
use super::queue::{Entries, Key};
use crate::law::info::Mode;
use crate::law::terms::Contract;
use crate::law::units::{Bytes, Nanos, Segments};

/// An aggregate, as one of its connections sees it.
pub trait SharedShaper {
    /// See [`Entries`].
    type Entries: Entries;

    /// Runs `action` under the aggregate's lock, with the connection's key. Afterwards somebody
    /// must see to [`Clock::next_call`].
    fn with<R>(&self, action: impl FnOnce(&mut Shaper<Self::Entries>, Key) -> R) -> R;
}

/// What an aggregate has done, for operators.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    /// Frame bytes sent.
    pub bytes: Bytes,
    /// Segments sent.
    pub sent: Segments,
    /// Segments sent again.
    pub retransmitted: Segments,
    /// How often the circuit breaker has tripped.
    pub trips: u64,
}

/// The shared state of one aggregate.
pub struct Shaper<E> {
    /// Whose turn it is.
    pub clock: Clock<E>,
    /// The totals so far.
    pub counters: Counters,
    /// The latest trip of the circuit breaker, for whoever logs it.
    pub trip: Option<Trip>,
    pub(super) tally: Tally,
    controller: Controller,
    point: OperatingPoint,
    next_run: Nanos,
    inbox: Inbox,
    /// The latest time that any connection has told.
    now: Nanos,
}

impl<E: Entries> Shaper<E> {
    /// An aggregate without connections.
    pub fn new(contract: Contract, entries: E) -> Self {
        let controller = Controller::new(contract);
        Self {
            clock: Clock::new(Bucket::new(controller.allowance(), &contract), entries),
            counters: Counters::default(),
            trip: None,
            tally: Tally::default(),
            point: controller.operating_point(),
            next_run: controller.next_run(),
            controller,
            inbox: Inbox::default(),
            now: Nanos::ZERO,
        }
    }

    /// The terms.
    pub fn contract(&self) -> Contract {
        self.controller.contract()
    }

    /// Where the aggregate stands in them.
    #[inline]
    pub fn operating_point(&self) -> &OperatingPoint {
        &self.point
    }

    /// Whether it sends more than the committed rate.
    #[inline]
    pub fn is_in_excess(&self) -> bool {
        matches!(self.point.mode, Mode::Excess | Mode::Ceiling)
    }

    /// Starts again under new terms.
    pub fn retune(&mut self, now: Nanos, contract: Contract) {
        self.now = self.now.max(now);
        self.controller = Controller::new(contract);
        self.follow_controller();
    }

    /// Takes in a connection's report, and runs the controller if that is due.
    ///
    /// The report's `bytes` lack the carrier's overhead for its `packets`, which is added here.
    /// `packet` is the size of the connection's full IP packet.
    pub fn report(&mut self, now: Nanos, report: &Report, packets: Segments, packet: Bytes) {
        self.tally.add_unless_small(report);
        self.now = self.now.max(now);
        let bytes = report.bytes + packets.bytes(self.clock.bucket.allowance().overhead);
        self.counters.bytes += bytes;
        self.counters.sent += report.sent;
        self.counters.retransmitted += report.retransmitted;
        let mut report = Report { bytes, ..*report };
        if report.lost > Segments::ZERO {
            let (mss, span) = (self.contract().mss(), report.feedback_delay * 3);
            let explained = (self.clock.bucket).on_loss(self.now, report.lost.bytes(mss), span);
            report.lost = report.lost - explained.segments(mss);
        }
        self.inbox.add(&report, packet);
        if self.now >= self.next_run {
            self.run_controller();
        }
    }

    #[inline(never)]
    fn run_controller(&mut self) {
        if let Some(trip) = self.controller.run(self.now, &self.inbox.take()) {
            self.counters.trips = self.counters.trips.saturating_add(1);
            self.trip = Some(trip);
        }
        self.follow_controller();
    }

    fn follow_controller(&mut self) {
        let controller = &self.controller;
        (self.point, self.next_run) = (controller.operating_point(), controller.next_run());
        (self.clock.bucket).set(self.now, controller.allowance(), &controller.contract());
    }
}
