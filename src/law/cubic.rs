// SPDX-License-Identifier: GPL-2.0

//! CUBIC (RFC 9438), for an `estp` connection that has no contract or whose floor is given up.
//!
//! ```text
//! at a loss     W_max = cwnd, cwnd = β·cwnd                              β = 0.7
//! after it      W_cubic(t) = W_max + C·(t − K)³, with W_cubic(0) = cwnd  C = 0.4 segments/s³
//!               W_est grows by 3(1 − β)/(1 + β) segments each round trip, which ties with Reno
//! each ACK      cwnd heads for max(W_cubic(t + RTT), W_est), to be there in one round trip
//! ```
//!
//! Its neighbours on a path mostly run Linux's CUBIC, so where the two differ it sides with Linux:
//! slow start ends by HyStart and not by the bolder HyStart++, `W_est` doesn't speed up beyond the
//! window of the last loss, and growth has a lower bound until there is a `W_max`.
//!
//! The stack does the recovery. An undone loss needs no call: the restored window is at or above
//! `W_max`, so the curve goes on from its plateau.

use super::connection::Connection;
use super::units::{mul_div, Bytes, Counter, Nanos, Segments, Share};

/// β, the part of the window that a loss leaves.
const BETA: Share = Share::percent(70);
/// (1 + β)/2. A flow that loses below its last `W_max` aims this low, to make room for a new one.
const FAST_CONVERGENCE: Share = Share::percent(85);
/// 1/C, in ms³ for each segment.
const CUBED_MILLIS_PER_SEGMENT: u64 = 2_500_000_000;
/// 3(1 − β)/(1 + β), as a fraction.
const RENO_INCREASE: (u64, u64) = (9, 17);
/// A segment of growth takes at least this many acknowledged ones: at most 1.5 times a round trip.
const LEAST_COST: Segments = Segments(2);
/// Without a `W_max` it takes at most this many, since slow start may have ended far too early.
const MOST_COST_BEFORE_LOSS: Segments = Segments(20);

/// The state of one connection. Windows and times are 32 bits wide, to fit into the socket.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cubic {
    /// `W_max`, or 0 if there was no loss since the start or the last timeout.
    w_max: u32,
    phase: Phase,
}

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    /// Before the first RTT sample, also after a timeout.
    #[default]
    Start,
    SlowStart(Round),
    /// Slow start is over or the window was reduced, and the next growth begins an epoch.
    Between,
    Avoidance(Epoch),
}

impl Cubic {
    /// Returns the window after `acked` more segments were acknowledged, outside recovery.
    pub fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments {
        let window = connection.window();
        // Nothing shows that the path would carry more than a window that isn't used.
        if !connection.is_window_limited() {
            if let Phase::Avoidance(epoch) = &mut self.phase {
                epoch.last_ack = Instant::of(connection);
            }
            return window;
        }
        let slow_start = acked.min(connection.threshold() - window);
        let (window, acked) = (window + slow_start, acked - slow_start);
        if acked == Segments::ZERO {
            return window;
        }
        let w_max = widen(self.w_max);
        if !matches!(self.phase, Phase::Avoidance(_)) {
            self.phase = Phase::Avoidance(Epoch::new(connection, window, w_max));
        }
        match &mut self.phase {
            Phase::Avoidance(epoch) => window + epoch.growth(connection, window, acked, w_max),
            _ => window,
        }
    }

    /// An ACK measured `rtt`. Returns the new threshold if slow start should end here.
    ///
    /// `is_paced` tells whether the stack or `fq` spreads the connection's segments out.
    pub fn on_rtt(
        &mut self,
        connection: &impl Connection,
        rtt: Nanos,
        is_paced: bool,
    ) -> Option<Segments> {
        if !connection.in_slow_start() {
            return None;
        }
        let mut round = match self.phase {
            Phase::SlowStart(round) if !round.is_over(connection) => round,
            Phase::SlowStart(_) | Phase::Start => Round::new(connection),
            // After a pause, the threshold is a window that the path has carried.
            Phase::Between | Phase::Avoidance(_) => return None,
        };
        let is_full = round.shows_full_path(connection, rtt, is_paced);
        self.phase = match is_full {
            true => Phase::Between,
            false => Phase::SlowStart(round),
        };
        is_full.then(|| connection.window())
    }

