// SPDX-License-Identifier: GPL-2.0

//! A socket in an aggregate: its departure times become the stack's pacing.

use crate::adapters::connection::{set_rate, stop_pacing};
use crate::aggregate::{Aggregate, Membership};
use crate::kernel::sync::Arc;
use crate::kernel::tcp::{Pacing, Sock};
use crate::law::connection::{Ack, Connection};
use crate::law::estp::member::{Decision, Member};
use crate::law::estp::pacer::Verdict;
use crate::law::info::Info;
use crate::law::units::{Nanos, Segments};

/// A connection that is under a contract.
pub(super) struct Shaped {
    membership: Membership,
    member: Member,
    pacing: Pacing,
    /// Until this time the connection only waits for its departure.
    waits_until: Nanos,
}

impl Shaped {
    /// Joins `aggregate`, and starts to pace `sk`.
    pub(super) fn join(sk: &mut Sock, aggregate: Arc<Aggregate>) -> Self {
        Self {
            member: Member::new(sk, &*aggregate),
            membership: Membership::new(aggregate),
            pacing: Pacing::new(sk),
            waits_until: Nanos::ZERO,
        }
    }

    /// Leaves the aggregate, and `sk` as it was found.
    pub(super) fn leave(mut self, sk: &mut Sock) {
        self.member.leave(sk, self.membership.aggregate());
        stop_pacing(sk, self.pacing);
    }

    #[inline]
    pub(super) fn aggregate(&self) -> &Aggregate {
        self.membership.aggregate()
    }

    pub(super) fn info(&self, sk: &Sock) -> Info {
        self.member.info(sk, self.aggregate())
    }

    #[inline]
    pub(super) fn on_ack(&mut self, ack: &Ack) {
        self.member.on_ack(ack);
    }

    pub(super) fn on_timeout(&mut self, sk: &Sock) {
        self.pacing.accept_cwnd();
        self.member.on_timeout(sk);
    }

    /// Puts back the congestion window that [`Shaped::admit`] may have hidden.
    #[inline]
    pub(super) fn uncover_cwnd(&mut self, sk: &mut Sock) {
        self.pacing.uncover_cwnd(sk);
    }

    /// Holds the stack back, if it is plain without asking the aggregate that no departure is due.
    #[inline]
    pub(super) fn only_waits(&mut self, sk: &mut Sock) -> bool {
        if sk.now() < self.waits_until {
            self.pacing.reclaim(sk);
            return true;
        }
        let Some(due) = self.member.only_waits(sk) else {
            return false;
        };
        self.uncover_cwnd(sk);
        self.wait(sk, due);
        true
    }

    /// Asks the aggregate what may leave, and times the next departure by the answer.
    ///
    /// Returns the segments that may go now, if any. Pass them to [`Shaped::admit`], once the
    /// congestion window is set.
    #[inline]
    pub(super) fn dequeue(&mut self, sk: &mut Sock) -> Option<(u32, Decision)> {
        self.uncover_cwnd(sk);
        let decision = self.member.on_send(sk, self.membership.aggregate());
        let segments = match decision.verdict {
            Verdict::Idle => {
                self.pacing.limit_buffers(sk, u32::MAX);
                return None;
            }
            Verdict::Wait(due) => {
                self.wait(sk, due);
                return None;
            }
            Verdict::Continue(segments) => {
                // Scattered retransmissions leave one by one, at the pace of their burst.
                if sk.to_resend() == Segments::ZERO {
                    self.pacing.depart_by(sk, sk.now().0);
                }
                segments
            }
            Verdict::Send(burst) => {
                self.pacing.depart_at(sk, burst.due.0);
                set_rate(sk, burst.rate);
                burst.segments
            }
        };
        Some((segments.to_u32(), decision))
    }

    /// Lets the stack send `segments`, and no more before `next_departure`.
    #[inline]
    pub(super) fn admit(&mut self, sk: &mut Sock, segments: u32, next_departure: Nanos) {
        self.pacing.admit(sk, segments, next_departure.0);
    }

    #[inline]
    fn wait(&mut self, sk: &mut Sock, due: Nanos) {
        self.waits_until = due;
        self.pacing.depart_at(sk, due.0);
        // Meanwhile the application may as well write into large buffers.
        self.pacing.limit_buffers(sk, u32::MAX);
    }
}
