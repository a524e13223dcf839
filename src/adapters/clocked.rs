// SPDX-License-Identifier: GPL-2.0

//! Runs an ACK-clocked algorithm through `cong_avoid` and `ssthresh`.

use super::history::History;
use crate::contracts;
use crate::kernel::prelude::*;
use crate::kernel::tcp::{CaState, Hooks, InfoWords, Operations, Sock};
use crate::law::algorithm::Clocked;
use crate::law::info::{Clamps, Info, Mode};
use crate::law::units::Segments;
use crate::law::Connection;

/// The congestion control that `A` defines.
pub(crate) struct ClockedAdapter<A> {
    history: History<A>,
    /// The generation of the contracts that the algorithm knows.
    generation: Option<u32>,
    clamps: Option<Clamps>,
    window_at_loss: Segments,
}

impl<A: Clocked> ClockedAdapter<A> {
    fn follow_contract(&mut self, sk: &Sock) {
        if !A::USES_CONTRACT {
            return;
        }
        let generation = Some(contracts::generation());
        if self.generation != generation {
            self.generation = generation;
            let contract = contracts::lookup(&sk.destination()).map(|it| it.contract());
            self.history.algorithm.set_contract(contract.as_ref());
        }
    }

    /// Brings the clamps up to date, and returns `window` within the ceiling.
    fn bounded(&mut self, sk: &Sock, window: Segments) -> u32 {
        self.clamps = self.history.algorithm.clamps(sk);
        let ceiling = self.clamps.map_or(Segments::MAX, |clamps| clamps.ceiling);
        window.min(ceiling).to_u32()
    }
}

impl<A: Clocked> Operations for ClockedAdapter<A> {
    const NAME: &'static CStr = A::NAME;
    const HOOKS: Hooks = Hooks {
        cong_control: false,
        pkts_acked: false,
        min_tso_segs: false,
    };

    fn new(sk: &Sock) -> Option<Self> {
        Some(Self {
            history: History::new(sk)?,
            generation: None,
            clamps: None,
            window_at_loss: Segments::ZERO,
        })
    }

    fn start(&mut self, sk: &mut Sock) {
        self.follow_contract(sk);
        let window = self.bounded(sk, sk.window());
        sk.set_cwnd(window);
    }

    fn cong_avoid(&mut self, sk: &mut Sock, acked: u32) {
        self.follow_contract(sk);
        self.history.on_ack(sk);
        let window = self.history.algorithm.on_ack(sk, Segments(acked.into()));
        let window = self.bounded(sk, window);
        sk.set_cwnd(window);
    }

    fn ssthresh(&mut self, sk: &mut Sock) -> u32 {
        self.follow_contract(sk);
        self.window_at_loss = sk.window();
        let window = self.history.on_loss(sk);
        self.bounded(sk, window)
    }

    fn undo_cwnd(&mut self, sk: &mut Sock) -> u32 {
        let window = self.history.on_undo(sk);
        // The state from before the loss may hold an older contract.
        self.generation = None;
        self.follow_contract(sk);
        self.bounded(sk, window)
    }

    fn set_state(&mut self, _: &mut Sock, state: CaState) {
        if state == CaState::Loss {
            self.history.algorithm.on_timeout();
        }
    }

    fn info(&mut self, sk: &Sock) -> Option<InfoWords> {
        let mode = |clamps: Clamps| Mode::between(sk.window(), clamps.floor, clamps.ceiling);
        let info = Info {
            last: self.history.last,
            clamps: self.clamps.unwrap_or_default(),
            window: self.window_at_loss,
            mode: self.clamps.map(mode).unwrap_or_default(),
        };
        Some(info.to_words())
    }
}
