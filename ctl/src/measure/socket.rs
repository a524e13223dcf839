//! What a connection did in an interval, and what held it back.

use super::aggregate::{share, Usage};
use crate::kernel::sockets::Socket;
use estp_law::info::Mode;
use estp_protocol::definition::Key;
use serde::Serialize;

/// A connection, and what it did in the interval.
pub struct SocketUsage {
    pub socket: Socket,
    /// The contract that covers it, whichever algorithm it uses. That may be `none`.
    pub contract: Option<Key>,
    /// In bit/s.
    pub goodput: f64,
    pub retransmitted: f64,
    pub limit: Limit,
}

/// What keeps a connection from sending faster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    Idle,
    Application,
    SendBuffer,
    ReceiverWindow,
    MaxPacingRate,
    /// Nothing is acknowledged.
    Timeouts,
    Cir,
    /// Losses or a queue hold the line between its CIR and its ceiling.
    Congestion,
    Ceiling,
    /// The contract that its own is within.
    Within,
    Breaker,
    /// No contract is in force.
    CongestionWindow,
}

impl SocketUsage {
    pub fn is_sending(&self) -> bool {
        self.limit != Limit::Idle
    }

    pub(super) fn new(
        before: Option<&Socket>,
        socket: &Socket,
        usage: Option<Usage>,
        seconds: f64,
    ) -> Self {
        let gained = |of: fn(&Socket) -> u64| of(socket).saturating_sub(before.map_or(0, of));
        let time_share = |of| gained(of) as f64 / 1e6 / seconds;
        let both = [before.unwrap_or(socket), socket];
        let bytes_per_second = gained(Socket::delivered) as f64 / seconds;
        let in_flight = bytes_per_second * f64::from(socket.rtt) / 1e6;
        let has_backlog = both.iter().any(|it| it.unsent > 0);
        let fills_window = |it: &&Socket| {
            let unacknowledged = it.queued.saturating_sub(it.unsent);
            it.unsent > 0 && unacknowledged.saturating_add(it.mss) > it.receiver_window
        };
        let on_line = usage.filter(|_| socket.algorithm == "estp");
        let by_law = match on_line
            .map(|it| it.aggregate.mode)
            .or(socket.law.map(|it| Mode::from_number(it.mode)))
        {
            _ if on_line.is_some_and(|it| it.held_by.is_some()) => Limit::Within,
            Some(Mode::Floor) => Limit::Cir,
            Some(Mode::Excess) => Limit::Congestion,
            Some(Mode::Ceiling) => Limit::Ceiling,
            Some(Mode::FloorLowered | Mode::FloorGivenUp)
                if on_line.is_none_or(|it| it.aggregate.is_tripped()) =>
            {
                Limit::Breaker
            }
            _ => Limit::CongestionWindow,
        };
        // The stack's own timers of what limits a connection stop while it waits for a departure
        // time. So there, what was in flight is also held against the window and the buffer.
        let nearly_fills =
            |part: f64, bytes| on_line.is_some() && in_flight > part * f64::from(bytes);
        let limit = if gained(|it| it.sent) == 0 && socket.queued == 0 {
            Limit::Idle
        } else if socket.timeouts > 0 && bytes_per_second == 0.0 && socket.receiver_window > 0 {
            Limit::Timeouts
        } else if both.iter().all(fills_window) || time_share(|it| it.time_receiver_limited) > 0.5 {
            Limit::ReceiverWindow
        } else if bytes_per_second > 0.9 * socket.max_pacing_rate as f64 {
            Limit::MaxPacingRate
        } else if has_backlog && on_line.is_some_and(|it| it.is_full) {
            by_law
        } else if time_share(|it| it.time_receiver_limited) > 0.1
            || (has_backlog && nearly_fills(0.8, socket.receiver_window))
        {
            Limit::ReceiverWindow
        } else if time_share(|it| it.time_buffer_limited) > 0.05
            || nearly_fills(0.5, socket.send_buffer)
        {
            Limit::SendBuffer
        } else if both.iter().all(|it| it.unsent > 0) {
            by_law
        } else {
            Limit::Application
        };
        Self {
            socket: socket.clone(),
            contract: None,
            goodput: 8.0 * bytes_per_second,
            retransmitted: share(gained(|it| it.retransmitted), gained(|it| it.sent)),
            limit,
        }
    }
}
