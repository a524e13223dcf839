//! Numbers and swept values as people read them.

use super::{Estimate, Metric};
use crate::results::{Setting, Swept};

/// Six significant digits at most, without trailing zeros or an exponent.
pub fn plain(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    // Adding 0 turns −0 into 0.
    (rounded + 0.0).to_string()
}

/// A mean, with its confidence interval if it has one.
pub fn estimate(metric: Metric, estimate: Estimate) -> String {
    let places = places(metric, estimate.mean);
    let mean = fixed(estimate.mean, places);
    match estimate.ci95 {
        Some(ci95) if !matches!(metric, Metric::Limit | Metric::Model) => {
            format!("{mean} ±{ci95:.places$}")
        }
        _ => mean,
    }
}

fn fixed(value: f64, places: usize) -> String {
    let scale = 10_f64.powi(places as i32);
    format!("{:.places$}", (value * scale).round() / scale + 0.0)
}

fn places(metric: Metric, value: f64) -> usize {
    use Metric::*;
    match metric {
        Flows | Unfinished | LossEvents | Timeouts => usize::from(value.fract() != 0.0),
        LimitShare | FairShare | MeanRtt | BufferDelay | MeanWindow | ModelError => 1,
        ResponseMedian | ResponseP99 | UdpQueueing | Shaper => 1,
        UdpRate | UdpLoss => 2,
        Retransmit | Efficiency | ProxyGain | TransferTimeRatio | Adapt | Slope => 2,
        JainHosts | Jain | Variation | DecreaseMeasured | DecreaseIntended | Completion => 3,
        Goodput | Limit | Model if value < 10.0 => 3,
        Goodput | Limit | Model if value < 100.0 => 2,
        Goodput | Limit | Model => 1,
    }
}

impl Swept {
    /// The value in [`Swept::unit`], unless it is text.
    pub fn number(&self) -> Option<f64> {
        match self.value {
            Setting::Seconds(seconds) => Some(seconds * 1e3),
            Setting::BitsPerSecond(bps) => Some(bps / 1e6),
            Setting::Bytes(bytes) => Some(bytes / 1e3),
            Setting::Fraction(fraction) => Some(fraction * 100.0),
            Setting::Number(number) => Some(number),
            Setting::Text(_) => None,
        }
    }

    pub fn unit(&self) -> &'static str {
        self.units().0
    }

    /// Its name in CSV and JSON: `path_rtt_ms`.
    pub fn column(&self) -> String {
        let words = self.key.split(|c: char| !c.is_ascii_alphanumeric());
        let words: Vec<_> = (words.chain([self.units().1]))
            .filter(|word| !word.is_empty())
            .collect();
        words.join("_")
    }

    /// The value alone: `70`.
    pub fn bare(&self) -> String {
        match &self.value {
            Setting::Text(text) => text.clone(),
            _ => self.number().map(plain).unwrap_or_default(),
        }
    }

    /// The value with its unit: `70 ms`.
    pub fn text(&self) -> String {
        format!("{} {}", self.bare(), self.unit())
            .trim_end()
            .to_owned()
    }

    fn units(&self) -> (&'static str, &'static str) {
        match self.value {
            Setting::Seconds(_) => ("ms", "ms"),
            Setting::BitsPerSecond(_) => ("Mbit/s", "mbit"),
            Setting::Bytes(_) => ("kB", "kb"),
            Setting::Fraction(_) => ("%", "pct"),
            Setting::Number(_) | Setting::Text(_) => ("", ""),
        }
    }
}

/// `path.rtt = 70 ms, path.loss = 1 %`
pub fn point(swept: &[Swept]) -> String {
    let pairs = swept.iter().map(|s| match s.key.as_str() {
        // A case's name speaks for itself.
        "case" => s.text(),
        key => format!("{key} = {}", s.text()),
    });
    pairs.collect::<Vec<_>>().join(", ")
}

/// `Goodput (Mbit/s)`, or just the title if there is no unit.
pub fn with_unit(title: &str, unit: &str) -> String {
    if unit.is_empty() {
        title.to_owned()
    } else {
        format!("{title} ({unit})")
    }
}
