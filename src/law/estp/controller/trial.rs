// SPDX-License-Identifier: GPL-2.0

//! The experiment that tells congestion from chance: send a little less than the path delivered,
//! and see whether the losses or the queue go away.

use super::sample::Sample;
use crate::law::terms::MIN_RATE;
use crate::law::units::{mul_div, Nanos, Rate, Segments, Share};

/// More loss than this is never taken for chance.
pub const HEAVY_LOSS: Share = Share::percent(10);

/// How far under a measured rate the line stays, for the error in it.
pub const MARGIN: Share = Share(5_000);

/// A trial lasts until this many losses were to be expected.
const EXPECTED_LOSSES: u64 = 16;

/// Under this much loss a sample ends so soon that it may hold too few deliveries for a rate.
const FLOOD: Share = Share::percent(33);
const EXACT_SAMPLE: Segments = Segments(64);

/// A quarter of the path is left free to drain a queue.
const DRAINING: Share = Share::percent(75);

/// What made the controller suspicious.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    /// Losses.
    Loss,
    /// Delay, or ECN marks.
    Queue,
}

/// How a trial came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The symptom went away: the path carries [`Trial::carried`] and no more.
    Congestion,
    /// This share is lost at either rate.
    Chance(Share),
    /// The delay stayed at this, so it is the path that has become longer.
    LongerPath(Nanos),
    /// The queue moved but didn't go: someone else fills it.
    Competitor,
    /// Losses stayed heavy, or grew. The rate to try is lower.
    Inconclusive,
}

/// A trial under way.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// What it looks into.
    pub symptom: Symptom,
    /// The evidence that began it.
    pub before: Sample,
    /// What the path carried then.
    pub carried: Rate,
    /// Whether that rests on the few segments that got through a flood.
    pub is_rough: bool,
    /// What the path has done at the trial's rate.
    pub after: Sample,
    /// The most queueing delay since it began.
    peak_queue: Nanos,
}

impl Trial {
    /// A trial of `symptom`, which `before` showed at `rate`. The path loses `chance` anyway.
    pub fn new(symptom: Symptom, before: Sample, rate: Rate, chance: Share) -> Self {
        let mut carried = before.carried_of(rate, chance);
        if symptom == Symptom::Queue {
            carried = carried.min(before.delivery_rate());
        }
        Self {
            symptom,
            before,
            // A sample of a thin flow, or of a path that is nearly down, must not stall the line.
            carried: carried.max(rate / 16).max(MIN_RATE),
            is_rough: before.loss() > FLOOD && before.delivered < EXACT_SAMPLE,
            after: Sample::default(),
            peak_queue: before.queue.unwrap_or_default(),
        }
    }

    /// Takes in a longer measurement, which showed that the path carries `rate` or more.
    pub fn carried_at_least(&mut self, rate: Rate) {
        self.is_rough &= rate < self.carried;
        self.carried = self.carried.max(rate);
    }

    /// The rate to try.
    pub fn rate(&self) -> Rate {
        match self.symptom {
            // The heavier the loss, the less exact the measure of it.
            Symptom::Loss => {
                self.carried * (MARGIN + HEAVY_LOSS.min(self.before.loss() / 2)).rest()
            }
            Symptom::Queue => self.carried * DRAINING,
        }
    }

    /// Takes in a `tick` of the trial's own rate. `queued` says whether a queue stands.
    pub fn observe(
        &mut self,
        tick: &Sample,
        queued: bool,
        chance: Share,
        lag: Nanos,
    ) -> Option<Verdict> {
        self.after.extend(tick);
        match self.symptom {
            Symptom::Loss => self.judge_loss(chance, lag),
            Symptom::Queue if queued => self.judge_standing_queue(tick, lag),
            Symptom::Queue => Some(Verdict::Congestion),
        }
    }

    fn judge_loss(&self, chance: Share, lag: Nanos) -> Option<Verdict> {
        let (before, after) = (self.before.loss(), self.after.loss());
        let enough = Segments(mul_div(EXPECTED_LOSSES, Share::ALL.0, before.0));
        let done = self.after.resolved() >= enough || self.after.lost > Segments(EXPECTED_LOSSES);
        if !done || !self.after.shows_a_rate(lag) {
            return None;
        }
        Some(if after > HEAVY_LOSS || after > before * 2 {
            Verdict::Inconclusive
        } else if after <= chance + (before - chance) / 3 {
            Verdict::Congestion
        } else {
            Verdict::Chance(before.min(HEAVY_LOSS) / 2 + after / 2)
        })
    }

    fn judge_standing_queue(&mut self, tick: &Sample, lag: Nanos) -> Option<Verdict> {
        self.peak_queue = self.peak_queue.max(tick.queue.unwrap_or_default());
        // If the queue were ours, it would be gone in four times its length.
        if self.after.span < self.peak_queue * 5 + lag {
            return None;
        }
        let (before, after) = (self.before.queue, self.after.queue);
        Some(match (before, after, tick.queue) {
            (Some(before), Some(least), Some(last))
                if !self.after.marked && before.max(last) - least.min(before) <= lag / 32 =>
            {
                Verdict::LongerPath(least)
            }
            _ => Verdict::Competitor,
        })
    }
}
