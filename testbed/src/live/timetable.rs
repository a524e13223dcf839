//! The state that the line is due to have, with Angulo's schedule of losses filled in.

use estp_units::{Rate, Share, Span};

use crate::line::{Line, Loss};
use crate::plan::Plan;

pub struct Timetable<'a> {
    plan: &'a Plan,
    loss: Loss,
    /// When that loss was set, in milliseconds, and the bytes delivered by then.
    since: Option<(u64, u64)>,
}

impl<'a> Timetable<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            loss: Loss::None,
            since: None,
        }
    }

    /// Takes the bytes that all flows have delivered so far, at least once a second.
    pub fn note(&mut self, now: Span, delivered: u64) {
        let now_ms = now.nanos() / 1_000_000;
        let (then_ms, before) = self.since.unwrap_or_default();
        let is_new_second = self.since.is_none() || now_ms / 1000 > then_ms / 1000;
        if let Some(contract) = self.plan.contract.filter(|_| is_new_second) {
            let rate = Rate::from_bps(8000 * (delivered - before) / (now_ms - then_ms).max(1));
            self.loss = Loss::Random(scheduled_loss(now_ms / 1000, rate, contract.cir));
            self.since = Some((now_ms, delivered));
        }
    }

    pub fn line_at(&self, now: Span) -> Line {
        let mut line = self.plan.line_at(now).clone();
        if line.loss == Loss::Angulo {
            line.loss = self.loss;
        }
        line
    }
}

/// The loss that Angulo's schedule sets for one second of a run, counted from 0.
///
/// It spares a sender that was under the CIR in the second before, as a carrier would.
fn scheduled_loss(second: u64, last_second: Rate, cir: Rate) -> Share {
    Share::from_percent(match second % 10 {
        _ if last_second < cir => 0.0001,
        0..8 => 0.01,
        _ => 1.0,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_schedule_has_eight_light_seconds_and_two_heavy_ones_above_the_cir() {
        let percent = |second, mbit| {
            scheduled_loss(second, Rate::from_mbit(mbit), Rate::from_mbit(500)).to_string()
        };
        assert_eq!(percent(17, 500), "0.01%");
        assert_eq!(percent(18, 500), "1%");
        assert_eq!(percent(19, 900), "1%");
        assert_eq!(percent(20, 900), "0.01%");
        assert_eq!(percent(19, 499), "0.0001%");
    }
}
