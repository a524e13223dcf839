// SPDX-License-Identifier: GPL-2.0

//! A connection's place on a line: it turns the law's turns into the socket's pacing.

use crate::adapters::connection::{set_rate, stop_pacing};
use crate::kernel::sync::Arc;
use crate::kernel::tcp::{Pacing, Sock};
use crate::law::connection::{Ack, Connection};
use crate::law::estp::flow::{Decision, Flow};
use crate::law::estp::pacer::Turn;
use crate::law::info::Info;
use crate::law::units::{Nanos, Segments};
use crate::line::{Line, Member};

/// A connection that is under a contract.
pub(super) struct Seat {
    member: Member,
    flow: Flow,
    pacing: Pacing,
    /// Until this time the connection only waits for its turn.
    waits_until: Nanos,
}

impl Seat {
    /// Joins `line`, and starts to pace `sk`.
    pub(super) fn take(sk: &mut Sock, line: Arc<Line>) -> Self {
        Self {
            flow: Flow::new(sk, &*line),
            member: Member::new(line),
            pacing: Pacing::new(sk),
            waits_until: Nanos::ZERO,
        }
    }

    /// Leaves the line, and `sk` as it was found.
    pub(super) fn leave(mut self, sk: &mut Sock) {
        self.flow.leave(sk, self.member.line());
        stop_pacing(sk, self.pacing);
    }

    #[inline]
    pub(super) fn line(&self) -> &Line {
        self.member.line()
    }

    pub(super) fn info(&self, sk: &Sock) -> Info {
        self.flow.info(sk, self.line())
    }

    #[inline]
    pub(super) fn on_ack(&mut self, ack: &Ack) {
        self.flow.on_ack(ack);
    }

    pub(super) fn on_timeout(&mut self, sk: &Sock) {
        self.pacing.accept_cwnd();
        self.flow.on_timeout(sk);
    }

    /// Puts back the congestion window that [`Seat::admit`] may have hidden.
    #[inline]
    pub(super) fn uncover_cwnd(&mut self, sk: &mut Sock) {
        self.pacing.uncover_cwnd(sk);
    }

    /// Holds the stack back, if it is plain without asking the line that no turn is due.
    #[inline]
    pub(super) fn only_waits(&mut self, sk: &mut Sock) -> bool {
        if sk.now() < self.waits_until {
            self.pacing.reclaim(sk);
            return true;
        }
        let Some(due) = self.flow.only_waits(sk) else {
            return false;
        };
        self.uncover_cwnd(sk);
        self.wait(sk, due);
        true
    }

    /// Asks the line for a turn, and times the next departure by the answer.
    ///
    /// Returns the segments that may go now, if any. Pass them to [`Seat::admit`], once the
    /// congestion window is set.
    #[inline]
    pub(super) fn take_turn(&mut self, sk: &mut Sock) -> Option<(u32, Decision)> {
        self.uncover_cwnd(sk);
        let decision = self.flow.on_send(sk, self.member.line());
        let segments = match decision.turn {
            Turn::Idle => {
                self.pacing.limit_buffers(sk, u32::MAX);
                return None;
            }
            Turn::Wait(due) => {
                self.wait(sk, due);
                return None;
            }
            Turn::Continue(segments) => {
                // Scattered retransmissions leave one by one, at the pace of their burst.
                if sk.to_resend() == Segments::ZERO {
                    self.pacing.depart_by(sk, sk.now().0);
                }
                segments
            }
            Turn::Send(burst) => {
                self.pacing.depart_at(sk, burst.due.0);
                set_rate(sk, burst.rate);
                burst.segments
            }
        };
        Some((segments.to_u32(), decision))
    }

    /// Lets the stack send `segments`, and no more before `next_turn`.
    #[inline]
    pub(super) fn admit(&mut self, sk: &mut Sock, segments: u32, next_turn: Nanos) {
        self.pacing.admit(sk, segments, next_turn.0);
    }

    #[inline]
    fn wait(&mut self, sk: &mut Sock, due: Nanos) {
        self.waits_until = due;
        self.pacing.depart_at(sk, due.0);
        // Meanwhile the application may as well write into large buffers.
        self.pacing.limit_buffers(sk, u32::MAX);
    }
}
