// SPDX-License-Identifier: GPL-2.0

//! Runs `estp` on a socket: finds its aggregate in the table of contracts, and decides who sets
//! its window.
//!
//! The stack asks for `min_tso_segs` each time before it sends. That is where a connection asks the
//! shared clock for a quantum, and sets its window over what the stack's recovery has made of it.
//! So there is no `cong_control`, and without a contract the stack recovers and paces as for CUBIC.

mod shaped;

use self::shaped::Shaped;
use super::connection::set_paced_window;
use crate::contracts;
use crate::kernel::prelude::*;
use crate::kernel::tcp::{CaState, Hooks, InfoWords, Operations, Sock, Waker};
use crate::law::connection::Connection;
use crate::law::cubic::Cubic;
use crate::law::estp::member::Verdict;
use crate::law::info::{Info, LastDecrease};
use crate::law::units::{Nanos, Segments};
use crate::parameters;

/// How old `TCP_CC_INFO` may be while a connection sends.
const INFO_INTERVAL: Nanos = Nanos::millis(10);
/// How long a connection may take to see that its route has moved, or its device has a new name.
const LOOKUP_INTERVAL: Nanos = Nanos::millis(250);

/// The state of one connection.
pub(crate) struct Estp {
    /// The generation of the contracts that `shaped` was looked up in.
    generation: u32,
    next_lookup: Nanos,
    window: Window,
    is_info_due: bool,
    next_info: Nanos,
    shaped: Option<Shaped>,
    cubic: Cubic,
}

/// Who sets the congestion window.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Window {
    /// The aggregate, from the connection's share.
    Share,
    /// Nobody: a timeout collapsed it, and nothing got through since.
    Collapsed,
    /// CUBIC, and the stack in a recovery.
    Fallback,
}

impl Estp {
    /// Moves to the aggregate that the connection belongs to now.
    #[cold]
    fn follow_contract(&mut self, sk: &mut Sock) {
        let (destination, generation) = (sk.destination(), contracts::generation());
        self.next_lookup = sk.now() + LOOKUP_INTERVAL;
        // The stack drops a stale route, and finds the next only when it sends.
        let is_current = core::mem::replace(&mut self.generation, generation) == generation;
        if is_current && !destination.has_route() {
            return;
        }
        let aggregate = contracts::lookup(&destination);
        self.is_info_due |= !is_current;
        match (&aggregate, &self.shaped) {
            (Some(aggregate), Some(shaped)) if shaped.is_in(aggregate) => return,
            (None, None) => return,
            _ => self.leave(sk),
        }
        self.shaped = aggregate.and_then(|it| Shaped::join(sk, Waker::new::<Self>(sk), it));
        (self.is_info_due, self.next_info) = (true, Nanos::ZERO);
        if self.shaped.is_some() {
            self.set_window(sk);
        } else if core::mem::replace(&mut self.window, Window::Fallback) != Window::Fallback {
            // Nothing is known of the path beyond the contract.
            self.cubic = Cubic::default();
            sk.set_ssthresh(u32::MAX);
        }
    }

    fn leave(&mut self, sk: &mut Sock) {
        if let Some(shaped) = self.shaped.take() {
            shaped.leave(sk);
        }
    }

    /// Sets the window to the connection's share, or hands it to CUBIC or takes it back.
    #[inline]
    fn set_window(&mut self, sk: &mut Sock) {
        let Some(Shaped { member, .. }) = &self.shaped else {
            return;
        };
        match (self.window, member.needs_fallback()) {
            (Window::Share | Window::Fallback, false) => {
                self.window = Window::Share;
                set_paced_window(sk, member.window(sk));
            }
            (Window::Share, true) => self.start_fallback(sk),
            (Window::Collapsed, _) | (Window::Fallback, true) => {}
        }
    }

    /// Hands the window to CUBIC, which goes on from what is in flight.
    #[cold]
    fn start_fallback(&mut self, sk: &mut Sock) {
        (self.window, self.cubic) = (Window::Fallback, Cubic::default());
        let window = sk.in_flight().max(Segments::MIN_WINDOW).to_u32();
        sk.set_cwnd(window);
        sk.set_ssthresh(window);
    }

    /// Asks the aggregate what may be sent now, and sets the window that comes with the answer.
    #[inline(never)]
    fn verdict(&mut self, sk: &mut Sock) -> Verdict {
        let verdict = (self.shaped.as_mut()).map_or(Verdict::Idle, |shaped| shaped.verdict(sk));
        if matches!(verdict, Verdict::Send(_) | Verdict::SendAll) {
            self.set_window(sk);
            if sk.now() >= self.next_info {
                (self.is_info_due, self.next_info) = (true, sk.now() + INFO_INTERVAL);
            }
        }
        verdict
    }

