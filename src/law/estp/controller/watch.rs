// SPDX-License-Identifier: GPL-2.0

//! Finds losses and queues that last, and measures the path while they do.
//!
//! Each watch takes two steps. The first sign only opens a sample; the alarm needs the sign to
//! hold throughout that sample. So a lump of losses raises none, and a rate is measured only once
//! the policer's bucket is empty or the queue is standing.

use super::sample::Sample;
use crate::law::units::{Nanos, Segments, Share};

/// Losses beyond the allowance that open a sample.
const FIRST_SIGN: Share = Share::percent(300);
/// Further losses beyond the allowance that raise the alarm.
const ALARM: Share = Share::percent(800);
/// How far losses may then fall behind the allowance before the sample is dropped.
const SLACK: Share = Share::percent(100);

/// A sample is also dropped after this many deliveries without a loss, if they took long. On a slow
/// line the allowance alone would take a minute to catch up.
const CLEAN_RUN: Segments = Segments(300);

/// Deliveries that measure the rate of a queue to a few percent.
const QUEUE_SAMPLE: Segments = Segments(32);

/// Watches for more loss than an allowance, by a cumulative sum (Page's test).
#[derive(Clone, Copy, Debug, Default)]
pub struct LossWatch {
    /// Losses beyond the allowance, where [`Share::ALL`] is one segment.
    surplus: Share,
    suspect: Option<Sample>,
    /// All since the latest loss.
    clean: Sample,
}

impl LossWatch {
    /// Takes in `tick`. Returns the evidence if losses have stayed above `allowance`.
    pub fn observe(&mut self, tick: &Sample, allowance: Share, lag: Nanos) -> Option<Sample> {
        self.surplus = self.surplus + Share::ALL * tick.lost.0 - allowance * tick.resolved().0;
        match tick.lost {
            Segments::ZERO => self.clean.extend(tick),
            _ => self.clean = Sample::default(),
        }
        if self.clean.delivered >= CLEAN_RUN && self.clean.is_long(lag) {
            self.surplus = Share::ZERO;
        }
        let Some(sample) = &mut self.suspect else {
            if self.surplus >= FIRST_SIGN {
                self.surplus = SLACK;
                self.suspect = Some(Sample::default());
            }
            return None;
        };
        sample.extend(tick);
        if self.surplus == Share::ZERO {
            self.suspect = None;
        } else if self.surplus >= SLACK + ALARM && sample.shows_a_rate(lag) {
            return core::mem::take(self).suspect;
        }
        None
    }

    /// Whether a sample is open.
    pub fn is_suspicious(&self) -> bool {
        self.suspect.is_some()
    }
}

/// Watches for a standing queue.
#[derive(Clone, Copy, Debug, Default)]
pub struct QueueWatch {
    suspect: Option<Sample>,
}

impl QueueWatch {
    /// Takes in `tick`. Returns the evidence if the path has stayed `queued`.
    pub fn observe(&mut self, tick: &Sample, queued: bool, lag: Nanos) -> Option<Sample> {
        match &mut self.suspect {
            Some(sample) if queued => {
                sample.extend(tick);
                if sample.shows_a_rate(lag) && sample.delivered >= QUEUE_SAMPLE {
                    return self.suspect.replace(Sample::default());
                }
            }
            _ => self.suspect = queued.then(Sample::default),
        }
        None
    }
}

/// Watches for losses that turn out to have been none, as until the stack has learnt of reordering.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReorderWatch {
    /// Sums that fade in about 16 ticks, where [`Share::ALL`] is one segment.
    lost: Share,
    overtaken: Share,
}

impl ReorderWatch {
    /// Takes in a tick's segments.
    pub fn observe(&mut self, lost: Segments, overtaken: Segments) {
        self.lost = self.lost - self.lost / 16 + Share::ALL * lost.0;
        self.overtaken = self.overtaken - self.overtaken / 16 + Share::ALL * overtaken.0;
    }

    /// Whether half of the latest losses arrived after all.
    pub fn explains_losses(&self) -> bool {
        self.overtaken >= Share::ALL && self.overtaken * 2 >= self.lost
    }
}
