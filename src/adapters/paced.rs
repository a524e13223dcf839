// SPDX-License-Identifier: GPL-2.0

//! Runs a rate-based algorithm through `cong_control`.

use super::connection::{set_paced_window, set_rate, stop_pacing};
use super::history::History;
use crate::kernel::prelude::*;
use crate::kernel::tcp::{CaState, Hooks, InfoWords, Operations, Pacing, RateSample, Sock};
use crate::law::algorithm::{with_headroom, Paced};
use crate::law::connection::{Ack, Connection};
use crate::law::info::Info;
use crate::law::units::{Nanos, Segments};

/// Segments leave one by one, or as many as this time holds where they are closer than that.
const BURST_TIME: Nanos = Nanos::millis(1);

/// The congestion control that `A` defines.
pub(crate) struct PacedAdapter<A> {
    history: History<A>,
    pacing: Option<Pacing>,
    window: Segments,
}

impl<A: Paced> Operations for PacedAdapter<A> {
    const NAME: &'static CStr = A::NAME;
    const HOOKS: Hooks = Hooks {
        cong_control: true,
        pkts_acked: false,
        min_tso_segs: false,
    };

    fn new(sk: &Sock) -> Option<Self> {
        Some(Self {
            history: History::new(sk)?,
            pacing: None,
            window: sk.window(),
        })
    }

    fn start(&mut self, sk: &mut Sock) {
        self.pacing = Some(Pacing::new(sk));
    }

    fn release(&mut self, sk: &mut Sock) {
        if let Some(pacing) = self.pacing.take() {
            stop_pacing(sk, pacing);
        }
    }

    fn cong_control(&mut self, sk: &mut Sock, sample: &RateSample) {
        self.history.on_ack(sk);
        let ack = Ack::from(sample);
        let (Some(pace), Some(pacing)) =
            (self.history.algorithm.on_ack(sk, &ack), &mut self.pacing)
        else {
            return;
        };
        self.window = pace.window;
        let burst = pace.rate.window(BURST_TIME, sk.mss()).max(Segments(1));
        pacing.limit_buffers(sk, burst.to_u32());
        set_rate(sk, pace.rate);
        // The window that a timeout collapsed stays so until something gets through.
        if ack.delivered > Segments::ZERO {
            set_paced_window(sk, with_headroom(pace.window, burst));
        }
    }

    fn ssthresh(&mut self, sk: &mut Sock) -> u32 {
        self.window = self.history.on_loss(sk);
        self.window.to_u32()
    }

    fn undo_cwnd(&mut self, sk: &mut Sock) -> u32 {
        self.history.on_undo(sk).to_u32()
    }

    fn set_state(&mut self, _: &mut Sock, state: CaState) {
        if state == CaState::Loss {
            self.history.algorithm.on_timeout();
        }
    }

    fn info(&mut self, _: &Sock) -> Option<InfoWords> {
        let info = Info {
            last: self.history.last,
            window: self.window,
            ..Info::default()
        };
        Some(info.to_words())
    }
}
