//! Bravo's (2016) reading of a window trace: its mean, its slope and the factor of each decrease.

use super::{stats, FlowTrace, Metric, Metrics};
use crate::models::{adaptive_table_factor, gaimd_beta};
use crate::results::{Flow, LossEvent, Run, Sample, Window};

/// Recovery takes a round trip, and the ACKs that end it arrive during the next.
const RECOVERY_RTTS: f64 = 1.5;

pub fn measure(run: &Run, flow: &Flow, trace: &FlowTrace, metrics: &mut Metrics) {
    let span = flow.active.within(run.measured);
    let windows = trace.samples_in(span).iter().map(|s| s.law_window());
    metrics.set(Metric::MeanWindow, stats::mean(windows.map(f64::from)));
    // Real hosts give no loss events, which is not the same as none having happened.
    if trace.losses.is_empty() && flow.counters.retransmitted_bytes > 0 {
        return;
    }
    metrics.set(Metric::Slope, slope(trace, span));

    let losses = || {
        trace
            .losses
            .iter()
            .filter(|loss| span.contains(loss.time_s))
    };
    metrics.set(Metric::LossEvents, losses().count() as f64);
    metrics.set(
        Metric::Timeouts,
        losses().filter(|l| l.timeout).count() as f64,
    );
    // The first loss ends slow start, where most laws follow another rule.
    let is_later = |loss: &LossEvent| loss.time_s > trace.losses[0].time_s;
    let decreases = || losses().filter(|loss| is_later(loss) && !loss.timeout && loss.before > 0);
    let measured = decreases().filter_map(|l| Some(f64::from(l.after?) / f64::from(l.before)));
    let intended = decreases().map(|loss| intended_factor(run, flow, loss));
    metrics.set(Metric::DecreaseMeasured, stats::mean(measured));
    metrics.set(Metric::DecreaseIntended, stats::mean(intended));
}

/// The factor that the algorithm chose, before rounding to whole segments where its law tells.
pub fn intended_factor(run: &Run, flow: &Flow, loss: &LossEvent) -> f64 {
    let before = f64::from(loss.before);
    let asked = f64::from(loss.target) / before;
    let by_law = match (flow.algorithm.as_str(), loss.index) {
        ("reno" | "estp_reno", _) => 0.5,
        ("estp_gaimd", _) => gaimd_beta(&run.parameters),
        ("estp_adaptive", Some(index)) => adaptive_table_factor(index),
        _ => asked,
    };
    // A loss in slow start, or at the smallest window, follows another rule.
    let followed = (by_law - asked).abs() * before < 1.0;
    if followed {
        by_law
    } else {
        asked
    }
}

/// Segments gained in a round trip: one least-squares slope, common to all stretches between losses.
fn slope(trace: &FlowTrace, span: Window) -> Option<f64> {
    let samples = trace.samples_in(span);
    let rtt_s = stats::mean(samples.iter().filter_map(|sample| sample.rtt_s))?;
    let losses_before = |s: &Sample| trace.losses.partition_point(|loss| loss.time_s <= s.time_s);
    let (mut covariance, mut variance) = (0.0, 0.0);
    for stretch in samples.chunk_by(|a, b| losses_before(a) == losses_before(b)) {
        let Some(loss) = trace.losses[..losses_before(stretch[0])].last() else {
            continue;
        };
        let points: Vec<(f64, f64)> = (stretch.iter())
            .filter(|sample| sample.time_s >= loss.time_s + RECOVERY_RTTS * rtt_s)
            .filter(|sample| {
                sample
                    .ssthresh
                    .is_none_or(|ssthresh| sample.cwnd >= ssthresh)
            })
            .map(|sample| (sample.time_s / rtt_s, f64::from(sample.law_window())))
            .collect();
        let centre = stats::mean(points.iter().map(|point| point.0)).unwrap_or_default();
        for (round, window) in points {
            covariance += (round - centre) * window;
            variance += (round - centre).powi(2);
        }
    }
    (variance > 0.0).then(|| covariance / variance)
}
