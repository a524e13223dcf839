// SPDX-License-Identifier: GPL-2.0

//! A socket in an aggregate: the law's verdicts become settings of its gate.

use crate::adapters::connection::{set_rate, stop_pacing};
use crate::aggregate::{Aggregate, Membership, Sleeper};
use crate::kernel::sync::Arc;
use crate::kernel::tcp::{Gate, Sock, Waker};
use crate::law::connection::{Ack, Connection};
use crate::law::estp::member::{Member, Verdict};
use crate::law::estp::quantum::Shapers;
use crate::law::info::Info;
use crate::law::units::{Counter, Nanos, Segments};

/// While a burst leaves, the socket's pacing rate is so high that this many would in a second.
/// By that rate the stack sizes buffers and its own queue, and `fq` spaces the burst's parts.
const BURSTS_PER_SECOND: u64 = 4096;

/// A connection that is under a contract.
pub(super) struct Shaped {
    pub(super) member: Member,
    pub(super) gate: Gate,
    shapers: Shapers<Membership>,
    sleeper: Arc<Sleeper>,
    delivered: Counter,
}

impl Shaped {
    /// Joins `aggregate` and takes over `sk`, unless memory is short.
    pub(super) fn join(sk: &mut Sock, waker: Waker, aggregate: Arc<Aggregate>) -> Option<Self> {
        let sleeper = Sleeper::new(waker)?;
        let shapers = Membership::join(aggregate, &sleeper)?;
        Some(Self {
            member: Member::new(sk, &shapers),
            gate: Gate::new(sk),
            shapers,
            sleeper,
            delivered: Connection::delivered(sk),
        })
    }

    /// Leaves the aggregate, and `sk` as it was found.
    pub(super) fn leave(mut self, sk: &mut Sock) {
        self.member.leave(sk, &self.shapers);
        let pacing = self.gate.restore(sk);
        stop_pacing(sk, pacing);
    }

    pub(super) fn is_in(&self, aggregate: &Arc<Aggregate>) -> bool {
        self.shapers.own.is_of(aggregate)
    }

    pub(super) fn info(&self, sk: &Sock) -> Info {
        self.member.info(sk, &self.shapers)
    }

    /// Returns the segments that the ACK delivered.
    #[inline]
    pub(super) fn on_ack(&mut self, sk: &mut Sock, rtt: Option<Nanos>) -> Segments {
        self.gate.uncover_cwnd(sk);
        let delivered = self.delivered.advance_to(Connection::delivered(sk));
        (self.member).on_ack(sk, &Ack { delivered, rtt }, &self.shapers);
        delivered
    }

    /// Whether it is plain without asking the aggregate that the connection must wait.
    #[inline]
    pub(super) fn only_waits(&self, sk: &Sock) -> bool {
        !self.sleeper.is_called() && self.member.only_waits(sk)
    }

    /// Asks the aggregate what may leave.
    #[inline]
    pub(super) fn verdict(&mut self, sk: &Sock) -> Verdict {
        let has_called = self.sleeper.answer();
        self.member.on_send(sk, &self.shapers, has_called)
    }

    /// Has the stack do as `verdict` says. The congestion window must be set before.
    #[inline]
    pub(super) fn apply(&mut self, sk: &mut Sock, verdict: Verdict) {
        match verdict {
            Verdict::Idle => self.gate.open(sk),
            Verdict::Wait => self.hold(sk, Nanos::MAX),
            Verdict::WaitUntil(time) => self.hold(sk, time),
            Verdict::SendAll => self.gate.open(sk),
            Verdict::Send(segments) => self.gate.admit(sk, segments.to_u32()),
        }
        let burst = match verdict {
            Verdict::SendAll => sk.next_buffer().max(sk.mss()),
            Verdict::Send(segments) => segments.bytes(sk.mss()),
            _ => return set_rate(sk, self.member.pace()),
        };
        let rate = (burst * BURSTS_PER_SECOND).0;
        sk.set_pacing_rate(rate.max((self.member.pace() / 4).0));
    }

    #[inline]
    fn hold(&mut self, sk: &mut Sock, time: Nanos) {
        self.gate.hold(sk, time.0);
        // It is by its probes that the stack gives up a connection that can't send.
        if !self.member.is_stuck() {
            self.gate.put_off_probe(sk);
        }
    }

    /// The aggregate has woken the socket. Returns whether to do that again.
    #[inline]
    pub(super) fn after_wake(&mut self, sk: &mut Sock) -> bool {
        self.gate.uncover_cwnd(sk);
        set_rate(sk, self.member.pace());
        let has_more = self.sleeper.is_called() || self.member.has_quantum_left(sk);
        if !has_more {
            self.member.end_quantum(sk, &self.shapers);
        }
        has_more
    }
}
