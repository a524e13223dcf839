//! The run's clock, and what is to happen when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;
use estp_units::Span;
use nix::sys::time::TimeValLike;
use nix::time::ClockId;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, Event, EventData, EventFlags};
use rustix::time::Timespec;

use crate::results::Clock;

/// Nanoseconds since the run began. Handshakes come before that.
pub type Time = i64;

/// Over this long, the clock's error stays within some 20 µs.
const SHORT: Time = 20_000_000;

pub struct Agenda<T> {
    epoll: OwnedFd,
    /// On the monotonic clock.
    origin: i64,
    clock: Clock,
    now: Time,
    /// How much of `now` was reckoned, not read.
    unchecked: Time,
    due: BinaryHeap<Reverse<(Time, T)>>,
}

impl<T: Ord> Agenda<T> {
    /// The run begins no sooner than `lead` from now.
    pub fn new(lead: Time, clock: Clock) -> Result<Self> {
        rustix::thread::set_current_timer_slack(std::num::NonZeroU64::new(1))?;
        let (now, earliest) = (monotonic()?, (monotonic()? + lead) as u64);
        let origin = match clock {
            // How long the set-up took must not move the run against the kernel's ticks.
            Clock::Virtual => earliest.next_multiple_of(10_000_000_000),
            Clock::Real => earliest,
        } as i64;
        Ok(Self {
            epoll: epoll::create(CreateFlags::CLOEXEC)?,
            origin,
            clock,
            now: now - origin,
            unchecked: 0,
            due: BinaryHeap::new(),
        })
    }

    /// As of the last wait, since reading the clock is a system call in a guest.
    pub fn now(&self) -> Span {
        Span::from_nanos(self.now.max(0) as u64)
    }

    /// When the run began, in nanoseconds of the clock that stamps datagrams.
    pub fn wall_origin(&self) -> Result<i64> {
        let wall = ClockId::CLOCK_REALTIME.now()?.num_nanoseconds();
        Ok(self.origin + wall - monotonic()?)
    }

    pub fn has_reached(&self, time: Span) -> bool {
        self.now >= time.nanos() as Time
    }

    /// Tasks of one instant come in their own order.
    pub fn at(&mut self, time: Span, task: T) {
        self.before(time, 0, task);
    }

    pub fn before(&mut self, time: Span, lead: Time, task: T) {
        let time = Time::try_from(time.nanos()).unwrap_or(Time::MAX);
        self.due.push(Reverse((time - lead, task)));
    }

    /// At the next multiple of `period`, so that tasks with one period share a wake-up.
    pub fn next_multiple(&mut self, period: Span, task: T) {
        let time = (self.now().nanos() + 1).next_multiple_of(period.nanos());
        self.at(Span::from_nanos(time), task);
    }

    pub fn watch(&self, socket: impl AsFd, token: u64, flags: EventFlags) -> Result<()> {
        Ok(epoll::add(
            &self.epoll,
            socket,
            EventData::new_u64(token),
            flags,
        )?)
    }

    pub fn pop_due(&mut self) -> Option<T> {
        self.due.peek().filter(|next| next.0 .0 <= self.now)?;
        self.due.pop().map(|Reverse((_, task))| task)
    }

    /// Sleeps until a task is due or a socket is ready.
    pub fn wait(&mut self, ready: &mut Vec<Event>) -> Result<()> {
        let left = self
            .due
            .peek()
            .map_or(0, |next| (next.0 .0 - self.now).max(0));
        // epoll oversleeps by a thousandth, or by five at a low priority.
        let long = left > SHORT;
        let sleep = if long { left - left / 150 } else { left };
        let timeout = Timespec::try_from(Duration::from_nanos(sleep as u64))?;
        ready.clear();
        let count = rustix::io::retry_on_intr(|| {
            epoll::wait(&self.epoll, spare_capacity(ready), Some(&timeout))
        })?;
        // A short sleep in virtual time takes what was asked, so the clock is read only now and then.
        self.unchecked += left;
        if self.clock == Clock::Virtual && count == 0 && self.unchecked <= SHORT {
            self.now += left;
        } else {
            (self.now, self.unchecked) = (monotonic()? - self.origin, 0);
        }
        Ok(())
    }
}

/// Through the C library, since `rustix` can't read the vDSO of User-Mode Linux.
fn monotonic() -> Result<i64> {
    Ok(ClockId::CLOCK_MONOTONIC.now()?.num_nanoseconds())
}
