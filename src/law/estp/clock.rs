// SPDX-License-Identifier: GPL-2.0

//! The shared clock, which decides whose burst departs next, and when.
//!
//! It is a fair queue of connections in front of a [`Bucket`]. It holds no packets and promises no
//! times: a connection asks, and either sends at once or sleeps until it is called. So a new rate
//! acts on the next burst, and a connection that doesn't answer its call holds nobody up.

use super::bucket::{Bucket, Demand, Lane, PEAK};
use super::queue::{Entries, Entry, Key, Place, Queue};
use crate::law::units::{Bytes, Nanos};

/// The sparse lane may get this far ahead of the bulk lane. Beyond it the two share evenly.
const SPARSE_LEAD: Bytes = Bytes(128 << 10);

/// The clock of one aggregate.
pub struct Clock<E> {
    /// What may be sent.
    pub bucket: Bucket,
    entries: E,
    sparse: Line,
    bulk: Line,
    sparse_lead: Bytes,
    /// Who departed last, if the rate paid for that.
    last: Option<Key>,
}

/// The connections in one lane.
#[derive(Default)]
struct Line {
    queue: Queue,
    /// Is first here, and waits at the clock that this one is within. The rest wait behind it.
    ahead: Option<Key>,
}

impl Line {
    fn next(&self) -> Option<Key> {
        self.queue.head.filter(|_| self.ahead.is_none())
    }

    fn len(&self) -> u64 {
        self.queue.len.saturating_add(self.ahead.is_some().into())
    }
}

impl<E: Entries> Clock<E> {
    /// A clock without connections.
    pub fn new(bucket: Bucket, entries: E) -> Self {
        Self {
            bucket,
            entries,
            sparse: Line::default(),
            bulk: Line::default(),
            sparse_lead: Bytes::ZERO,
            last: None,
        }
    }

    /// Makes a connection known, unless memory is short.
    pub fn join(&mut self, waker: E::Waker) -> Option<Key> {
        self.entries.insert(Entry::new(waker))
    }

    /// Forgets a connection.
    pub fn leave(&mut self, key: Key) -> Option<E::Waker> {
        self.withdraw(key);
        self.entries.remove(key).map(|entry| entry.waker)
    }

    /// The number of connections that wait.
    #[inline]
    pub fn waiting(&self) -> u64 {
        self.sparse.len().saturating_add(self.bulk.len())
    }

    /// The number of connections that wait, with `key` counted in.
    pub fn sharers(&mut self, key: Key) -> u64 {
        let is_counted = matches!(self.place(key), Place::Queued(_))
            || [self.sparse.ahead, self.bulk.ahead].contains(&Some(key));
        self.waiting().saturating_add((!is_counted).into())
    }

    /// Returns the payload that `key` may send now, if it is first. Otherwise it will be called.
    ///
    /// A quantum must be followed by [`Clock::depart`] or [`Clock::send_ahead`].
    pub fn ask(&mut self, now: Nanos, key: Key, demand: &Demand) -> Option<Bytes> {
        let sharers = self.sharers(key);
        let burst = self.bucket.burst(demand, sharers);
        let is_due = self.bucket.full_at() <= now + burst.tolerance;
        if sharers > 1 || !is_due {
            self.enqueue(key, demand.lane, burst.tolerance);
            if !is_due || self.next()?.0 != key {
                return None;
            }
        }
        Some(burst.payload)
    }

    /// Keeps the quantum of `key`, while it waits at the clock that this one is within.
    pub fn send_ahead(&mut self, key: Key, lane: Lane) {
        self.set_place(key, Place::Called(lane));
        self.line(lane).0.ahead = Some(key);
    }

    /// Lets the others go on, if they wait behind `key`.
    #[inline]
    pub fn pass_over(&mut self, key: Key) {
        for line in [&mut self.sparse, &mut self.bulk] {
            line.ahead = line.ahead.filter(|ahead| *ahead != key);
        }
    }

    /// `key` uses its quantum in `lane`, for frames of `bytes`.
    pub fn depart(&mut self, now: Nanos, key: Key, lane: Lane, bytes: Bytes) {
        self.withdraw(key);
        let is_saved = self.bucket.take(now, bytes);
        self.last = (!is_saved).then_some(key);
        match lane {
            Lane::Sparse if self.bulk.len() > 0 => self.sparse_lead += bytes,
            Lane::Sparse => {}
            Lane::Bulk => self.sparse_lead = self.sparse_lead - bytes,
        }
    }

    /// Queues `key` for `demand`.
    pub fn wait(&mut self, key: Key, demand: &Demand) {
        let sharers = self.sharers(key);
        let tolerance = self.bucket.burst(demand, sharers).tolerance;
        self.enqueue(key, demand.lane, tolerance);
    }

    /// `key` has left `unused` of its quantum. The clock goes back only if nobody has sent since.
    pub fn refund(&mut self, key: Key, unused: Bytes) {
        match self.last.take_if(|last| *last == key) {
            Some(_) => self.bucket.put_back(unused),
            None => self.bucket.save(unused - unused / PEAK),
        }
    }

    /// `key` wants nothing now.
    #[inline]
    pub fn withdraw(&mut self, key: Key) {
        self.set_place(key, Place::Idle);
    }

    /// When the next connection is to be called.
    #[inline]
    pub fn next_call(&mut self) -> Option<Nanos> {
        let tolerance = self.entries.get(self.next()?.0)?.tolerance;
        Some(self.bucket.full_at() - tolerance)
    }

    /// Takes the next connection out of its queue, if its time has come.
    pub fn call(&mut self, now: Nanos) -> Option<E::Waker> {
        self.next_call().filter(|due| *due <= now)?;
        let (key, lane) = self.next()?;
        self.set_place(key, Place::Called(lane));
        Some(self.entries.get(key)?.waker.clone())
    }

    #[inline]
    fn next(&self) -> Option<(Key, Lane)> {
        match (self.sparse.next(), self.bulk.next()) {
            (Some(key), bulk) if bulk.is_none() || self.sparse_lead <= SPARSE_LEAD => {
                Some((key, Lane::Sparse))
            }
            (_, bulk) => Some((bulk?, Lane::Bulk)),
        }
    }

    fn enqueue(&mut self, key: Key, lane: Lane, tolerance: Nanos) {
        let place = self.place(key);
        if place != Place::Queued(lane) {
            self.set_place(key, Place::Queued(lane));
            let (line, entries) = self.line(lane);
            match place == Place::Called(lane) {
                true => line.queue.push_front(entries, key),
                false => line.queue.push_back(entries, key),
            }
        }
        if let Some(entry) = self.entries.get(key) {
            entry.tolerance = tolerance;
        }
    }

    /// Takes `key` out of wherever it was.
    fn set_place(&mut self, key: Key, place: Place) {
        self.pass_over(key);
        let Some(entry) = self.entries.get(key) else {
            return;
        };
        if let Place::Queued(lane) = core::mem::replace(&mut entry.place, place) {
            let (line, entries) = self.line(lane);
            line.queue.remove(entries, key);
        }
    }

    #[inline]
    fn place(&mut self, key: Key) -> Place {
        self.entries.get(key).map_or(Place::Idle, |it| it.place)
    }

    #[inline]
    fn line(&mut self, lane: Lane) -> (&mut Line, &mut E) {
        match lane {
            Lane::Sparse => (&mut self.sparse, &mut self.entries),
            Lane::Bulk => (&mut self.bulk, &mut self.entries),
        }
    }
}
