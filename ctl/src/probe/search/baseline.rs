//! The line's own loss and delay, against which an overload is judged.

use super::{Line, Overload, Search, STEADY, UNLIMITED};
use anyhow::{ensure, Context, Result};

/// Less added delay than this could be the two clocks drifting apart.
const LEAST_QUEUE: f64 = 0.0005;
const MOST_LOSS: f64 = 0.15;
const LIGHT_FRAME: usize = 160;

/// The line when it is lightly loaded.
#[derive(Clone, Copy)]
pub(super) struct Baseline {
    pub loss: f64,
    pub delay: f64,
    jitter: f64,
}

impl<L: Line> Search<'_, L> {
    pub(super) fn baseline(&mut self, delivered: f64) -> Result<Baseline> {
        let frame_bytes = LIGHT_FRAME.max(self.line.least_frame_bytes());
        let frame = frame_bytes as f64;
        let rate = f64::min(0.6 * delivered, 5000.0 * frame);
        self.line.rest(0.05);
        let train = self.send(rate, frame_bytes, f64::min(3.0, 5000.0 * frame / rate))?;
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
}

impl Baseline {
    /// The persistent queue during `overload`, if there was one.
    pub fn queueing(&self, overload: &Overload) -> Option<f64> {
        let serialization = 2.0 * overload.train.frame / overload.delivered;
        let added = overload.train.delay(0.5..1.0, 0.25)? - self.delay;
        (added > LEAST_QUEUE + self.jitter + serialization).then_some(added)
    }

    pub fn holds_back(&self, overload: &Overload) -> bool {
        let limit = UNLIMITED * (1.0 - self.loss) - 0.15 * self.loss;
        match self.queueing(overload) {
            // Not the rate sent, since a queue in this host slows the sender itself.
            Some(_) => overload.delivered < limit * overload.rate,
            None => 1.0 - overload.train.loss(STEADY) < limit,
        }
    }
}
