// SPDX-License-Identifier: GPL-2.0

//! An aggregate: the connections under one contract, with their shared clock and rate controller.
//! It may touch neither a socket nor the table of contracts.
//!
//! Connections touch it once for each burst, and only through atomics. The controller's lock is
//! only ever tried on the packet path: whoever finds a run due and gets the lock does it.

#![forbid(unsafe_code)]

mod inbox;
mod label;
mod published;
mod word;

pub(crate) use label::Label;

use self::{inbox::Inbox, published::Published, word::Word};
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::kernel::tcp::SoftirqLock;
use crate::law::estp::clock::SharedClock;
use crate::law::estp::controller::{Allowance, Controller, OperatingPoint, Report};
use crate::law::terms::Contract;
use crate::law::units::{Bytes, Nanos, Segments};
use crate::parameters;

/// The connections under one contract.
pub(crate) struct Aggregate {
    horizon: Word,
    waiting: Word,
    flows: Word,
    inbox: Inbox,
    published: Published,
    label: Label,
    control: SoftirqLock<Control>,
}

/// An aggregate's counters and state, for operators.
#[derive(Clone, Copy, Default)]
pub(crate) struct Status {
    /// The `estp` connections under the contract.
    pub(crate) flows: u64,
    /// Frame bytes sent.
    pub(crate) bytes: Bytes,
    /// Segments sent.
    pub(crate) sent: Segments,
    /// Segments sent again.
    pub(crate) retransmitted: Segments,
    /// How often the circuit breaker has tripped.
    pub(crate) trips: u64,
    /// The rate allowed now, the floor in force, and the breaker's state in `mode`.
    pub(crate) point: OperatingPoint,
}

struct Control {
    controller: Controller,
    status: Status,
    /// Whether a trip was logged under the present terms.
    has_logged: bool,
}

impl Aggregate {
    /// An aggregate without connections. May sleep.
    pub(crate) fn new(label: Label, contract: Contract) -> Result<Arc<Self>> {
        let controller = Controller::new(contract);
        let published = Published::default();
        published.set_terms(&contract);
        published.set(&controller);
        let aggregate = Self {
            horizon: Word::default(),
            waiting: Word::default(),
            flows: Word::default(),
            inbox: Inbox::default(),
            published,
            label,
            control: SoftirqLock::new(Control {
                controller,
                status: Status::default(),
                has_logged: false,
            })?,
        };
        Ok(Arc::new(aggregate, GFP_KERNEL)?)
    }

    /// The contract. A race with [`Aggregate::retune`] may give mixed terms or none, so its caller
    /// must then have readers read again.
    pub(crate) fn contract(&self) -> Option<Contract> {
        self.published.contract()
    }

    /// Changes the terms, and starts again from their CIR. For process context only.
    pub(crate) fn retune(&self, contract: Contract) {
        self.control.with(|control| {
            if control.controller.contract() != contract {
                control.controller = Controller::new(contract);
                control.has_logged = false;
                self.published.set_terms(&contract);
                self.published.set(&control.controller);
            }
        });
    }

    /// The counters and the state. For process context only.
    pub(crate) fn status(&self) -> Status {
        self.control.with(
            |Control {
                 controller,
                 status: counted,
                 ..
             }| Status {
                flows: self.flows(),
                bytes: counted.bytes + Bytes(self.inbox.bytes.get()),
                sent: counted.sent + Segments(self.inbox.sent.get()),
                retransmitted: counted.retransmitted + Segments(self.inbox.retransmitted.get()),
                trips: counted.trips,
                point: controller.operating_point(),
            },
        )
    }

    /// The number of [`Membership`]s.
    pub(crate) fn flows(&self) -> u64 {
        self.flows.get()
    }

    #[cold]
    fn try_to_control(&self, now: Nanos) {
        self.control
            .try_with(|control| self.run_controller(control, now));
    }

    fn run_controller(&self, control: &mut Control, now: Nanos) {
        // Another CPU may just have done this run.
        if now < control.controller.next_run() {
            return;
        }
        let report = self.inbox.take();
        control.status.bytes += report.bytes;
        control.status.sent += report.sent;
        control.status.retransmitted += report.retransmitted;
        let decreases = control.controller.operating_point().last.count;
        if let Some(trip) = control.controller.run(now, &report) {
            control.status.trips = control.status.trips.saturating_add(1);
            if !core::mem::replace(&mut control.has_logged, true) {
                let label = &self.label;
                pr_warn!("circuit breaker of {}\n", format_args!("{label}: {trip}"));
            }
        }
        self.published.set(&control.controller);
        let OperatingPoint { last, rate, .. } = control.controller.operating_point();
        if last.count != decreases {
            parameters::debug_log(format_args!(
                "line cut to {rate} Mbit/s: alpha={} index={}",
                last.alpha, last.index
            ));
        }
    }
}

impl SharedClock for Aggregate {
    #[inline]
    fn allowance(&self) -> Allowance {
        self.published.allowance()
    }

    fn operating_point(&self) -> OperatingPoint {
        self.published.operating_point()
    }

    #[inline]
    fn horizon(&self) -> Nanos {
        Nanos(self.horizon.get())
    }

    #[inline]
    fn reserve(&self, earliest: Nanos, length: Nanos) -> Nanos {
        self.horizon.raise_to(earliest.0);
        Nanos(self.horizon.fetch_add(length.0))
    }

    #[inline]
    fn waiting(&self) -> u64 {
        self.waiting.get()
    }

    #[inline]
    fn set_waiting(&self, waiting: bool) {
        self.waiting.count(waiting);
    }

    #[inline]
    fn report(&self, now: Nanos, report: &Report) {
        self.inbox.add(report);
        if now >= self.published.next_run() {
            self.try_to_control(now);
        }
    }
}

/// A reference to an aggregate that counts as one of its flows.
pub(crate) struct Membership(Arc<Aggregate>);

impl Membership {
    /// Joins `aggregate`.
    pub(crate) fn new(aggregate: Arc<Aggregate>) -> Self {
        aggregate.flows.count(true);
        Self(aggregate)
    }

    /// The aggregate.
    #[inline]
    pub(crate) fn aggregate(&self) -> &Aggregate {
        &self.0
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.0.flows.count(false);
    }
}
