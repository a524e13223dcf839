//! The most goodput that a run's line leaves to TCP, through its timed changes.

use crate::results::{Run, StoredUdpStream, Window};

pub struct Limits {
    /// Each state's span and its limit. There are none unless all are known.
    phases: Option<Vec<(Window, f64)>>,
    /// Each UDP stream's span, and the goodput that TCP could have had in its place.
    udp: Vec<(Window, f64)>,
}

impl Limits {
    pub fn of(run: &Run) -> Self {
        let mss = run.mss();
        let phases = (run.phases()).map(|(phase, line)| Some((phase, line.limit_bps(mss)?)));
        let taken = |stream: &StoredUdpStream| {
            let mut meter = run.line.narrowest(mss)?;
            let frame = [
                stream.payload_bytes,
                StoredUdpStream::HEADERS,
                meter.overhead,
            ]
            .map(f64::from);
            let bits = 8.0 * stream.received as f64 * frame.iter().sum::<f64>();
            meter.bps = bits / Some(stream.active.seconds()).filter(|it| *it > 0.0)?;
            Some((stream.active, meter.goodput_bps(mss, run.line.mtu)))
        };
        Self {
            phases: phases.collect(),
            udp: run.udp.iter().filter_map(taken).collect(),
        }
    }

    pub fn mean_bps(&self, span: Window) -> Option<f64> {
        let bits = |parts: &[(Window, f64)]| -> f64 {
            let each = parts
                .iter()
                .map(|(it, bps)| bps * it.within(span).seconds());
            each.sum()
        };
        let phases = span.touched(self.phases.as_ref()?, |(phase, _)| *phase);
        Some((bits(phases) - bits(&self.udp)) / span.seconds())
    }
}
