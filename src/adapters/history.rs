// SPDX-License-Identifier: GPL-2.0

//! An algorithm with its record of losses: α, the latest decrease, and the state for an undo.

use crate::kernel::tcp::Sock;
use crate::law::algorithm::Algorithm;
use crate::law::distance::Distance;
use crate::law::info::LastDecrease;
use crate::law::units::Segments;
use crate::law::Connection;
use crate::parameters;

/// An algorithm and what it has been through.
pub(super) struct History<A> {
    pub(super) algorithm: A,
    pub(super) last: LastDecrease,
    before_loss: Option<A>,
    distance: Distance,
}

impl<A: Algorithm> History<A> {
    pub(super) fn new(sk: &Sock) -> Option<Self> {
        Some(Self {
            algorithm: A::new(parameters::settings()?),
            last: LastDecrease::default(),
            before_loss: None,
            distance: Distance::new(Connection::delivered(sk)),
        })
    }

    #[inline]
    pub(super) fn on_ack(&mut self, sk: &Sock) {
        self.distance.on_ack(Connection::delivered(sk));
    }

    /// Returns the window to go on with.
    pub(super) fn on_loss(&mut self, sk: &Sock) -> Segments {
        self.before_loss = Some(self.algorithm);
        let alpha = self.distance.on_loss(Connection::delivered(sk));
        let reduction = self.algorithm.on_loss(sk, alpha);
        self.last.record(alpha, reduction.index);
        parameters::debug_log(format_args!(
            "loss: alpha={} index={} cwnd={} ssthresh={}",
            alpha.0,
            reduction.index,
            sk.snd_cwnd(),
            reduction.window.0
        ));
        reduction.window
    }

    /// Takes the latest loss back. Returns the window to go on with.
    pub(super) fn on_undo(&mut self, sk: &Sock) -> Segments {
        if let Some(algorithm) = self.before_loss.take() {
            self.algorithm = algorithm;
            self.distance.on_undo();
        }
        sk.window().max(Segments(sk.prior_cwnd().into()))
    }
}
