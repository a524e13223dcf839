//! One flow's part of a trace, and its goodput over any span.

use crate::results::{LossEvent, Run, Sample, Trace, Window};

#[derive(Clone, Debug, Default)]
pub struct FlowTrace<'a> {
    pub samples: Vec<&'a Sample>,
    pub losses: Vec<&'a LossEvent>,
}

/// Each flow's samples and losses, in the order of [`Run::flows`].
pub fn by_flow<'a>(run: &Run, trace: &'a Trace) -> Vec<FlowTrace<'a>> {
    let mut flows = vec![FlowTrace::default(); run.flows.len()];
    for sample in &trace.samples {
        if let Some(flow) = flows.get_mut(sample.flow as usize) {
            flow.samples.push(sample);
        }
    }
    for loss in &trace.losses {
        if let Some(flow) = flows.get_mut(loss.flow as usize) {
            flow.losses.push(loss);
        }
    }
    flows
}

impl<'a> FlowTrace<'a> {
    pub fn samples_in(&self, span: Window) -> &[&'a Sample] {
        let rest = &self.samples[self.samples.partition_point(|s| s.time_s < span.from_s)..];
        &rest[..rest.partition_point(|sample| sample.time_s <= span.to_s)]
    }

    /// The mean time between two samples.
    pub fn spacing_s(&self) -> Option<f64> {
        match self.samples[..] {
            [first, .., last] => {
                Some((last.time_s - first.time_s) / (self.samples.len() - 1) as f64)
            }
            _ => None,
        }
    }

    pub fn goodput_bps(&self, span: Window) -> f64 {
        8.0 * (self.delivered_at(span.to_s) - self.delivered_at(span.from_s)) / span.seconds()
    }

    /// Bytes delivered by `time_s`, taking the rate between two samples as even.
    fn delivered_at(&self, time_s: f64) -> f64 {
        let (past, future) =
            (self.samples).split_at(self.samples.partition_point(|s| s.time_s <= time_s));
        match (past.last(), future.first()) {
            (Some(a), Some(b)) => {
                let progress = (time_s - a.time_s) / (b.time_s - a.time_s);
                let (a, b) = (a.delivered_bytes as f64, b.delivered_bytes as f64);
                a + progress * (b - a)
            }
            (Some(only), None) | (None, Some(only)) => only.delivered_bytes as f64,
            (None, None) => 0.0,
        }
    }
}
