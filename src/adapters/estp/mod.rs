// SPDX-License-Identifier: GPL-2.0

//! Runs `estp`: finds a connection's line, and decides who sets its window.
//!
//! The stack asks for `min_tso_segs` each time before it sends, and before it checks its pacing.
//! That is where a connection takes its turn on the line's send clock.

mod seat;

use self::seat::Seat;
use super::connection::{set_paced_window, set_rate};
use crate::contracts;
use crate::kernel::prelude::*;
use crate::kernel::tcp::{CaState, InfoWords, Operations, RateSample, Sock};
use crate::law::connection::{Ack, Connection};
use crate::law::estp::fallback::Fallback;
use crate::law::estp::flow::Flow;
use crate::law::estp::line::SharedLine;
use crate::law::info::{Info, LastDecrease};
use crate::law::units::{Nanos, Segments};

/// How old `TCP_CC_INFO` may be while a connection sends.
const INFO_INTERVAL: Nanos = Nanos::millis(4);

/// The state of one connection.
pub(crate) struct Estp {
    /// The generation of the contracts that `seat` was looked up in.
    generation: u32,
    window: Window,
    is_info_due: bool,
    next_info: Nanos,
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

impl Estp {
    /// Moves to the line that the connection belongs to now.
    #[cold]
    fn follow_contract(&mut self, sk: &mut Sock) {
        self.generation = contracts::generation();
        self.is_info_due = true;
        let line = contracts::lookup(&sk.destination());
        if let (Some(line), Some(seat)) = (&line, &self.seat) {
            if core::ptr::eq(&**line, seat.line()) {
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
        self.seat = Some(Seat::take(sk, line));
        self.next_info = Nanos::ZERO;
    }

    fn leave(&mut self, sk: &mut Sock) {
        if let Some(seat) = self.seat.take() {
            seat.leave(sk);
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
            seat.uncover_cwnd(sk);
        }
        match (self.window, &self.seat) {
            (Window::Collapsed, Some(seat)) if ack.delivered > Segments::ZERO => {
                let line = seat.line();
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
        let Some((segments, decision)) = seat.take_turn(sk) else {
            return 1;
        };
        if sk.now() >= self.next_info {
            self.next_info = sk.now() + INFO_INTERVAL;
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
            seat.admit(sk, segments, decision.next_turn);
        }
        segments
    }

    #[inline(never)]
    fn current_info(&self, sk: &Sock) -> Info {
        (self.seat.as_ref()).map_or_else(Info::default, |seat| seat.info(sk))
    }
}

#[vtable]
impl Operations for Estp {
    const NAME: &'static CStr = c"estp";

    fn new(_: &Sock) -> Option<Self> {
        Some(Self {
            generation: 0,
            window: Window::Reno,
            is_info_due: true,
            next_info: Nanos::ZERO,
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
            seat.on_ack(&ack);
        }
        if self.window != Window::Line {
            self.on_unusual_ack(sk, ack);
        }
    }

    #[inline]
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        if self.seat.as_mut().is_some_and(|seat| seat.only_waits(sk)) {
            return 1;
        }
        self.take_turn(sk)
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
            seat.on_timeout(sk);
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