    #[inline(never)]
    fn current_info(&self, sk: &Sock) -> Info {
        (self.shaped.as_ref()).map_or_else(Info::default, |shaped| shaped.info(sk))
    }
}

impl Operations for Estp {
    const NAME: &'static CStr = c"estp";
    const HOOKS: Hooks = Hooks {
        cong_control: false,
        pkts_acked: true,
        min_tso_segs: true,
    };

    fn new(_: &Sock) -> Option<Self> {
        Some(Self {
            generation: contracts::generation().wrapping_sub(1),
            next_lookup: Nanos::ZERO,
            window: Window::Fallback,
            is_info_due: true,
            next_info: Nanos::ZERO,
            shaped: None,
            cubic: Cubic::default(),
        })
    }

    fn start(&mut self, sk: &mut Sock) {
        self.follow_contract(sk);
    }

    fn release(&mut self, sk: &mut Sock) {
        self.leave(sk);
    }

    #[inline]
    fn pkts_acked(&mut self, sk: &mut Sock, _acked: u32, rtt_us: Option<u64>) {
        let rtt = rtt_us.map(Nanos::micros);
        let delivered = (self.shaped.as_mut()).map(|shaped| shaped.on_ack(sk, rtt));
        match (self.window, rtt) {
            (Window::Collapsed, _) if delivered > Some(Segments::ZERO) => {
                self.window = Window::Share;
            }
            (Window::Fallback, Some(rtt)) => {
                let is_paced = self.shaped.is_some() || sk.is_paced();
                if let Some(threshold) = self.cubic.on_rtt(sk, rtt, is_paced) {
                    sk.set_ssthresh(threshold.to_u32());
                }
            }
            _ => {}
        }
    }

    #[inline]
    fn cong_avoid(&mut self, sk: &mut Sock, acked: u32) {
        // The stack takes the gate's hidden window for a full one.
        let is_limited = |shaped: &Shaped| shaped.member.is_window_limited(sk);
        if self.window == Window::Fallback && self.shaped.as_ref().is_none_or(is_limited) {
            let window = self.cubic.on_ack(sk, Segments(acked.into()));
            sk.set_cwnd(window.to_u32());
        }
    }

    #[inline]
    fn min_tso_segs(&mut self, sk: &mut Sock) -> u32 {
        if sk.now() >= self.next_lookup || self.generation != contracts::generation() {
            self.follow_contract(sk);
        }
        let Some(shaped) = &mut self.shaped else {
            return sk.default_min_tso_segs();
        };
        shaped.gate.uncover_cwnd(sk);
        let only_waits = shaped.only_waits(sk);
        self.set_window(sk);
        let verdict = match only_waits {
            true => Verdict::Wait,
            false => self.verdict(sk),
        };
        if let Some(shaped) = &mut self.shaped {
            shaped.apply(sk, verdict);
        }
        // The pacing rate sizes the buffers, within what the route takes.
        1
    }

    #[inline]
    fn after_wake(&mut self, sk: &mut Sock) -> bool {
        (self.shaped.as_mut()).is_some_and(|shaped| shaped.after_wake(sk))
    }

    fn ssthresh(&mut self, sk: &mut Sock) -> u32 {
        if (self.shaped.as_mut()).is_some_and(|shaped| shaped.gate.uncover_cwnd(sk)) {
            sk.set_prior_cwnd(sk.snd_cwnd());
        }
        let info = self.current_info(sk);
        let threshold = match self.window {
            Window::Fallback => self.cubic.on_loss(sk),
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
        if let Some(shaped) = &mut self.shaped {
            shaped.gate.uncover_cwnd(sk);
        }
        sk.snd_cwnd().max(sk.prior_cwnd())
    }

    fn set_state(&mut self, sk: &mut Sock, state: CaState) {
        if state != CaState::Loss {
            return;
        }
        self.cubic.on_timeout();
        if self.window == Window::Share {
            self.window = Window::Collapsed;
        }
        if let Some(shaped) = &mut self.shaped {
            let collapsed = sk.snd_cwnd();
            shaped.gate.uncover_cwnd(sk);
            sk.set_cwnd(collapsed);
            shaped.member.on_timeout(sk);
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
