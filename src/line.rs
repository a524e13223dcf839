// SPDX-License-Identifier: GPL-2.0

//! The state that the connections under one contract share.
//!
//! Connections touch it once for each burst, and only through atomics. The governor's lock is
//! only ever tried on the packet path: whoever finds a run due and gets the lock does it.

#![forbid(unsafe_code)]

use crate::contracts::Label;
use crate::law::contract::{Contract, Terms};
use crate::law::estp::governor::Governor;
use crate::law::estp::line::{Report, Schedule, SharedLine, Standing};
use crate::law::info::{LastDecrease, Mode};
use crate::law::units::{Bytes, Nanos, Rate, Segments};
use crate::tcp::SoftirqsOff;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{new_spinlock, Arc, SpinLock};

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
    control: SpinLock<Control>,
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
            control <- new_spinlock!(Control {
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
        let published = &self.published;
        let terms = Terms {
            cir: Rate(published.cir.get()),
            eir: Rate(published.ceiling.get()),
            cbs: Bytes(published.cbs.get()),
            overhead: Bytes(published.overhead.get()),
            mss: Bytes(published.mss.get()),
        };
        Contract::new(terms).ok()
    }

    /// Changes the terms, and starts again from their CIR. For process context only.
    pub(crate) fn retune(&self, contract: Contract) {
        let _softirqs = SoftirqsOff::new();
        let mut control = self.control.lock();
        if control.governor.contract() != contract {
            control.governor = Governor::new(contract);
            control.has_logged = false;
            self.published.set_terms(&contract);
            self.published.set(&control.governor);
        }
    }

    /// The counters and the state. For process context only.
    pub(crate) fn status(&self) -> Status {
        let _softirqs = SoftirqsOff::new();
        let control = self.control.lock();
        let counted = control.status;
        Status {
            flows: self.flows(),
            bytes: counted.bytes + Bytes(self.inbox.bytes.get()),
            sent: counted.sent + Segments(self.inbox.sent.get()),
            retransmitted: counted.retransmitted + Segments(self.inbox.retransmitted.get()),
            trips: counted.trips,
            standing: control.governor.standing(),
        }
    }

    /// The number of [`Member`]s.
    pub(crate) fn flows(&self) -> u64 {
        self.flows.get()
    }

    #[cold]
    fn govern(&self, now: Nanos) {
        let _softirqs = SoftirqsOff::new();
        let Some(mut control) = self.control.try_lock() else {
            return;
        };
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
        let published = &self.published;
        Schedule {
            rate: Rate(published.clock_rate.get()),
            bucket: Bytes(published.bucket.get()),
            overhead: Bytes(published.overhead.get()),
            reno: published.mode.get() == Mode::FloorGivenUp as u64,
        }
    }

    fn standing(&self) -> Standing {
        let published = &self.published;
        Standing {
            floor: Rate(published.floor.get()),
            rate: Rate(published.rate.get()),
            ceiling: Rate(published.ceiling.get()),
            mode: Mode::from_number(published.mode.get() as u8),
            last: LastDecrease {
                alpha: published.alpha.get() as u32,
                index: published.index.get() as u16,
                count: published.decreases.get() as u8,
            },
        }
    }

    #[inline]
    fn booked_until(&self) -> Nanos {
        Nanos(self.booked_until.get())
    }

    #[inline]
    fn book(&self, earliest: Nanos, length: Nanos) -> Nanos {
        self.booked_until.raise_to(earliest.0);
        Nanos(self.booked_until.0.fetch_add(length.0, Relaxed))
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
        if now.0 >= self.published.next_run.get() {
            self.govern(now);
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

/// A shared number. No other memory depends on its value, so every access is relaxed.
struct Word(Atomic<u64>);

impl Default for Word {
    fn default() -> Self {
        Self(Atomic::new(0))
    }
}

impl Word {
    #[inline]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    fn take(&self) -> u64 {
        self.0.xchg(0, Relaxed)
    }

    #[inline]
    fn add(&self, value: u64) {
        if value != 0 {
            self.0.add(value, Relaxed);
        }
    }

    /// Counts one in, or one out.
    #[inline]
    fn count(&self, is_in: bool) {
        self.add(if is_in { 1 } else { 1_u64.wrapping_neg() });
    }

    /// Raises the number to `value`, in one attempt: whoever wins a race has a value as good.
    #[inline]
    fn raise_to(&self, value: u64) {
        let old = self.get();
        if old < value {
            let _ = self.0.cmpxchg(old, value, Relaxed);
        }
    }
}

/// The reports since the governor's last run, added up.
#[derive(Default)]
struct Inbox {
    bytes: Word,
    sent: Word,
    retransmitted: Word,
    delivered: Word,
    lost: Word,
    marked: Word,
    /// The complement of the least queue, so that zero means none and the largest value wins.
    not_queue: Word,
    lag: Word,
}

impl Inbox {
    #[inline]
    fn add(&self, report: &Report) {
        self.bytes.add(report.bytes.0);
        self.sent.add(report.sent.0);
        self.retransmitted.add(report.retransmitted.0);
        self.delivered.add(report.delivered.0);
        self.lost.add(report.lost.0);
        self.marked.add(report.marked.0);
        self.not_queue.raise_to(report.queue.map_or(0, |q| !q.0));
        self.lag.raise_to(report.lag.0);
    }

    fn take(&self) -> Report {
        Report {
            bytes: Bytes(self.bytes.take()),
            sent: Segments(self.sent.take()),
            retransmitted: Segments(self.retransmitted.take()),
            delivered: Segments(self.delivered.take()),
            lost: Segments(self.lost.take()),
            marked: Segments(self.marked.take()),
            queue: Some(Nanos(!self.not_queue.take())).filter(|queue| *queue != Nanos::MAX),
            lag: Nanos(self.lag.take()),
        }
    }
}

/// The governor's decisions, for readers without its lock. A mix of two runs does no harm.
#[derive(Default)]
struct Published {
    next_run: Word,
    clock_rate: Word,
    bucket: Word,
    mode: Word,
    floor: Word,
    rate: Word,
    alpha: Word,
    index: Word,
    decreases: Word,
    cir: Word,
    ceiling: Word,
    cbs: Word,
    overhead: Word,
    mss: Word,
}

impl Published {
    fn set_terms(&self, contract: &Contract) {
        self.cir.set(contract.cir().0);
        self.ceiling.set(contract.ceiling().0);
        self.cbs.set(contract.cbs().unwrap_or_default().0);
        self.overhead.set(contract.overhead().0);
        self.mss.set(contract.mss().0);
    }

    fn set(&self, governor: &Governor) {
        let (schedule, standing) = (governor.schedule(), governor.standing());
        self.next_run.set(governor.next_run().0);
        self.clock_rate.set(schedule.rate.0);
        self.bucket.set(schedule.bucket.0);
        self.mode.set(standing.mode as u64);
        self.floor.set(standing.floor.0);
        self.rate.set(standing.rate.0);
        self.alpha.set(standing.last.alpha.into());
        self.index.set(standing.last.index.into());
        self.decreases.set(standing.last.count.into());
    }
}
