// SPDX-License-Identifier: GPL-2.0

//! The state that the connections under one contract share.
//!
//! Connections touch it once for each burst, and only through atomics. The governor's lock is
//! only ever tried on the packet path: whoever finds a run due and gets the lock does it.

#![forbid(unsafe_code)]

mod inbox;
mod published;
mod word;

use self::{inbox::Inbox, published::Published, word::Word};
use crate::contracts::Label;
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::kernel::tcp::SoftirqLock;
use crate::law::contract::Contract;
use crate::law::estp::governor::Governor;
use crate::law::estp::line::{Report, Schedule, SharedLine, Standing};
use crate::law::units::{Bytes, Nanos, Segments};

/// A line under one contract.
#[pin_data]
pub(crate) struct Line {
    booked_until: Word,
    waiting: Word,
    flows: Word,
    inbox: Inbox,
    published: Published,
    label: Label,
    #[pin]
    control: SoftirqLock<Control>,
}

/// A line's counters and state, for operators.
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
    pub(crate) standing: Standing,
}

struct Control {
    governor: Governor,
    status: Status,
    /// Whether a trip was logged under the present terms.
    has_logged: bool,
}

impl Line {
    /// A line without connections. May sleep.
    pub(crate) fn new(label: Label, contract: Contract) -> Result<Arc<Self>> {
        let governor = Governor::new(contract);
        let published = Published::default();
        published.set_terms(&contract);
        published.set(&governor);
        let line = pin_init!(Self {
            booked_until: Word::default(),
            waiting: Word::default(),
            flows: Word::default(),
            inbox: Inbox::default(),
            published,
            label,
            control <- SoftirqLock::new(Control {
                governor,
                status: Status::default(),
                has_logged: false,
            }),
        });
        Arc::pin_init(line, GFP_KERNEL)
    }

    /// The contract. Racing with [`Line::retune`] may give mixed terms or none, so whoever retunes
    /// must then have readers read again.
    pub(crate) fn contract(&self) -> Option<Contract> {
        self.published.contract()
    }

    /// Changes the terms, and starts again from their CIR. For process context only.
    pub(crate) fn retune(&self, contract: Contract) {
        self.control.with(|control| {
            if control.governor.contract() != contract {
                control.governor = Governor::new(contract);
                control.has_logged = false;
                self.published.set_terms(&contract);
                self.published.set(&control.governor);
            }
        });
    }

    /// The counters and the state. For process context only.
    pub(crate) fn status(&self) -> Status {
        self.control.with(
            |Control {
                 governor,
                 status: counted,
                 ..
             }| Status {
                flows: self.flows(),
                bytes: counted.bytes + Bytes(self.inbox.bytes.get()),
                sent: counted.sent + Segments(self.inbox.sent.get()),
                retransmitted: counted.retransmitted + Segments(self.inbox.retransmitted.get()),
                trips: counted.trips,
                standing: governor.standing(),
            },
        )
    }

    /// The number of [`Member`]s.
    pub(crate) fn flows(&self) -> u64 {
        self.flows.get()
    }

    #[cold]
    fn try_to_govern(&self, now: Nanos) {
        self.control.try_with(|control| self.govern(control, now));
    }

    fn govern(&self, control: &mut Control, now: Nanos) {
        // Another CPU may just have done this run.
        if now < control.governor.next_run() {
            return;
        }
        let report = self.inbox.take();
        control.status.bytes += report.bytes;
        control.status.sent += report.sent;
        control.status.retransmitted += report.retransmitted;
        let decreases = control.governor.standing().last.count;
        if let Some(trip) = control.governor.run(now, &report) {
            control.status.trips = control.status.trips.saturating_add(1);
            if !core::mem::replace(&mut control.has_logged, true) {
                let label = &self.label;
                pr_warn!("circuit breaker of {}\n", format_args!("{label}: {trip}"));
            }
        }
        self.published.set(&control.governor);
        let Standing { last, rate, .. } = control.governor.standing();
        if last.count != decreases {
            crate::debug_log(format_args!(
                "line cut to {rate} Mbit/s: alpha={} index={}",
                last.alpha, last.index
            ));
        }
    }
}

impl SharedLine for Line {
    #[inline]
    fn schedule(&self) -> Schedule {
        self.published.schedule()
    }

    fn standing(&self) -> Standing {
        self.published.standing()
    }

    #[inline]
    fn booked_until(&self) -> Nanos {
        Nanos(self.booked_until.get())
    }

    #[inline]
    fn book(&self, earliest: Nanos, length: Nanos) -> Nanos {
        self.booked_until.raise_to(earliest.0);
        Nanos(self.booked_until.fetch_add(length.0))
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
            self.try_to_govern(now);
        }
    }
}

/// A reference to a line that counts as one of its flows.
pub(crate) struct Member(Arc<Line>);

impl Member {
    /// Joins `line`.
    pub(crate) fn new(line: Arc<Line>) -> Self {
        line.flows.count(true);
        Self(line)
    }

    /// The line.
    #[inline]
    pub(crate) fn line(&self) -> &Line {
        &self.0
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.0.flows.count(false);
    }
}