    /// A loss event or an ECN mark. Returns the new threshold.
    pub fn on_loss(&mut self, connection: &impl Connection) -> Segments {
        let window = connection.window();
        let w_max = match window < widen(self.w_max) {
            true => window * FAST_CONVERGENCE,
            false => window,
        };
        *self = Self {
            w_max: w_max.to_u32(),
            phase: Phase::Between,
        };
        (window * BETA).max(Segments::MIN_WINDOW)
    }

    /// A timeout, after which nothing is known of the path.
    pub fn on_timeout(&mut self) {
        *self = Self::default();
    }
}

/// Congestion avoidance, from one reduction to the next.
#[derive(Clone, Copy, Debug)]
struct Epoch {
    /// t − K in microseconds. It saturates at 35 minutes, where the curve is beyond any window.
    since_plateau: i32,
    last_ack: Instant,
    /// The window at the curve's plateau.
    plateau: u32,
    /// Segments acknowledged since the window last grew.
    credit: u32,
    w_est: u32,
    /// The same for `w_est`, each weighted by the numerator of [`RENO_INCREASE`].
    est_credit: u32,
}

impl Epoch {
    fn new(connection: &impl Connection, window: Segments, w_max: Segments) -> Self {
        let k_millis = cube_root(((w_max - window) * CUBED_MILLIS_PER_SEGMENT).0);
        Self {
            since_plateau: signed_micros(Nanos::millis(k_millis)).saturating_neg(),
            last_ack: Instant::of(connection),
            plateau: w_max.max(window).to_u32(),
            credit: 0,
            w_est: window.to_u32(),
            est_credit: 0,
        }
    }

    /// By how much `window` grows for `acked` segments.
    fn growth(
        &mut self,
        connection: &impl Connection,
        window: Segments,
        acked: Segments,
        w_max: Segments,
    ) -> Segments {
        self.advance_time(connection);
        let w_cubic = self.w_cubic(connection.min_rtt().unwrap_or_default());
        let target = w_cubic.max(self.advance_w_est(window, acked));
        let mut cost = match target > window {
            true => (window / (target - window).0).max(LEAST_COST),
            false => Segments::MAX,
        };
        if w_max == Segments::ZERO {
            cost = cost.min(MOST_COST_BEFORE_LOSS);
        }
        // What was saved up on the plateau buys one segment, and not a burst of them.
        let credit = widen(self.credit).min(cost) + acked;
        let growth = credit / cost.0;
        self.credit = (credit - cost * growth.0).to_u32();
        growth
    }

    /// A busy sender hears an ACK in each round trip. A longer silence is a pause, which t omits.
    fn advance_time(&mut self, connection: &impl Connection) {
        let now = Instant::of(connection);
        let silence = now.since(core::mem::replace(&mut self.last_ack, now));
        let busy = silence.min(connection.smoothed_rtt().unwrap_or_default());
        self.since_plateau = self.since_plateau.saturating_add(signed_micros(busy));
    }

    /// `W_cubic(t + ahead)`.
    fn w_cubic(&self, ahead: Nanos) -> Segments {
        let micros = self.since_plateau.saturating_add(signed_micros(ahead));
        let millis = u64::from(micros.unsigned_abs() / 1000);
        let distance = Segments(cube(millis) / CUBED_MILLIS_PER_SEGMENT);
        match micros < 0 {
            true => widen(self.plateau) - distance,
            false => widen(self.plateau) + distance,
        }
    }

    fn advance_w_est(&mut self, window: Segments, acked: Segments) -> Segments {
        let credit = widen(self.est_credit) + acked * RENO_INCREASE.0;
        let cost = window * RENO_INCREASE.1;
        let growth = credit / cost.0;
        self.est_credit = (credit - cost * growth.0).to_u32();
        self.w_est = (widen(self.w_est) + growth).to_u32();
        widen(self.w_est)
    }
}

