// SPDX-License-Identifier: GPL-2.0

//! The traits that an algorithm implements: [`Algorithm`], and one of [`Clocked`] and [`Paced`].

use super::connection::{Ack, Connection};
use super::info::Clamps;
use super::settings::Settings;
use super::terms::Contract;
use super::units::{Rate, Segments};
use core::ffi::CStr;

/// The state of one connection, and its answer to a loss.
///
/// The state is `Copy` so that the module can take back a loss that proves spurious, by restoring
/// the state from before it. The module also measures α.
pub trait Algorithm: Copy + Send + 'static {
    /// The name for `net.ipv4.tcp_congestion_control`, of at most 15 bytes.
    const NAME: &'static CStr;

    /// The state of a new connection.
    fn new(settings: &Settings) -> Self;

    /// A loss event or an ECN mark, `alpha` delivered segments after the last one.
    fn on_loss(&mut self, connection: &impl Connection, alpha: Segments) -> Reduction;

    /// A timeout. It follows [`Algorithm::on_loss`], unless it falls into the same loss event.
    fn on_timeout(&mut self) {}
}

/// The answer to a loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reduction {
    /// The window to go on with.
    pub window: Segments,
    /// The row of the algorithm's table that gave it, or 0.
    pub index: u16,
}

impl From<Segments> for Reduction {
    fn from(window: Segments) -> Self {
        Self { window, index: 0 }
    }
}

/// An algorithm that ACKs clock. The stack does its recovery.
pub trait Clocked: Algorithm {
    /// Whether the module should call [`Clocked::set_contract`].
    const USES_CONTRACT: bool = false;

    /// Returns the window after `acked` more segments were acknowledged, outside recovery.
    fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments;

    /// The connection has come under another contract, or under none.
    fn set_contract(&mut self, _contract: Option<&Contract>) {}

    /// The bounds that the contract sets on the window. The module holds a window that it takes
    /// over, or restores in an undo, to the ceiling.
    fn clamps(&self, _connection: &impl Connection) -> Option<Clamps> {
        None
    }
}

/// An algorithm that sets a rate.
pub trait Paced: Algorithm {
    /// Returns the pace after any ACK, or `None` while there is nothing to base one on.
    fn on_ack(&mut self, connection: &impl Connection, ack: &Ack) -> Option<Pace>;
}

/// How fast a paced algorithm sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    /// The rate of payload.
    pub rate: Rate,
    /// What that rate keeps in flight.
    pub window: Segments,
}

/// The congestion window that lets a paced sender keep `window` in flight, in bursts of `burst`.
///
/// Twice the window rides out a round trip of late ACKs, and still stops a sender that hears
/// nothing. The bursts cover what the sender's queues and a delayed ACK hold back.
pub fn with_headroom(window: Segments, burst: Segments) -> Segments {
    window * 2 + burst * 3 + Segments(4)
}
