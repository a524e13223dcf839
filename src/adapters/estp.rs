// SPDX-License-Identifier: GPL-2.0

//! Runs `estp`.
//!
//! The stack asks for `min_tso_segs` each time before it sends, and before it checks its pacing.
//! That is where a connection takes its turn on the line's send clock.

use super::connection::{set_paced_window, set_rate, stop_pacing};
use crate::contracts;
use crate::law::connection::{Ack, Connection};
use crate::law::estp::fallback::Fallback;
use crate::law::estp::flow::Flow;
use crate::law::estp::line::SharedLine;
use crate::law::estp::pacer::Turn;
use crate::law::info::{Info, LastDecrease};
use crate::law::units::{Nanos, Segments};
use crate::line::Member;
use crate::tcp::{CaState, InfoWords, Operations, Pacing, RateSample, Sock};
use kernel::prelude::*;

/// How old `TCP_CC_INFO` may be while a connection sends.
const INFO_INTERVAL: Nanos = Nanos::millis(4);

/// The state of one connection.
pub(crate) struct Estp {
    /// The generation of the contracts that `seat` was looked up in.
    generation: u32,
    /// Until this time the connection only waits for its turn.
    waits_until: Nanos,
    window: Window,
    is_info_due: bool,
    seat: Option<Seat>,
    fallback: Fallback,
}

/// Who sets the congestion window.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Window {
    /// The line, from the connection's share.
    Line,
    /// Nobody: a timeout collapsed it, and nothing got through since.
    Collapsed,
    /// Reno.
    Reno,
}

/// A connection's place on a line.
struct Seat {
    member: Member,
    flow: Flow,
    pacing: Pacing,
    next_info: Nanos,
}

impl Estp {
    /// Moves to the line that the connection belongs to now.
    #[cold]
    fn follow_contract(&mut self, sk: &mut Sock) {
        self.generation = contracts::generation();
        self.is_info_due = true;
        let line = contracts::lookup(&sk.destination());
        if let (Some(line), Some(seat)) = (&line, &self.seat) {
            if core::ptr::eq(&**line, seat.member.line()) {
                return;
            }
        }
        self.leave(sk);
        let Some(line) = line else {
            return self.start_reno(sk);
        };
        let (others, reno) = (line.flows(), line.schedule().reno);
        if !reno && self.window != Window::Collapsed {
            self.window = Window::Line;
            set_paced_window(sk, Flow::first_window(sk, &*line, others));
        }
        self.seat = Some(Seat {
            flow: Flow::new(sk, &*line),
            member: Member::new(line),
            pacing: Pacing::new(sk),
            next_info: Nanos::ZERO,
        });
    }

    fn leave(&mut self, sk: &mut Sock) {
        self.waits_until = Nanos::ZERO;
        if let Some(mut seat) = self.seat.take() {
            seat.flow.leave(sk, seat.member.line());
            stop_pacing(sk, seat.pacing);
        }
    }

    /// Hands the window to Reno, which goes on from what is in flight.
    fn start_reno(&mut self, sk: &mut Sock) {
        if core::mem::replace(&mut self.window, Window::Reno) == Window::Line {
            let window = sk.in_flight().max(Segments::MIN_WINDOW).to_u32();
            sk.set_cwnd(window);
            sk.set_ssthresh(window);
            self.fallback = Fallback::default();
        }
    }

    /// The work of an ACK that isn't simply one more on a line.
    #[cold]
    fn on_unusual_ack(&mut self, sk: &mut Sock, ack: Ack) {
        if self.generation != contracts::generation() {
            self.follow_contract(sk);
        }
        if let Some(seat) = &mut self.seat {
            seat.pacing.uncover_cwnd(sk);
        }
        match (self.window, &self.seat) {
            (Window::Collapsed, Some(seat)) if ack.delivered > Segments::ZERO => {
                let line = seat.member.line();
                self.window = Window::Line;
                set_paced_window(sk, Flow::first_window(sk, line, line.waiting()));
            }
            (Window::Reno, seat) => {
                sk.set_cwnd(self.fallback.on_ack(sk, &ack).to_u32());
                if let (None, Some(rate)) = (seat, Fallback::rate(sk)) {
                    set_rate(sk, rate);
                }
            }
            _ => {}
        }
    }

    /// Has the stack send nothing before `due`. Returns the size of a buffer.
    #[inline]
    fn wait(&mut self, sk: &mut Sock, due: Nanos) -> u32 {
        if let Some(Seat { pacing, .. }) = &mut self.seat {
            self.waits_until = due;
            pacing.uncover_cwnd(sk);
            pacing.depart_at(sk, due.0);
            // Meanwhile the application may as well write into large buffers.
            pacing.limit_buffers(sk, u32::MAX);
        }
        1
    }

