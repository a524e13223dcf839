// SPDX-License-Identifier: GPL-2.0

//! The circuit breaker (RFC 8084). It opens when the path doesn't carry the CIR, and the rate may
//! then fall under the floor. It trips, for the operator to see, when that lasts.

use super::{loss::Cusum, sample::Sample};
use crate::law::terms::Contract;
use crate::law::units::{Nanos, Rate, Share};
use core::fmt;

/// A path that carries this much of the CIR has the contract, and only counts it differently.
const NEARLY: Share = Share::percent(85);

/// The floor stands a deficit of so many segments, beyond a share of loss. That share is larger
/// with an excess, where the other hosts' increases cost some loss at our floor.
const DEFICIT: u64 = 20;
const TOLERANCE: Share = Share(3000);
const TOLERANCE_WITH_EXCESS: Share = Share(8000);

/// How long a shortfall lasts before it trips the breaker, if it is large and if it is small.
const TRIP_FAR_BELOW: Nanos = Nanos::millis(500);
const TRIP_NEARLY: Nanos = Nanos::secs(3);
/// The breaker closes after so long at the CIR, which empties any but a very deep bucket.
const CLOSE_AFTER: Nanos = Nanos::secs(5);
/// A round outlasts the cycles of other senders' probes.
const ROUND: Nanos = Nanos::millis(750);
/// A retry may lose much of what is in flight, so this time and so many delays pass between two.
const RETRY: Nanos = Nanos::secs(10);
const RETRY_DELAYS: u64 = 400;

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Closed,
    /// `short` is when the rate was last under the CIR.
    Open { since: Nanos, short: Nanos },
    /// The floor is held against a sender that doesn't give way, at a higher loss.
    HalfOpen(Share),
}

/// What is believed of the CIR.
#[derive(Clone, Copy, Debug, Default)]
pub struct Breaker {
    state: State,
    deficit: Cusum,
    /// The floor that is shown, once the breaker has tripped.
    lowered: Option<Rate>,
    /// This round so far, and what the last ones lost.
    round: Sample,
    losses: [Share; 5],
    /// The tolerance of the latest retry, and when the next one is due.
    tried: Share,
    retry_at: Nanos,
}

impl Breaker {
    /// Whether the floor is out of force.
    pub fn is_open(&self) -> bool {
        matches!(self.state, State::Open { .. })
    }

    /// Whether the floor is only being tried.
    pub fn is_half_open(&self) -> bool {
        matches!(self.state, State::HalfOpen(_))
    }

    /// What the path carries, if the breaker has tripped.
    pub fn lowered_floor(&self) -> Option<Rate> {
        self.lowered.filter(|_| self.is_open())
    }

    /// Whether `tick`, sent at `rate`, shows that the path doesn't carry the CIR.
    pub fn finds_deficit(
        &mut self,
        terms: &Contract,
        tick: &Sample,
        rate: Rate,
        random: Share,
    ) -> bool {
        self.round.extend(tick);
        let (tolerance, threshold) = match self.state {
            State::Open { .. } => return false,
            State::HalfOpen(tolerance) => (tolerance, tick.resolved().0),
            State::Closed if terms.ceiling() > terms.cir() => {
                (TOLERANCE_WITH_EXCESS, tick.resolved().0.saturating_mul(2))
            }
            State::Closed => (TOLERANCE, 0),
        };
        let tolerance = tolerance + random * 3 / 2 + (rate - terms.cir()).share_of(rate);
        self.deficit.exceeds(
            Share::ALL * threshold.saturating_add(DEFICIT),
            tick,
            tolerance,
        )
    }

    /// Takes the floor out of force.
    pub fn open(&mut self, now: Nanos) {
        if !self.is_open() {
            (self.state, self.deficit) = (
                State::Open {
                    since: now,
                    short: now,
                },
                Cusum::default(),
            );
        }
    }

    /// The deficit was random loss. That doesn't undo a trip, which had a cause of its own.
    pub fn excuse(&mut self) {
        if self.lowered.is_none() {
            *self = Self::default();
        }
    }

    /// Tries the floor again, for as long as it loses no more than `tolerance`.
    pub fn half_open(&mut self, tolerance: Share) {
        (self.state, self.round) = (State::HalfOpen(tolerance), Sample::default());
    }

    /// The same, unless it has lately been tried with as much. Returns whether it is tried.
    pub fn retry(&mut self, tolerance: Share, now: Nanos, delay: Nanos) -> bool {
        let is_due = self.is_open() && (now >= self.retry_at || tolerance > self.tried);
        if is_due {
            (self.tried, self.retry_at) = (tolerance, now + RETRY.max(delay * RETRY_DELAYS));
            self.half_open(tolerance);
        }
        is_due
    }

    /// Whether over `share` was lost in most of the last rounds. Others' retries are shorter.
    pub fn keeps_losing(&self, share: Share) -> bool {
        self.losses.iter().filter(|&&loss| loss > share).count() >= 4
    }

    /// Trips or closes, as time passes at the rate `carried`, which is none in the fallback.
    pub fn settle(
        &mut self,
        contract: &Contract,
        carried: Option<Rate>,
        may_trip: bool,
        now: Nanos,
        delay: Nanos,
    ) -> Option<Trip> {
        let (cir, is_round_over) = (contract.cir(), self.round.span >= ROUND.max(delay * 8));
        if is_round_over {
            let [a, b, c, d, _] = self.losses;
            self.losses = [core::mem::take(&mut self.round).loss(), a, b, c, d];
        }
        match (&mut self.state, carried.unwrap_or_default()) {
            (State::Open { since, short }, rate) if rate < cir => {
                *short = now;
                let wait = if rate < cir * NEARLY {
                    TRIP_FAR_BELOW
                } else {
                    TRIP_NEARLY
                };
                let is_due = carried.is_none() || (may_trip && now >= *since + wait.max(delay * 8));
                if (is_due || self.lowered.is_some()) && self.lowered.replace(rate).is_none() {
                    return Some(Trip {
                        contract: *contract,
                        carried,
                    });
                }
            }
            (State::Open { short, .. }, _) if now >= *short + CLOSE_AFTER => {
                *self = Self::default()
            }
            // Once the others have given way, the floor needs no more than its usual tolerance.
            (State::HalfOpen(tolerance), _)
                if is_round_over && self.losses[0] < *tolerance / 12 =>
            {
                *self = Self::default()
            }
            _ => {}
        }
        None
    }
}

/// Why the breaker tripped. It prints as what was seen, and which setting is likely wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trip {
    contract: Contract,
    carried: Option<Rate>,
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cir, overhead) = (self.contract.cir(), self.contract.overhead().0);
        match self.carried {
            Some(carried) if carried >= cir * NEARLY => write!(
                f,
                "the path carries {carried} Mbit/s of cir={cir}, so the floor is lowered. \
                 overhead={overhead} is likely too small (22 with a VLAN tag, 38 with preamble \
                 and gap), or else cir is a little too high"
            ),
            Some(carried) => write!(
                f,
                "the path carries {carried} Mbit/s of cir={cir}, so the floor is lowered. Unless \
                 other hosts share the line, cir is likely too high, or else cbs is: measure both \
                 with estpctl probe"
            ),
            None => write!(
                f,
                "the path stays congested below cir={cir}, so connections run CUBIC for now. \
                 cir is likely too high, or else this traffic doesn't cross the contract's line"
            ),
        }
    }
}
