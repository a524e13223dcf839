//! How flows share a line: fairness, smoothness and the time to adapt.

use super::{stats, FlowTrace};
use crate::results::{Flow, Run, Window};

/// Goodput is averaged over this long, or over the time between samples if that is longer.
const INTERVAL_S: f64 = 0.5;
/// Starts and stops closer than this are one event, and it is the resolution of the time to adapt.
const STEP_S: f64 = 0.1;
/// A flow has adapted when its goodput comes this near to its new level.
const NEAR: f64 = 0.1;
/// An epoch with fewer intervals has no level to speak of.
const MIN_INTERVALS: f64 = 4.0;
/// Bounds the work on a stored run whose times are nonsense.
const MAX_STEPS: usize = 1_000_000;

/// The measured span, cut wherever a flow starts or stops or the line changes.
pub fn epochs(run: &Run) -> Vec<Window> {
    let Window { from_s, to_s } = run.measured;
    let mut cuts: Vec<f64> = (run.flows.iter())
        .flat_map(|flow| [flow.active.from_s, flow.active.to_s])
        .chain(run.changes.iter().map(|change| change.at_s))
        .filter(|&time_s| time_s > from_s && time_s < to_s)
        .chain([from_s, to_s])
        .collect();
    cuts.sort_by(f64::total_cmp);
    cuts.dedup_by(|later, earlier| *later - *earlier < STEP_S);
    let epoch = |pair: &[f64]| Window {
        from_s: pair[0],
        to_s: pair[1],
    };
    cuts.windows(2).map(epoch).collect()
}

/// Each bulk flow's goodput over the time when all of them ran. Other flows have none.
///
/// Flows that never ran together, such as a stream of transfers, are each taken over their own time.
pub fn competing_rates(run: &Run, traces: &[FlowTrace]) -> Vec<Option<f64>> {
    let own_s = |flow: &Flow| flow.active.within(run.measured).seconds();
    let competes = |flow: &Flow| flow.is_greedy() && own_s(flow) > 0.0;
    let bulk = run.flows.iter().filter(|flow| competes(flow));
    let common = bulk.fold(run.measured, |span, flow| span.within(flow.active));
    let rate = |(flow, trace): (&Flow, &FlowTrace)| {
        let ran_longer = own_s(flow) - common.seconds() > STEP_S;
        competes(flow).then(|| match ran_longer && trace.samples_in(common).len() >= 2 {
            true => trace.goodput_bps(common),
            false => 8.0 * flow.counters.delivered_bytes as f64 / own_s(flow),
        })
    };
    run.flows.iter().zip(traces).map(rate).collect()
}

/// The coefficient of variation of goodput. It is taken within each epoch, so that a flow isn't
/// called rough for making room for another.
pub fn variation(flow: &Flow, trace: &FlowTrace, epochs: &[Window]) -> Option<f64> {
    let interval_s = interval_s(trace)?;
    let (mut weighted, mut weights) = (0.0, 0.0);
    for epoch in spanned(flow, epochs, interval_s) {
        let rates: Vec<f64> = intervals(epoch, interval_s, interval_s)
            .map(|interval| trace.goodput_bps(interval))
            .collect();
        let spread = stats::Spread::of(&rates)?;
        if spread.mean > 0.0 {
            weighted += epoch.seconds() * spread.variance.sqrt() / spread.mean;
            weights += epoch.seconds();
        }
    }
    (weights > 0.0).then(|| weighted / weights)
}

/// The mean time from an event until goodput first reaches its level in the epoch's second half.
pub fn time_to_adapt(flow: &Flow, trace: &FlowTrace, epochs: &[Window]) -> Option<f64> {
    let interval_s = interval_s(trace)?;
    let after_events = epochs.get(1..)?;
    let times = spanned(flow, after_events, interval_s).filter_map(|epoch| {
        let level = trace.goodput_bps(Window {
            from_s: epoch.from_s + epoch.seconds() / 2.0,
            ..epoch
        });
        let offset = |interval| trace.goodput_bps(interval) - level;
        let side = offset(intervals(epoch, interval_s, STEP_S).next()?).signum();
        let reached = intervals(epoch, interval_s, STEP_S)
            .find(|&interval| side * offset(interval) <= NEAR * level);
        Some(reached.map_or(epoch.to_s, |interval| interval.from_s) - epoch.from_s)
    });
    stats::mean(times)
}

fn interval_s(trace: &FlowTrace) -> Option<f64> {
    Some(trace.spacing_s()?.max(INTERVAL_S))
}

/// The epochs that the flow ran all through, and that are long enough to judge.
fn spanned<'a>(
    flow: &Flow,
    epochs: &'a [Window],
    interval_s: f64,
) -> impl Iterator<Item = Window> + 'a {
    let active = flow.active;
    let touched = active.touched(epochs, |epoch| *epoch).iter().copied();
    touched.filter(move |&epoch| {
        epoch.seconds() >= MIN_INTERVALS * interval_s
            && active.within(epoch).seconds() >= epoch.seconds() - 2.0 * STEP_S
    })
}

fn intervals(epoch: Window, length_s: f64, step_s: f64) -> impl Iterator<Item = Window> {
    (0..MAX_STEPS)
        .map(move |step| epoch.from_s + step as f64 * step_s)
        .map(move |from_s| Window {
            from_s,
            to_s: from_s + length_s,
        })
        .take_while(move |interval| interval.to_s <= epoch.to_s)
}
