// SPDX-License-Identifier: GPL-2.0

//! How a connection gets a quantum from its own aggregate, and from the one that this is within.
//!
//! A spoke sends only its first connection ahead to the hub, so it has one place in the hub's
//! queue however many connections it has. The two locks are never held together.

use super::bucket::Demand;
use super::controller::Report;
use super::outlier::Tally;
use super::queue::{Entries, Key};
use super::shaper::{Shaper, SharedShaper};
use crate::law::units::{Bytes, Nanos, Rate, Segments};

/// The aggregates that a connection keeps to.
pub struct Shapers<S> {
    /// That of its own contract.
    pub own: S,
    /// That of the contract that its own is within.
    pub outer: Option<S>,
}

/// What a connection has to tell, whenever it takes an aggregate's lock.
pub(super) struct Feedback {
    pub(super) now: Nanos,
    pub(super) report: Report,
    pub(super) packets: Segments,
    /// The size of its full IP packet.
    pub(super) packet: Bytes,
    /// Frame bytes of its last quantum that it didn't send.
    pub(super) unused: Bytes,
}

impl Feedback {
    fn tell(&self, shaper: &mut Shaper<impl Entries>, key: Key) {
        if self.unused > Bytes::ZERO {
            shaper.clock.refund(key, self.unused);
        }
        shaper.report(self.now, &self.report, self.packets, self.packet);
    }
}

/// What a connection knows of its aggregates, as of its last quantum.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outlook {
    /// The most that it could get.
    pub(super) rate: Rate,
    /// What it gets if all that wait get the same.
    pub(super) share: Rate,
    /// The size of a bulk burst.
    pub(super) burst: Segments,
    pub(super) savings: Bytes,
    pub(super) overhead: Bytes,
    pub(super) fallback: bool,
    pub(super) is_in_excess: bool,
    /// What its own aggregate has sent.
    pub(super) tally: Tally,
}

impl Outlook {
    /// The outlook of `key` in `shaper`, for IP packets of size `packet`.
    fn new(
        shaper: &mut Shaper<impl Entries>,
        key: Key,
        packet: Bytes,
        outer: Option<Self>,
    ) -> Self {
        let sharers = shaper.clock.sharers(key);
        let bucket = &shaper.clock.bucket;
        let allowance = bucket.allowance();
        let mut outlook = Self {
            rate: allowance.rate,
            share: allowance.rate,
            burst: bucket.bulk_burst(packet + allowance.overhead, sharers),
            savings: bucket.savings(),
            overhead: allowance.overhead,
            fallback: allowance.fallback,
            is_in_excess: shaper.is_in_excess(),
            tally: shaper.tally,
        };
        if let Some(outer) = outer {
            outlook.rate = outlook.rate.min(outer.rate);
            outlook.share = outlook.share.min(outer.share);
            outlook.burst = outlook.burst.min(outer.burst);
            outlook.fallback |= outer.fallback;
            outlook.is_in_excess |= outer.is_in_excess;
        }
        outlook.share = outlook.share / sharers;
        outlook
    }
}

impl<S: SharedShaper> Shapers<S> {
    /// The outlook for IP packets of size `packet`.
    pub(super) fn outlook(&self, packet: Bytes) -> Outlook {
        let look = |shaper: &S, outer| shaper.with(|it, key| Outlook::new(it, key, packet, outer));
        look(&self.own, self.outer.as_ref().map(|it| look(it, None)))
    }

    /// Tells `feedback`, and gives up any place in a queue unless the connection `keeps_waiting`.
    pub(super) fn tell(&self, feedback: &Feedback, keeps_waiting: bool) {
        for shaper in self.outer.iter().chain([&self.own]) {
            shaper.with(|shaper, key| {
                feedback.tell(shaper, key);
                if !keeps_waiting {
                    shaper.clock.withdraw(key);
                }
            });
        }
    }

    /// Tells `feedback`, and asks for a quantum. Returns its payload, or queues the connection.
    ///
    /// A quantum also pays `debt`. Given its payload, `next` says what to queue for after it.
    pub(super) fn take_quantum(
        &self,
        feedback: &Feedback,
        demand: &Demand,
        debt: Bytes,
        next: impl Fn(Bytes) -> Option<Demand>,
    ) -> Option<(Bytes, Outlook)> {
        let (now, packet) = (feedback.now, feedback.packet);
        let depart = |shaper: &mut Shaper<S::Entries>, key, payload, outer| {
            let overhead = shaper.clock.bucket.allowance().overhead;
            let bytes = Demand { payload, ..*demand }.framed(overhead) + debt;
            shaper.clock.depart(now, key, demand.lane, bytes);
            Outlook::new(shaper, key, packet, outer)
        };
        let depart_and_wait = |shaper: &mut Shaper<S::Entries>, key, payload, outer| {
            let outlook = depart(shaper, key, payload, outer);
            if let Some(next) = next(payload) {
                shaper.clock.wait(key, &next);
            }
            (payload, outlook)
        };
        let Some(outer) = &self.outer else {
            return self.own.with(|shaper, key| {
                feedback.tell(shaper, key);
                let payload = shaper.clock.ask(now, key, demand)?;
                Some(depart_and_wait(shaper, key, payload, None))
            });
        };
        let offer = self.own.with(|shaper, key| {
            feedback.tell(shaper, key);
            let payload = shaper.clock.ask(now, key, demand)?;
            shaper.clock.send_ahead(key, demand.lane);
            Some(Demand { payload, ..*demand })
        });
        let (payload, outlook) = outer.with(|shaper, key| {
            feedback.tell(shaper, key);
            let payload = shaper.clock.ask(now, key, &offer?)?;
            Some((payload, depart(shaper, key, payload, None)))
        })?;
        Some((self.own).with(|shaper, key| depart_and_wait(shaper, key, payload, Some(outlook))))
    }
}
