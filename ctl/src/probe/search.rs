//! Which trains to send, and what to conclude from them.
//!
//! 1. Short trains double in rate until the line holds one back.
//! 2. A long train overloads the line. What gets through is its rate.
//! 3. A light train shows the line's own loss and delay. If the long one queued, it met a shaper.
//! 4. For a policer, short trains empty the rested bucket, which shows its depth.
//! 5. If that is hardly more than a frame, it is all done again with smaller frames.
//!
//! Rates are in frame bytes a second, and times in seconds.

use super::train::{mean, quantile, Part, Train};
use anyhow::{ensure, Context, Result};
use serde::Serialize;

/// 1 Mbit/s.
const FIRST_RATE: f64 = 125_000.0;
/// The overload for a policer. Not a simple ratio, so that packets meet every phase of its tokens.
const POLICER_OVERLOAD: f64 = 2.13;
/// Gentler, since every byte over a shaper's rate must be waited for.
const SHAPER_OVERLOAD: f64 = 1.27;
/// A line that passes this much of a train doesn't limit it. A port's preamble and gap take 1.3 %.
const UNLIMITED: f64 = 0.975;
/// Less added delay than this could be the two clocks drifting apart.
const LEAST_QUEUE: f64 = 0.0005;
const MOST_LOSS: f64 = 0.15;
/// A bucket of fewer frames overflows between two packets of a train, which hides part of its rate.
const SHALLOW: f64 = 1.8;
/// A bucket that takes longer to fill, in seconds, leaves no time to grope for its depth.
const DEEP: f64 = 0.3;
const LIGHT_FRAME: usize = 160;
/// Where a long train is taken to have used up any burst allowance.
const STEADY: Part = 0.3..1.0;

pub struct Plan {
    pub rate: f64,
    pub frame: usize,
    pub count: usize,
}

/// The line under test.
pub trait Line {
    /// The largest frame that gets through.
    fn frame_bytes(&self) -> usize;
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
    /// The share of packets lost well under the limit.
    pub loss: f64,
    /// The delay that overload added.
    pub queueing: f64,
}

/// The line when it is lightly loaded.
#[derive(Clone, Copy)]
struct Baseline {
    loss: f64,
    delay: f64,
    jitter: f64,
}

/// A long train, and the rate that was asked of it.
struct Overload {
    train: Train,
    rate: f64,
    delivered: f64,
}

