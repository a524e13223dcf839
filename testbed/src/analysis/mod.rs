//! From a run's counters and trace to its metrics.

mod delivery;
mod limit;
mod metric;
mod sawtooth;
mod sharing;
pub mod stats;

#[cfg(test)]
pub(crate) mod fixtures;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use delivery::{by_flow, FlowTrace};
pub use metric::{Metric, Metrics};
pub use sawtooth::intended_factor;

use crate::models::{self, Model};
use crate::results::{Flow, Run, Trace, Window};
use limit::Limits;

pub const MEGA: f64 = 1e6;

/// The metrics of one run.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub total: Metrics,
    /// The flows of each algorithm together. Empty unless the run mixes algorithms.
    pub by_algorithm: BTreeMap<String, Metrics>,
    /// In the order of [`Run::flows`].
    pub flows: Vec<Metrics>,
    /// The model behind [`Metric::Model`].
    pub model: Option<Model>,
}

pub fn measure(run: &Run, trace: &Trace) -> Measurement {
    let traces = by_flow(run, trace);
    let (epochs, limits) = (sharing::epochs(run), Limits::of(run));
    let rates = sharing::competing_rates(run, &traces);
    let fair_rate = stats::mean(rates.iter().flatten().copied());
    let mut flows = Vec::new();
    for ((flow, trace), rate) in run.flows.iter().zip(&traces).zip(&rates) {
        let mut metrics = measure_flow(run, &limits, flow, trace, &epochs);
        metrics.set(
            Metric::FairShare,
            rate.zip(fair_rate).map(|(rate, fair)| 100.0 * rate / fair),
        );
        flows.push(metrics);
    }
    let together = |members: &[usize]| {
        let mut metrics = combine(run, &limits, members, &flows);
        let rates: Vec<f64> = members.iter().filter_map(|&index| rates[index]).collect();
        metrics.set(Metric::Jain, (rates.len() > 1).then(|| stats::jain(&rates)));
        if members.len() < flows.len() {
            let shares = members
                .iter()
                .filter_map(|&index| flows[index].get(Metric::FairShare));
            metrics.set(Metric::FairShare, stats::mean(shares));
        }
        metrics
    };

    let mut members: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (index, flow) in run.flows.iter().enumerate() {
        members.entry(&flow.algorithm).or_default().push(index);
    }
    let mixed = members.len() > 1;
    let by_algorithm = (members.iter().filter(|_| mixed))
        .map(|(name, members)| (name.to_string(), together(members)))
        .collect();

    let mut total = together(&(0..run.flows.len()).collect::<Vec<_>>());
    let prediction = models::for_run(run);
    if let (Some(prediction), Some(goodput)) = (prediction, total.get(Metric::Goodput)) {
        let expected = prediction.goodput_bps / MEGA;
        total.set(Metric::Model, expected);
        total.set(Metric::ModelError, 100.0 * (expected / goodput - 1.0));
    }
    Measurement {
        total,
        by_algorithm,
        flows,
        model: prediction.map(|prediction| prediction.model),
    }
}

fn measure_flow(
    run: &Run,
    limits: &Limits,
    flow: &Flow,
    trace: &FlowTrace,
    epochs: &[Window],
) -> Metrics {
    let span = flow.active.within(run.measured);
    let mut metrics = from_counters(run, limits, &[flow]);
    let samples = || trace.samples_in(span).iter();
    if let Some(rtt_s) = stats::mean(samples().filter_map(|sample| sample.rtt_s)) {
        metrics.set(Metric::MeanRtt, 1e3 * rtt_s);
        metrics.set(Metric::BufferDelay, 100.0 * (rtt_s / flow.base_rtt_s - 1.0));
    }
    metrics.set(Metric::Completion, flow.completion_s);
    metrics.set(Metric::Variation, sharing::variation(flow, trace, epochs));
    metrics.set(Metric::Adapt, sharing::time_to_adapt(flow, trace, epochs));
    sawtooth::measure(run, flow, trace, &mut metrics);
    metrics
}

fn combine(run: &Run, limits: &Limits, members: &[usize], each: &[Metrics]) -> Metrics {
    let flows: Vec<&Flow> = members.iter().map(|&index| &run.flows[index]).collect();
    let mut metrics = from_counters(run, limits, &flows);
    let values = |metric| members.iter().filter_map(move |&i| each[i].get(metric));
    for metric in [
        Metric::MeanRtt,
        Metric::BufferDelay,
        Metric::Completion,
        Metric::Variation,
        Metric::Adapt,
        Metric::MeanWindow,
        Metric::Slope,
        Metric::DecreaseMeasured,
        Metric::DecreaseIntended,
    ] {
        metrics.set(metric, stats::mean(values(metric)));
    }
    for metric in [Metric::LossEvents, Metric::Timeouts] {
        metrics.set(metric, values(metric).reduce(|a, b| a + b));
    }
    metrics
}

fn from_counters(run: &Run, limits: &Limits, flows: &[&Flow]) -> Metrics {
    let mut metrics = Metrics::default();
    metrics.set(Metric::Flows, flows.len() as f64);
    let Some(span) = busy_span(run, flows) else {
        return metrics;
    };
    let sum = |count: fn(&Flow) -> u64| flows.iter().map(|flow| count(flow) as f64).sum::<f64>();
    let goodput = 8.0 * sum(|flow| flow.counters.delivered_bytes) / span.seconds();
    let resent = sum(|flow| flow.counters.retransmitted_bytes) / sum(|f| f.counters.sent_bytes);
    metrics.set(Metric::Goodput, goodput / MEGA);
    metrics.set(Metric::Retransmit, 100.0 * resent);
    metrics.set(Metric::Efficiency, 100.0 * (1.0 - resent));
    if let Some(limit) = limits.mean_bps(span) {
        metrics.set(Metric::Limit, limit / MEGA);
        metrics.set(Metric::LimitShare, 100.0 * goodput / limit);
        metrics.set(Metric::TransferTimeRatio, limit / goodput);
    }
    if flows.iter().any(|flow| flow.size_bytes.is_some()) {
        let unfinished = sum(|f| u64::from(f.size_bytes.is_some() && f.completion_s.is_none()));
        metrics.set(Metric::Unfinished, unfinished);
    }
    metrics
}

/// From the first start to the last stop, as far as the counters cover it.
fn busy_span(run: &Run, flows: &[&Flow]) -> Option<Window> {
    let hull = |a: Window, b: Window| Window {
        from_s: a.from_s.min(b.from_s),
        to_s: a.to_s.max(b.to_s),
    };
    let busy = flows.iter().map(|flow| flow.active).reduce(hull)?;
    Some(busy.within(run.measured))
}
