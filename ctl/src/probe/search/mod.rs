//! Which trains to send, and what to conclude from them.
//!
//! 1. Short trains double in rate until the line holds one back.
//! 2. A long train overloads the line. What gets through is its rate.
//! 3. A light train shows the line's own loss and delay. If the long one queued, it met a shaper.
//! 4. For a policer, short trains empty the rested bucket, which shows its depth.
//! 5. If that is hardly more than a frame, it is all done again with smaller frames.
//!
//! Rates are in frame bytes a second, and times in seconds.

mod baseline;
mod limiter;

use super::train::{Part, Train};
use anyhow::{ensure, Result};
use serde::Serialize;

/// 1 Mbit/s.
const FIRST_RATE: f64 = 125_000.0;
/// The overload for a policer. Not a simple ratio, so that packets meet every phase of its tokens.
const POLICER_OVERLOAD: f64 = 2.13;
/// Gentler, since every byte over a shaper's rate must be waited for.
const SHAPER_OVERLOAD: f64 = 1.27;
/// A bucket of fewer frames overflows between two packets of a train, which hides part of its rate.
const SHALLOW: f64 = 1.8;
/// A line that passes this much of a train doesn't limit it. A port's preamble and gap take 1.3 %.
const UNLIMITED: f64 = 0.975;
/// A quarter of the least CIR. Slower trains could come only of false arrival times.
const LEAST_RATE: f64 = 2000.0;
/// Where a long train is taken to have used up any burst allowance.
const STEADY: Part = 0.3..1.0;
/// The seconds that a long search leaves for measuring a policer that shows only at its end.
const RESERVE: f64 = 12.0;

pub struct Plan {
    pub rate: f64,
    pub frame: usize,
    pub count: usize,
}

/// The line under test.
pub trait Line {
    /// The largest frame that gets through.
    fn frame_bytes(&self) -> usize;
    /// The smallest that holds a packet, with the overhead that is counted beside it.
    fn least_frame_bytes(&self) -> usize;
    /// For how much longer trains may be sent.
    fn seconds_left(&self) -> f64;
    fn rest(&mut self, seconds: f64);
    fn run(&mut self, plan: &Plan) -> Result<Train>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Drops what is over the rate.
    Policer,
    /// Queues what is over the rate.
    Shaper,
    Neither,
}

#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub kind: Kind,
    /// The limit; for [`Kind::Neither`], the highest rate tried.
    pub rate: f64,
    pub burst: Option<f64>,
    /// For [`Kind::Neither`]: no policer of up to half the rate has a bucket smaller than this.
    pub ruled_out: Option<f64>,
    /// The share of packets lost well under the limit.
    pub loss: f64,
    /// The delay that overload added.
    pub queueing: f64,
}

/// A long train, and the rate that was asked of it.
struct Overload {
    train: Train,
    rate: f64,
    delivered: f64,
}

/// Finds what limits `line`, sending at no more than `max_rate`.
///
/// If nothing holds that rate back, a search that `is_long` keeps it up, to empty a deep bucket.
pub fn search(line: &mut impl Line, max_rate: f64, is_long: bool) -> Result<Finding> {
    let full_frame = line.frame_bytes();
    let mut with = |frame_bytes, from: f64| {
        let search = Search {
            line: &mut *line,
            max_rate,
            is_long,
            frame_bytes,
            effort: 1.0,
            passed: Vec::new(),
        };
        search.run(from.min(max_rate))
    };
    let found = with(full_frame, FIRST_RATE)?;
    let is_shallow = |burst| burst < SHALLOW * full_frame as f64;
    if found.kind != Kind::Policer || !found.burst.is_some_and(is_shallow) {
        return Ok(found);
    }
    Ok(match with(full_frame / 3, found.rate) {
        Ok(again) if again.kind == Kind::Policer => Finding {
            burst: again.burst.map(|burst| burst.max(full_frame as f64)),
            ..again
        },
        _ => found,
    })
}

struct Search<'a, L> {
    line: &'a mut L,
    max_rate: f64,
    is_long: bool,
    frame_bytes: usize,
    /// By what factor a rate must be overstated for this host to reach it.
    effort: f64,
    /// When each packet that arrived was sent, and its size.
    passed: Vec<(f64, f64)>,
}

