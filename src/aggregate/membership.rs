// SPDX-License-Identifier: GPL-2.0

//! A connection's entry in an aggregate, and the means to wake the connection.

use super::slab::Slab;
use super::{Aggregate, Call};
use crate::kernel::prelude::*;
use crate::kernel::sync::atomic::{Atomic, Relaxed};
use crate::kernel::sync::Arc;
use crate::kernel::tcp::Waker;
use crate::law::estp::quantum::Shapers;
use crate::law::estp::queue::Key;
use crate::law::estp::shaper::{Shaper, SharedShaper};

/// A connection that can be called, and can tell without a lock whether it was.
pub(crate) struct Sleeper {
    waker: Waker,
    /// The socket's lock orders this with all else.
    is_called: Atomic<u32>,
}

impl Sleeper {
    /// Doesn't sleep.
    pub(crate) fn new(waker: Waker) -> Option<Arc<Self>> {
        let is_called = Atomic::new(0);
        Arc::new(Self { waker, is_called }, GFP_ATOMIC | __GFP_NOWARN).ok()
    }

    /// Whether a call is unanswered.
    #[inline]
    pub(crate) fn is_called(&self) -> bool {
        self.is_called.load(Relaxed) != 0
    }

    /// Answers any call. Returns whether there was one.
    #[inline]
    pub(crate) fn answer(&self) -> bool {
        self.is_called() && self.is_called.xchg(0, Relaxed) != 0
    }

    /// Returns whether it answered at once. A socket that is busy answers later, and a dead one never.
    pub(super) fn wake(&self) -> bool {
        self.is_called.store(1, Relaxed);
        self.waker.wake();
        !self.is_called()
    }
}

/// A reference to an aggregate that counts as one of its flows.
pub(crate) struct Membership {
    aggregate: Arc<Aggregate>,
    key: Key,
}

impl Membership {
    /// Joins `aggregate` and the one that it is within, unless memory is short. Doesn't sleep.
    pub(crate) fn join(aggregate: Arc<Aggregate>, sleeper: &Arc<Sleeper>) -> Option<Shapers<Self>> {
        let own = Self::new(aggregate, sleeper, None)?;
        let outer = match own.aggregate.outer.clone() {
            Some(outer) => Some(Self::new(outer, sleeper, Some(&own))?),
            None => None,
        };
        Some(Shapers { own, outer })
    }

    fn new(
        aggregate: Arc<Aggregate>,
        sleeper: &Arc<Sleeper>,
        inner: Option<&Self>,
    ) -> Option<Self> {
        let call = Call {
            sleeper: sleeper.clone(),
            inner: inner.map(|it| (it.aggregate.clone(), it.key)),
        };
        let key = aggregate.shared.with(|shared| {
            let key = shared.shaper.clock.join(call)?;
            shared.flows = shared.flows.saturating_add(1);
            Some(key)
        })?;
        Some(Self { aggregate, key })
    }

    /// Whether this is a membership of `aggregate`.
    pub(crate) fn is_of(&self, aggregate: &Arc<Aggregate>) -> bool {
        Arc::ptr_eq(&self.aggregate, aggregate)
    }
}

impl SharedShaper for Membership {
    type Entries = Slab<Call>;

    #[inline]
    fn with<R>(&self, action: impl FnOnce(&mut Shaper<Self::Entries>, Key) -> R) -> R {
        Aggregate::with(&self.aggregate, |it| action(&mut it.shaper, self.key))
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        // What the entry refers to is let go after the lock.
        let _call = Aggregate::with(&self.aggregate, |shared| {
            shared.flows = shared.flows.saturating_sub(1);
            shared.shaper.clock.leave(self.key)
        });
    }
}
