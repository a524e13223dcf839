// SPDX-License-Identifier: GPL-2.0

//! Runs `estp` on a socket: finds its aggregate in the table of contracts, and decides who sets
//! its window.
//!
//! The stack asks for `min_tso_segs` each time before it sends, and before it checks its pacing.
//! That is where a connection takes its departure time from the shared clock.

mod shaped;

use self::shaped::Shaped;
use super::connection::{set_paced_window, set_rate};
use crate::contracts;
use crate::kernel::prelude::*;
use crate::kernel::tcp::{CaState, Hooks, InfoWords, Operations, RateSample, Sock};
use crate::law::connection::{Ack, Connection};
use crate::law::estp::clock::SharedClock;
use crate::law::estp::fallback::Fallback;
use crate::law::estp::member::Member;
use crate::law::info::{Info, LastDecrease};
use crate::law::units::{Nanos, Segments};
use crate::parameters;

/// How old `TCP_CC_INFO` may be while a connection sends.
const INFO_INTERVAL: Nanos = Nanos::millis(4);

/// The state of one connection.
pub(crate) struct Estp {
    /// The generation of the contracts that `shaped` was looked up in.
    generation: u32,
    window: Window,
    is_info_due: bool,
    next_info: Nanos,
    shaped: Option<Shaped>,
    fallback: Fallback,
}

/// Who sets the congestion window.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Window {
    /// The aggregate, from the connection's share.
    Share,
    /// Nobody: a timeout collapsed it, and nothing got through since.
    Collapsed,
    /// The fallback.
    Fallback,
}

impl Estp {
    /// Moves to the aggregate that the connection belongs to now.
    #[cold]
    fn follow_contract(&mut self, sk: &mut Sock) {
        self.generation = contracts::generation();
        self.is_info_due = true;
        let aggregate = contracts::lookup(&sk.destination());
        if let (Some(aggregate), Some(shaped)) = (&aggregate, &self.shaped) {
            if core::ptr::eq(&**aggregate, shaped.aggregate()) {
                return;
            }
        }
        self.leave(sk);
        let Some(aggregate) = aggregate else {
            return self.start_fallback(sk);
        };
        let (others, fallback) = (aggregate.flows(), aggregate.allowance().fallback);
        if !fallback && self.window != Window::Collapsed {
            self.window = Window::Share;
            set_paced_window(sk, Member::first_window(sk, &*aggregate, others));
        }
        self.shaped = Some(Shaped::join(sk, aggregate));
        self.next_info = Nanos::ZERO;
    }

    fn leave(&mut self, sk: &mut Sock) {
        if let Some(shaped) = self.shaped.take() {
            shaped.leave(sk);
        }
    }

    /// Hands the window to Reno, which goes on from what is in flight.
    fn start_fallback(&mut self, sk: &mut Sock) {
        if core::mem::replace(&mut self.window, Window::Fallback) == Window::Share {
            let window = sk.in_flight().max(Segments::MIN_WINDOW).to_u32();
            sk.set_cwnd(window);
            sk.set_ssthresh(window);
            self.fallback = Fallback::default();
        }
    }

    /// The work of an ACK that isn't simply one more on an aggregate.
    #[cold]
    fn on_unusual_ack(&mut self, sk: &mut Sock, ack: Ack) {
        if self.generation != contracts::generation() {
            self.follow_contract(sk);
        }
        if let Some(shaped) = &mut self.shaped {
            shaped.uncover_cwnd(sk);
        }
        match (self.window, &self.shaped) {
            (Window::Collapsed, Some(shaped)) if ack.delivered > Segments::ZERO => {
                let aggregate = shaped.aggregate();
                self.window = Window::Share;
                set_paced_window(sk, Member::first_window(sk, aggregate, aggregate.waiting()));
            }
            (Window::Fallback, shaped) => {
                sk.set_cwnd(self.fallback.on_ack(sk, &ack).to_u32());
                if let (None, Some(rate)) = (shaped, Fallback::rate(sk)) {
                    set_rate(sk, rate);
                }
            }
            _ => {}
        }
    }

    /// Asks the aggregate what may be sent now. Returns the size of a buffer.
    #[inline(never)]
    fn dequeue(&mut self, sk: &mut Sock) -> u32 {
        if self.generation != contracts::generation() {
            self.follow_contract(sk);
        }
        let Some(shaped) = &mut self.shaped else {
            sk.restart_after_idle();
            return sk.default_min_tso_segs();
        };
        let Some((segments, decision)) = shaped.dequeue(sk) else {
            return 1;
        };
        if sk.now() >= self.next_info {
            self.next_info = sk.now() + INFO_INTERVAL;
            self.is_info_due = true;
        }
        match (decision.window, decision.fallback, self.window) {
            (_, true, Window::Share) => self.start_fallback(sk),
            (Some(window), false, Window::Share | Window::Fallback) => {
                self.window = Window::Share;
                set_paced_window(sk, window);
            }
            _ => {}
        }
        if let Some(shaped) = &mut self.shaped {
            shaped.admit(sk, segments, decision.next_departure);
        }
        segments
    }

    #[inline(never)]
    fn current_info(&self, sk: &Sock) -> Info {
        (self.shaped.as_ref()).map_or_else(Info::default, |shaped| shaped.info(sk))
    }
}

impl Operations for Estp {
    const NAME: &'static CStr = c"estp";
    const HOOKS: Hooks = Hooks {
        cong_control: true,
        pkts_acked: false,
        min_tso_segs: true,
    };

    fn new(_: &Sock) -> Option<Self> {
        Some(Self {
            generation: 0,
            window: Window::Fallback,
            is_info_due: true,
            next_info: Nanos::ZERO,
            shaped: None,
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
        if let Some(shaped) = &mut self.shaped {
            shaped.on_ack(&ack);
        }
        if self.window != Window::Share {
            self.on_unusual_ack(sk, ack);
        }
    }

    #[inline]
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        if self
            .shaped
            .as_mut()
            .is_some_and(|shaped| shaped.only_waits(sk))
        {
            return 1;
        }
        self.dequeue(sk)
    }

    fn ssthresh(&mut self, sk: &mut Sock) -> u32 {
        let info = self.current_info(sk);
        let threshold = match self.window {
            Window::Fallback => self.fallback.on_loss(sk),
            // The aggregate decides what a loss means, so the threshold only shows W.
            _ => info.window.max(Segments::MIN_WINDOW),
        };
        let (cwnd, ssthresh) = (sk.snd_cwnd(), threshold.to_u32());
        let LastDecrease { alpha, index, .. } = info.last;
        parameters::debug_log(format_args!(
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
        if self.window == Window::Share {
            self.window = Window::Collapsed;
        }
        if let Some(shaped) = &mut self.shaped {
            shaped.on_timeout(sk);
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
