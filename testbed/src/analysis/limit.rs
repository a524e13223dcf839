//! The most goodput that a run's line allows, through its timed changes.

use crate::results::{Run, Window};

/// Each state's span and its limit. There are none unless all are known.
pub struct Limits(Option<Vec<(Window, f64)>>);

impl Limits {
    pub fn of(run: &Run) -> Self {
        let mss = run.mss();
        let limits = (run.phases()).map(|(phase, line)| Some((phase, line.limit_bps(mss)?)));
        Self(limits.collect())
    }

    pub fn mean_bps(&self, span: Window) -> Option<f64> {
        let phases = span.touched(self.0.as_ref()?, |(phase, _)| *phase);
        let bits = phases
            .iter()
            .map(|(phase, bps)| bps * phase.within(span).seconds());
        Some(bits.sum::<f64>() / span.seconds())
    }
}
