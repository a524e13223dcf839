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
use crate::results::{Flow, Run, StoredUdpStream, Trace, Window};
use limit::Limits;

pub const MEGA: f64 = 1e6;

/// The metrics of one run.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub total: Metrics,
    /// The flows of each algorithm together. Empty unless the run mixes algorithms.
    pub by_algorithm: BTreeMap<String, Metrics>,
    /// The flows of each sending host together. Empty unless there are several.
    pub by_host: Vec<Metrics>,
    /// The flows and UDP streams of each name together.
    pub by_name: BTreeMap<String, Metrics>,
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

    let members = sorted_by(run, |flow| (!flow.download).then_some(&flow.algorithm));
    let mixed = members.len() > 1;
    let by_algorithm = (members.iter().filter(|_| mixed))
        .map(|(name, members)| (name.to_string(), together(members)))
        .collect();

    let along = (0..run.flows.len()).filter(|&index| !run.flows[index].download);
    let mut total = together(&Vec::from_iter(along));
    let shapers = run.senders.iter().filter_map(|sender| sender.shaper_bps);
    total.set(Metric::Shaper, stats::mean(shapers.map(|bps| bps / MEGA)));
    measure_udp(run.udp.iter(), &mut total);

    let hosts = sorted_by(run, |flow| (!flow.download).then_some(flow.sender));
    let of_host = |host| hosts.get(&host).map_or(&[][..], Vec::as_slice);
    let by_host = (0..run.senders.len()).filter(|_| run.senders.len() > 1);
    let by_host = by_host.map(|host| together(of_host(host))).collect();
    let host_rate = |members: &Vec<usize>| {
        let rates = members.iter().filter_map(|&index| rates[index]);
        rates.reduce(|a, b| a + b)
    };
    let host_rates = Vec::from_iter(hosts.values().filter_map(host_rate));
    let several = host_rates.len() > 1;
    total.set(Metric::JainHosts, several.then(|| stats::jain(&host_rates)));

    let mut by_name: BTreeMap<String, Metrics> = sorted_by(run, |flow| flow.name.as_ref())
        .into_iter()
        .map(|(name, members)| (name.clone(), together(&members)))
        .collect();
    for StoredUdpStream { name, .. } in run.udp.iter().filter(|it| !it.name.is_empty()) {
        let alike = run.udp.iter().filter(|it| it.name == *name);
        measure_udp(alike, by_name.entry(name.clone()).or_default());
    }

    let prediction = models::for_run(run);
    if let (Some(prediction), Some(goodput)) = (prediction, total.get(Metric::Goodput)) {
        let expected = prediction.goodput_bps / MEGA;
        total.set(Metric::Model, expected);
        total.set(Metric::ModelError, 100.0 * (expected / goodput - 1.0));
    }
    Measurement {
        total,
        by_algorithm,
        by_host,
        by_name,
        flows,
        model: prediction.map(|prediction| prediction.model),
    }
}

/// The indices of the flows that have each key.
fn sorted_by<'a, K: Ord>(
    run: &'a Run,
    key: impl Fn(&'a Flow) -> Option<K>,
) -> BTreeMap<K, Vec<usize>> {
    let mut members: BTreeMap<K, Vec<usize>> = BTreeMap::new();
    for (index, flow) in run.flows.iter().enumerate() {
        if let Some(key) = key(flow) {
            members.entry(key).or_default().push(index);
        }
    }
    members
}

fn measure_udp<'a>(
    streams: impl Iterator<Item = &'a StoredUdpStream> + Clone,
    metrics: &mut Metrics,
) {
    let sum = |of: fn(&StoredUdpStream) -> f64| streams.clone().map(of).reduce(|a, b| a + b);
    let bps = |it: &StoredUdpStream| {
        8.0 * it.received as f64 * f64::from(it.payload_bytes) / it.active.seconds().max(1e-9)
    };
    metrics.set(Metric::UdpRate, sum(bps).map(|bps| bps / MEGA));
    let counts = sum(|it| it.received as f64).zip(sum(|it| it.sent as f64));
    let lost = counts.map(|(received, sent)| 100.0 * (1.0 - received / sent));
    metrics.set(Metric::UdpLoss, lost);
    let worst = streams.filter_map(|it| it.queueing_p99_s).reduce(f64::max);
    metrics.set(Metric::UdpQueueing, worst.map(|seconds| 1e3 * seconds));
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
    let responses = flows.iter().flat_map(|flow| &flow.response_times_s);
    let mut times_ms = Vec::from_iter(responses.flatten().map(|seconds| 1e3 * seconds));
    metrics.set(Metric::ResponseMedian, stats::percentile(&mut times_ms, 50));
    metrics.set(Metric::ResponseP99, stats::percentile(&mut times_ms, 99));
    let along = flows.iter().any(|flow| !flow.download);
    if let Some(limit) = limits.mean_bps(span).filter(|_| along) {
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