/// Finds what limits `line`, sending at no more than `max_rate`.
pub fn search(line: &mut impl Line, max_rate: f64) -> Result<Finding> {
    let full_frame = line.frame_bytes();
    let mut with = |frame_bytes, from: f64| {
        let search = Search {
            line: &mut *line,
            max_rate,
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
            let overload = self.overload(rate, seconds)?;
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

    /// The least bucket at `rate` that could have let by all that has passed so far.
    fn least_depth(&self, rate: f64, loss_after: f64) -> f64 {
        let (mut spent, mut most, mut last) = (0.0, 0.0, 0.0);
        for &(at, bytes) in &self.passed {
            spent = f64::max(spent - rate * (at - last), 0.0) + bytes / (1.0 - loss_after);
            (most, last) = (f64::max(most, spent), at);
        }
        most
    }

    fn frame(&self) -> f64 {
        self.frame_bytes as f64
    }

    fn send(&mut self, rate: f64, frame: usize, seconds: f64) -> Result<Train> {
        ensure!(
            seconds < self.line.seconds_left(),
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
            let chance = 1.0 / (0.2 * seconds * late / self.frame()).sqrt();
            let was_steady = early <= late * (1.01 + chance);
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

    fn baseline(&mut self, delivered: f64) -> Result<Baseline> {
        let frame = LIGHT_FRAME as f64;
        let rate = f64::min(0.6 * delivered, 5000.0 * frame);
        self.line.rest(0.05);
        let train = self.send(rate, LIGHT_FRAME, f64::min(3.0, 5000.0 * frame / rate))?;
        let loss = train.loss(0.0..1.0);
        ensure!(
            loss <= MOST_LOSS,
            "the line loses {:.0} % of even light traffic: probe again when it is idle, \
             or report the loss to the carrier",
            100.0 * loss
        );
        let delay = |fraction| {
            train
                .delay(0.0..1.0, fraction)
                .context("the line went down")
        };
        Ok(Baseline {
            loss,
            delay: delay(0.5)?,
            jitter: delay(0.75)? - delay(0.25)?,
        })
    }

    fn explain(&mut self, overload: Overload, baseline: Baseline) -> Result<Finding> {
        let Some(queueing) = baseline.queueing(&overload) else {
            return self.policer(&overload, baseline);
        };
        // The queue may be only a port's, with a slightly slower policer behind it.
        let sent = overload.train.sent_rate();
        let port = if sent < UNLIMITED * overload.rate {
            // The queue is in this host, and held the sender to its rate.
            sent
        } else {
            // If it filled too fast to be timed, try a rate a little over the limit.
            let served = overload.train.queue_service_rate(baseline.delay, queueing);
            served.unwrap_or(1.08 * overload.delivered)
        };
        if overload.delivered < 0.96 * port * (1.0 - baseline.loss) {
            let under_port = self.overload(0.99 * port.min(overload.rate), 2.0)?;
            if baseline.holds_back(&under_port) && baseline.queueing(&under_port).is_none() {
                return self.policer(&under_port, baseline);
            }
        }
        self.shaper(&overload, baseline, queueing)
    }

    fn shaper(
        &mut self,
        overload: &Overload,
        baseline: Baseline,
        queueing: f64,
    ) -> Result<Finding> {
        let is_behind = overload.train.loses_behind_shaper(STEADY, baseline.loss);
        let loss_after = if is_behind { baseline.loss } else { 0.0 };
        let rate = overload.delivered / (1.0 - loss_after);
        let depths = self.depths(rate, POLICER_OVERLOAD * rate, 3, None, |train| {
            train.shaped_burst(baseline.delay, rate, loss_after)
        });
        Ok(Finding {
            kind: Kind::Shaper,
            rate,
            burst: quantile(depths?, 0.5),
            loss: baseline.loss,
            queueing,
        })
    }

    fn policer(&mut self, overload: &Overload, baseline: Baseline) -> Result<Finding> {
        let (train, frame) = (&overload.train, self.frame());
        let rate_for = |burst: f64| {
            let stall = f64::max(burst - frame, frame) / overload.delivered;
            let stall = stall.max(1.5 * frame / overload.rate);
            let is_behind =
                baseline.loss > 0.0 && train.loses_behind_policer(STEADY, stall, baseline.loss);
            let loss_after = if is_behind { baseline.loss } else { 0.0 };
            let rate = train.policed_rate(STEADY, stall) / (1.0 - loss_after);
            (rate, loss_after)
        };
        // The sender's stalls can only lower the figure, and the depth isn't known yet.
        let (deep, shallow) = (rate_for(f64::INFINITY), rate_for(0.0));
        let (rate, loss_after) = if shallow.0 > 1.002 * deep.0 {
            shallow
        } else {
            deep
        };
        ensure!(
            rate > 0.0 && rate < overload.rate,
            "the line's losses fit neither a policer nor a shaper: probe again when it is idle"
        );
        let trains = if loss_after > 0.0 { 41 } else { 9 };
        let deep = Some(self.least_depth(rate, loss_after)).filter(|depth| *depth > DEEP * rate);
        self.passed.clear();
        let depths = self.depths(rate, overload.rate, trains, deep, |train| {
            train.bucket_depth(0.75..1.0, rate, loss_after)
        })?;
        // Random loss is made up for only on average; anything else that strays is a disturbance.
        let burst = if loss_after > 0.0 && !depths.is_empty() {
            Some(mean(depths.into_iter()))
        } else {
            // A sender that stalls empties the bucket in few of its trains.
            let least = self.least_depth(rate, loss_after);
            quantile(depths, 0.5).map(|it| it.max(least)).or(deep)
        };
        // Now it is known which of the sender's stalls were long enough to waste tokens.
        let refined = burst.map(|burst| rate_for(burst).0).filter(|&r| r > 0.0);
        let burst = burst.map(|burst| burst.max(frame));
        Ok(Finding {
            kind: Kind::Policer,
            rate: refined.unwrap_or(rate),
            burst,
            loss: baseline.loss,
            queueing: 0.0,
        })
    }

    /// The `depth` of up to `wanted` trains at `overload`, each just long enough to empty a bucket
    /// that fills at `rate`.
    fn depths(
        &mut self,
        rate: f64,
        overload: f64,
        wanted: usize,
        expected: Option<f64>,
        depth: impl Fn(&Train) -> f64,
    ) -> Result<Vec<f64>> {
        let overload = overload.min(self.max_rate);
        let mut depths = Vec::new();
        let mut deepest = f64::max(6.0 * self.frame(), 1.1 * expected.unwrap_or(0.0));
        while depths.len() < wanted {
            // A bucket of `deepest` is empty at two thirds of the train, and full after the rest.
            let seconds = 1.5 * deepest / (overload - rate);
            let rest = 0.02 + 1.2 * deepest / rate;
            if overload <= rate || rest + seconds >= self.line.seconds_left() - 0.1 {
                break;
            }
            self.line.rest(rest);
            let train = self.send(overload, self.frame_bytes, seconds)?;
            let found = depth(&train);
            // Only a train that outran the rate by enough can have found the bucket's bottom.
            let outran = (train.sent_rate() - rate) * seconds / 1.5;
            let passing = 1.0 - train.loss(0.75..1.0);
            let is_held_back =
                train.delivered_rate(0.75..1.0).min(passing * overload) < (rate + overload) / 2.0;
            if found <= deepest.min(outran) && (is_held_back || found < 0.7 * outran) {
                depths.push(found);
            } else if is_held_back {
                deepest = f64::max(1.3 * found, 1.3 * deepest);
            } else {
                deepest *= 3.0;
            }
        }
        Ok(depths)
    }
}

impl Baseline {
    /// The standing queue during `overload`, if there was one.
    fn queueing(&self, overload: &Overload) -> Option<f64> {
        let serialization = 2.0 * overload.train.frame / overload.delivered;
        let added = overload.train.delay(0.5..1.0, 0.25)? - self.delay;
        (added > LEAST_QUEUE + self.jitter + serialization).then_some(added)
    }

    fn holds_back(&self, overload: &Overload) -> bool {
        let limit = UNLIMITED * (1.0 - self.loss) - 0.15 * self.loss;
        match self.queueing(overload) {
            // Not the rate sent, since a queue in this host slows the sender itself.
            Some(_) => overload.delivered < limit * overload.rate,
            None => 1.0 - overload.train.loss(STEADY) < limit,
        }
    }
}