    /// Asks the line what may be sent now. Returns the size of a buffer.
    #[inline(never)]
    fn take_turn(&mut self, sk: &mut Sock) -> u32 {
        if self.generation != contracts::generation() {
            self.follow_contract(sk);
        }
        let Some(seat) = &mut self.seat else {
            sk.restart_after_idle();
            return sk.default_min_tso_segs();
        };
        let (pacing, now) = (&mut seat.pacing, sk.now());
        pacing.uncover_cwnd(sk);
        let decision = seat.flow.on_send(sk, seat.member.line());
        let segments = match decision.turn {
            Turn::Idle => {
                pacing.limit_buffers(sk, u32::MAX);
                return 1;
            }
            Turn::Wait(due) => return self.wait(sk, due),
            Turn::Continue(segments) => {
                // Scattered retransmissions leave one by one, at the pace of their burst.
                if sk.to_resend() == Segments::ZERO {
                    pacing.depart_by(sk, now.0);
                }
                segments.to_u32()
            }
            Turn::Send(burst) => {
                pacing.depart_at(sk, burst.due.0);
                set_rate(sk, burst.rate);
                burst.segments.to_u32()
            }
        };
        if now >= seat.next_info {
            seat.next_info = now + INFO_INTERVAL;
            self.is_info_due = true;
        }
        match (decision.window, decision.reno, self.window) {
            (_, true, Window::Line) => self.start_reno(sk),
            (Some(window), false, Window::Line | Window::Reno) => {
                self.window = Window::Line;
                set_paced_window(sk, window);
            }
            _ => {}
        }
        if let Some(seat) = &mut self.seat {
            seat.pacing.admit(sk, segments, decision.next_turn.0);
        }
        segments
    }

    #[inline(never)]
    fn current_info(&self, sk: &Sock) -> Info {
        match &self.seat {
            Some(seat) => seat.flow.info(sk, seat.member.line()),
            None => Info::default(),
        }
    }
}

#[vtable]
impl Operations for Estp {
    const NAME: &'static CStr = c"estp";

    fn new(_: &Sock) -> Option<Self> {
        Some(Self {
            generation: 0,
            waits_until: Nanos::ZERO,
            window: Window::Reno,
            is_info_due: true,
            seat: None,
            fallback: Fallback::default(),
        })
    }

    fn start(&mut self, sk: &mut Sock) {
        self.follow_contract(sk);
    }

    fn release(&mut self, sk: &mut Sock) {
        self.leave(sk);
    }

    #[inline]
    fn cong_control(&mut self, sk: &mut Sock, sample: &RateSample) {
        let ack = Ack::from(sample);
        if let Some(seat) = &mut self.seat {
            seat.flow.on_ack(&ack);
        }
        if self.window != Window::Line {
            self.on_unusual_ack(sk, ack);
        }
    }

    #[inline]
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        let Some(seat) = &mut self.seat else {
            return self.take_turn(sk);
        };
        if sk.now() < self.waits_until {
            seat.pacing.reclaim(sk);
            return 1;
        }
        match seat.flow.only_waits(sk) {
            Some(due) => self.wait(sk, due),
            None => self.take_turn(sk),
        }
    }

    fn ssthresh(&mut self, sk: &mut Sock) -> u32 {
        let info = self.current_info(sk);
        let threshold = match self.window {
            Window::Reno => self.fallback.on_loss(sk),
            // The line decides what a loss means, so the threshold only shows W.
            _ => info.window.max(Segments::MIN_WINDOW),
        };
        let (cwnd, ssthresh) = (sk.snd_cwnd(), threshold.to_u32());
        let LastDecrease { alpha, index, .. } = info.last;
        crate::debug_log(format_args!(
            "loss: alpha={alpha} index={index} cwnd={cwnd} ssthresh={ssthresh}"
        ));
        ssthresh
    }

    fn undo_cwnd(&mut self, sk: &mut Sock) -> u32 {
        self.fallback.abandon_recovery();
        sk.snd_cwnd().max(sk.prior_cwnd())
    }

    fn set_state(&mut self, sk: &mut Sock, state: CaState) {
        if state != CaState::Loss {
            return;
        }
        self.fallback.abandon_recovery();
        if self.window == Window::Line {
            self.window = Window::Collapsed;
        }
        if let Some(seat) = &mut self.seat {
            seat.pacing.accept_cwnd();
            seat.flow.on_timeout(sk);
        }
    }

    #[inline]
    fn info(&mut self, sk: &Sock) -> Option<InfoWords> {
        if !self.is_info_due {
            return None;
        }
        self.is_info_due = false;
        Some(self.current_info(sk).to_words())
    }
}
