// SPDX-License-Identifier: GPL-2.0

//! An aggregate: the law's [`Shaper`] under a lock, with the timer that calls its connections.
//! It may wake a socket, and touches neither a socket's state nor the table of contracts.
//!
//! A socket's lock comes before an aggregate's, and no two aggregates' are held together.

#![forbid(unsafe_code)]

mod label;
mod membership;
mod slab;

pub(crate) use label::Label;
pub(crate) use membership::{Membership, Sleeper};

use self::slab::Slab;
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::kernel::tcp::{self, Expiry, SoftirqLock, Timer};
use crate::law::estp::controller::OperatingPoint;
use crate::law::estp::queue::Key;
use crate::law::estp::shaper::{Counters, Shaper};
use crate::law::terms::Contract;
use crate::law::units::Nanos;
use crate::parameters;

/// The timer calls so many connections, before it lets the CPU do other work.
const CALLS_IN_A_ROW: usize = 16;

/// The connections under one contract.
pub(crate) struct Aggregate {
    shared: SoftirqLock<Shared>,
    /// The aggregate that this one is within.
    outer: Option<Arc<Aggregate>>,
    label: Label,
}

/// An aggregate's counters and state, for operators.
pub(crate) struct Status {
    /// The `estp` connections under the contract, and under those within it.
    pub(crate) flows: u64,
    /// Those that wait for a quantum.
    pub(crate) waiting: u64,
    /// What they have sent.
    pub(crate) counters: Counters,
    /// The rate allowed now, the floor in force, and the breaker's state in `mode`.
    pub(crate) point: OperatingPoint,
}

struct Shared {
    shaper: Shaper<Slab<Call>>,
    /// It is set only while a connection waits.
    timer: Timer<Aggregate>,
    alarm: Alarm,
    flows: u64,
    /// Whether a trip was logged under the present terms.
    has_logged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Alarm {
    Off,
    At(Nanos),
    /// The timer is calling connections, and sets itself again when it is done.
    Ringing,
}

/// What it takes to call a connection.
#[derive(Clone)]
pub(crate) struct Call {
    sleeper: Arc<Sleeper>,
    /// The aggregate that sends it ahead to this one, and its key there.
    inner: Option<(Arc<Aggregate>, Key)>,
}

impl Aggregate {
    /// An aggregate without connections, within `outer`. May sleep.
    pub(crate) fn new(
        label: Label,
        contract: Contract,
        outer: Option<Arc<Self>>,
    ) -> Result<Arc<Self>> {
        let shared = SoftirqLock::new(Shared {
            shaper: Shaper::new(contract, Slab::new()),
            timer: Timer::new()?,
            alarm: Alarm::Off,
            flows: 0,
            has_logged: false,
        })?;
        let aggregate = Self {
            shared,
            outer,
            label,
        };
        Ok(Arc::new(aggregate, GFP_KERNEL)?)
    }

    /// The contract.
    pub(crate) fn contract(&self) -> Contract {
        self.shared.with(|shared| shared.shaper.contract())
    }

    /// Changes the terms, and starts again from their CIR, unless they are the same.
    pub(crate) fn retune(this: &Arc<Self>, contract: Contract) {
        Self::with(this, |shared| {
            if shared.shaper.contract() != contract {
                shared.shaper.retune(Nanos(tcp::now()), contract);
                shared.has_logged = false;
            }
        });
    }

    /// The counters and the state.
    pub(crate) fn status(&self) -> Status {
        self.shared.with(|shared| Status {
            flows: shared.flows,
            waiting: shared.shaper.clock.waiting(),
            counters: shared.shaper.counters,
            point: *shared.shaper.operating_point(),
        })
    }

    /// Runs `action` under the lock, and then does what it has made necessary.
    #[inline]
    fn with<R>(this: &Arc<Self>, action: impl FnOnce(&mut Shared) -> R) -> R {
        this.shared.with(|shared| {
            let decreases = shared.shaper.operating_point().last.count;
            let result = action(shared);
            let has_decreased = shared.shaper.operating_point().last.count != decreases;
            if has_decreased || shared.shaper.trip.is_some() {
                this.log(shared, has_decreased);
            }
            if shared.alarm != Alarm::Ringing {
                shared.set_alarm(this);
            }
            result
        })
    }

    #[cold]
    fn log(&self, shared: &mut Shared, has_decreased: bool) {
        if let Some(trip) = shared.shaper.trip.take() {
            if !core::mem::replace(&mut shared.has_logged, true) {
                let label = &self.label;
                pr_warn!("circuit breaker of {}\n", format_args!("{label}: {trip}"));
            }
        }
        let OperatingPoint { last, rate, .. } = shared.shaper.operating_point();
        if has_decreased {
            parameters::debug_log(format_args!(
                "line cut to {rate} Mbit/s: alpha={} index={}",
                last.alpha, last.index
            ));
        }
    }
}

impl Shared {
    /// A timer that is too early is left alone: it finds nobody to call, and sets itself again.
    fn set_alarm(&mut self, owner: &Arc<Aggregate>) {
        match (self.shaper.clock.next_call(), self.alarm) {
            (None, Alarm::Off) => {}
            (None, _) => {
                self.timer.cancel();
                self.alarm = Alarm::Off;
            }
            (Some(due), Alarm::At(set)) if set <= due => {}
            (Some(due), _) => self.alarm = Alarm::At(Nanos(self.timer.start(owner, due.0))),
        }
    }
}

impl Expiry for Aggregate {
    fn expire(this: &Arc<Self>) {
        for calls_left in (0..=CALLS_IN_A_ROW).rev() {
            let now = Nanos(tcp::now());
            let call = this.shared.with(|shared| {
                shared.alarm = Alarm::Ringing;
                let call = (calls_left > 0).then(|| shared.shaper.clock.call(now));
                call.flatten().or_else(|| {
                    shared.set_alarm(this);
                    None
                })
            });
            let Some(Call { sleeper, inner }) = call else {
                return;
            };
            let has_answered = sleeper.wake();
            if let Some((inner, key)) = inner.filter(|_| !has_answered) {
                Self::with(&inner, |shared| shared.shaper.clock.pass_over(key));
            }
        }
    }
}