impl<L: Line> Search<'_, L> {
    fn run(mut self, mut from: f64) -> Result<Finding> {
        loop {
            let (rate, seconds) = self.ramp(from)?;
            let mut overload = self.overload(rate, seconds)?;
            while self.is_long
                && rate >= self.max_rate
                && overload.delivered > 0.7 * overload.train.sent_rate()
                && self.line.seconds_left() > RESERVE + seconds
            {
                overload = self.overload(rate, seconds)?;
            }
            let baseline = self.baseline(overload.delivered)?;
            if baseline.holds_back(&overload) {
                return self.explain(overload, baseline);
            }
            let sent = overload.train.sent_rate();
            if rate >= self.max_rate {
                return Ok(Finding {
                    kind: Kind::Neither,
                    rate: sent.min(self.max_rate),
                    burst: None,
                    ruled_out: Some(self.least_depth(sent.min(self.max_rate) / 2.0, 0.0)),
                    loss: baseline.loss,
                    queueing: 0.0,
                });
            }
            // A passing disturbance stopped the ramp, or this host is busy and must be asked for
            // more than it is to send.
            self.effort *= f64::max(rate / sent, 1.0).min(4.0);
            from = (2.0 * rate).min(self.max_rate);
        }
    }

    fn frame(&self) -> f64 {
        self.frame_bytes as f64
    }

    fn send(&mut self, rate: f64, frame: usize, seconds: f64) -> Result<Train> {
        ensure!(
            rate >= LEAST_RATE && seconds < self.line.seconds_left(),
            "the line gave no steady figure in the time allowed: probe again when it is idle"
        );
        let count = (rate * seconds / frame as f64).ceil() as usize;
        let train = self.line.run(&Plan { rate, frame, count })?;
        self.passed
            .extend(train.passed_at().map(|at| (at, train.frame)));
        Ok(train)
    }

    /// Returns the rate and length of a train that should overload the line.
    fn ramp(&mut self, mut rate: f64) -> Result<(f64, f64)> {
        loop {
            let seconds = f64::max(0.1, 32.0 * self.frame() / rate);
            let train = self.send(rate, self.frame_bytes, seconds)?;
            let passing = 1.0 - train.loss(0.5..1.0);
            let drained = train.delivered_rate(0.5..1.0);
            let sent = train.sent_rate();
            if passing < 0.7 || drained < 0.7 * sent {
                // The second half of a train may be lost whole, in a short queue.
                let delivered = if drained > 0.0 {
                    drained
                } else {
                    f64::min(rate / 2.0, train.delivered_bytes() / seconds)
                };
                ensure!(
                    delivered > 0.0,
                    "no full-sized packet arrived: check the line's MTU and its firewalls"
                );
                let queued = drained < 0.8 * passing * sent;
                let factor = if queued {
                    SHAPER_OVERLOAD
                } else {
                    POLICER_OVERLOAD
                };
                let seconds = (6000.0 * self.frame() / delivered).clamp(1.0, 5.0);
                return Ok((
                    (self.effort * factor * delivered).min(self.max_rate),
                    seconds,
                ));
            }
            if rate >= self.max_rate {
                // Long enough to empty the deepest bucket in common use: 1.5 s at half this rate.
                return Ok((rate, 2.0));
            }
            rate = (2.0 * rate).min(self.max_rate);
        }
    }

    /// Sends a long train, and a longer one if a deep bucket ran out only late in it.
    fn overload(&mut self, rate: f64, mut seconds: f64) -> Result<Overload> {
        loop {
            let train = self.send(rate, self.frame_bytes, seconds)?;
            let early = train.delivered_rate(STEADY.start..0.5);
            let late = train.delivered_rate(0.8..1.0);
            let noise = 1.0 / (0.2 * seconds * late / self.frame()).sqrt();
            let was_steady = early <= late * (1.01 + noise);
            seconds *= 2.0;
            if was_steady || 2.0 * seconds > self.line.seconds_left() {
                let delivered = train.delivered_rate(STEADY);
                ensure!(delivered > 0.0, "the line went down: probe again");
                return Ok(Overload {
                    train,
                    rate,
                    delivered,
                });
            }
        }
    }
}
