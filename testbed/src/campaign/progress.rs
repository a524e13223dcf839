//! How far a campaign is: a bar on a terminal, and a line for each run in a log.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use estp_units::Span;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use super::describe;
use crate::plan::Plan;
use crate::results::Clock;

const STEPS: f64 = 1000.0;

pub struct Progress {
    bar: ProgressBar,
    began: Instant,
    clock: Clock,
    runs: usize,
    /// The cost of the runs that were missing at the start.
    cost: f64,
    state: Mutex<State>,
}

struct State {
    finished_runs: usize,
    finished_cost: f64,
    /// What is done of each run under way.
    running: BTreeMap<u32, f64>,
}

impl Progress {
    pub fn new(runs: usize, missing: impl Iterator<Item = Plan>, clock: Clock) -> Self {
        let costs = missing.map(|plan| cost(&plan, plan.duration, clock));
        let (count, cost) = costs.fold((0, 0.0), |(count, sum), cost| (count + 1, sum + cost));
        if count < runs {
            eprintln!("{} of {runs} runs are done already", runs - count);
        }
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {msg}");
        Self {
            bar: ProgressBar::new(STEPS as u64).with_style(style.expect("a valid template")),
            began: Instant::now(),
            clock,
            runs,
            cost,
            state: Mutex::new(State {
                finished_runs: runs - count,
                finished_cost: 0.0,
                running: BTreeMap::new(),
            }),
        }
    }

    pub fn advance(&self, plan: &Plan, done: Span) {
        self.update(|state| {
            state
                .running
                .insert(plan.index, cost(plan, done, self.clock));
        });
    }

    pub fn finish(&self, plan: &Plan, invalid: Option<&str>) {
        let status = self.update(|state| {
            state.running.remove(&plan.index);
            state.finished_runs += 1;
            state.finished_cost += cost(plan, plan.duration, self.clock);
        });
        if let Some(reason) = invalid {
            self.bar
                .suspend(|| eprintln!("{} is invalid: {reason}", describe(plan)));
        }
        if self.bar.is_hidden() {
            eprintln!("{status}: {}", describe(plan));
        }
    }

    fn update(&self, change: impl FnOnce(&mut State)) -> String {
        let mut state = self
            .state
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        change(&mut state);
        let done = (state.finished_cost + state.running.values().sum::<f64>()) / self.cost;
        let mut status = format!("{} of {} runs", state.finished_runs, self.runs);
        let elapsed = self.began.elapsed().as_secs_f64();
        let left = Duration::try_from_secs_f64(elapsed * (1.0 - done) / done);
        if let (Ok(left), true) = (left, elapsed > 1.0 && state.finished_runs < self.runs) {
            status += &format!(", {} left", HumanDuration(left));
        }
        self.bar.set_position((done * STEPS) as u64);
        self.bar.set_message(status.clone());
        status
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// The work in a `part` of a run. In virtual time it goes with the frames, and a boot is worth
/// a few gigabits of them.
fn cost(plan: &Plan, part: Span, clock: Clock) -> f64 {
    const BOOT_MBIT: f64 = 4000.0;
    let share = part.secs() / plan.duration.secs();
    if clock == Clock::Real {
        return part.secs();
    }
    let sized = |group: &crate::plan::FlowGroup| {
        let size = group.size.filter(|_| group.stream.is_none())?;
        Some(size.bytes() as f64 * f64::from(group.count) * 8e-6)
    };
    let sizes: Option<f64> = plan.groups.iter().map(sized).sum();
    let mbit = plan.peak_rate().mbit() * plan.duration.secs();
    share * (BOOT_MBIT + sizes.unwrap_or(mbit).min(mbit))
}
