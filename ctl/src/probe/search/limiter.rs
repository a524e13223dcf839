//! Whether a policer or a shaper held an overload back, and its rate and burst.

use super::baseline::Baseline;
use super::{Finding, Kind, Line, Overload, Search, POLICER_OVERLOAD, STEADY, UNLIMITED};
use crate::probe::train::{mean, quantile, Train};
use anyhow::{ensure, Result};

/// A bucket that takes longer to fill, in seconds, leaves no time to grope for its depth.
const DEEP: f64 = 0.3;

impl<L: Line> Search<'_, L> {
    pub(super) fn explain(&mut self, overload: Overload, baseline: Baseline) -> Result<Finding> {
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
            ruled_out: None,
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
            ruled_out: None,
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

    /// The least bucket at `rate` that could have let by all that has passed so far.
    pub(super) fn least_depth(&self, rate: f64, loss_after: f64) -> f64 {
        let (mut spent, mut most, mut last) = (0.0, 0.0, 0.0);
        for &(at, bytes) in &self.passed {
            spent = f64::max(spent - rate * (at - last), 0.0) + bytes / (1.0 - loss_after);
            (most, last) = (f64::max(most, spent), at);
        }
        most
    }
}