/// A smaller window overshoots by too little to matter, and gives too few samples.
const HYSTART_LEAST_WINDOW: Segments = Segments(16);
/// ACKs that are further apart than this are not one train.
const TRAIN_GAP: Nanos = Nanos::millis(2);
/// Offloads at both ends hold ACKs back by some four full buffers, but hardly for longer than this.
const OFFLOAD_HOLDS: (Bytes, Nanos) = (Bytes(4 << 16), Nanos::millis(1));
/// It takes more samples than this in a round to tell a queue from jitter.
const DELAY_SAMPLES: u8 = 8;
/// A queue is an eighth of the least RTT, within these bounds.
const QUEUE_DELAY: (Nanos, Nanos) = (Nanos::millis(4), Nanos::millis(16));

/// One round trip of slow start, in which HyStart (Ha and Rhee) looks for a full path.
#[derive(Clone, Copy, Debug)]
struct Round {
    /// It is over once more than this was delivered.
    end: Counter,
    start: Instant,
    /// The last ACK of the train that began the round.
    train_end: Instant,
    least_rtt_micros: i32,
    samples: u8,
}

impl Round {
    fn new(connection: &impl Connection) -> Self {
        let in_flight = connection.in_flight().to_u32();
        Self {
            end: Counter(connection.delivered().0.wrapping_add(in_flight)),
            start: Instant::of(connection),
            train_end: Instant::of(connection),
            least_rtt_micros: i32::MAX,
            samples: 0,
        }
    }

    fn is_over(&self, connection: &impl Connection) -> bool {
        connection.delivered().0.wrapping_sub(self.end.0) as i32 > 0
    }

    fn shows_full_path(&mut self, sender: &impl Connection, rtt: Nanos, is_paced: bool) -> bool {
        let min_rtt = sender.min_rtt().unwrap_or(rtt);
        sender.window() >= HYSTART_LEAST_WINDOW
            && (self.has_long_train(sender, min_rtt, is_paced) || self.has_queue(rtt, min_rtt))
    }

    /// The bottleneck spaces the ACKs, so a train of half a round trip means that the doubled
    /// window fills the path. Pacing alone makes a train that long, so it then takes a whole one.
    fn has_long_train(&mut self, sender: &impl Connection, min_rtt: Nanos, is_paced: bool) -> bool {
        let now = Instant::of(sender);
        if now.since(self.train_end) > TRAIN_GAP {
            return false;
        }
        self.train_end = now;
        let next_round = sender.window().bytes(sender.mss()) * 2;
        let held = Nanos(mul_div(min_rtt.0, OFFLOAD_HOLDS.0 .0, next_round.0));
        let round_trip = min_rtt + held.min(OFFLOAD_HOLDS.1);
        now.since(self.start) > if is_paced { round_trip } else { round_trip / 2 }
    }

    fn has_queue(&mut self, rtt: Nanos, min_rtt: Nanos) -> bool {
        self.least_rtt_micros = self.least_rtt_micros.min(signed_micros(rtt));
        self.samples = self.samples.saturating_add(1);
        let queue = (min_rtt / 8).within(QUEUE_DELAY.0, QUEUE_DELAY.1);
        self.samples > DELAY_SAMPLES && self.least_rtt_micros > signed_micros(min_rtt + queue)
    }
}

/// The clock in microseconds, which wraps after 71 minutes.
#[derive(Clone, Copy, Debug)]
struct Instant(u32);

impl Instant {
    fn of(connection: &impl Connection) -> Self {
        Self((connection.now().0 / 1000) as u32)
    }

    fn since(self, earlier: Self) -> Nanos {
        Nanos::micros(self.0.wrapping_sub(earlier.0).into())
    }
}

fn widen(segments: u32) -> Segments {
    Segments(segments.into())
}

fn signed_micros(span: Nanos) -> i32 {
    i32::try_from(span.0 / 1000).unwrap_or(i32::MAX)
}

fn cube(number: u64) -> u64 {
    number.saturating_mul(number).saturating_mul(number)
}

/// Rounded down, and found bit by bit. The root of a `u64` has 22 of them.
fn cube_root(number: u64) -> u64 {
    let (mut root, mut bit) = (0, 1_u64 << 21);
    while bit != 0 {
        if cube(root | bit) <= number {
            root |= bit;
        }
        bit >>= 1;
    }
    root
}
