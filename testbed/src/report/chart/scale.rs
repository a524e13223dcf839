//! Axes that end and tick on round numbers.

use crate::report::number::plain;

#[derive(Clone, Debug)]
pub struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
    pub ticks: Vec<(f64, String)>,
}

impl Scale {
    /// From `low` to `high` exactly, with ticks on the round numbers between.
    pub fn linear(low: f64, high: f64) -> Self {
        let high = if high > low { high } else { low + 1.0 };
        let step = round_step(high - low);
        let first = (low / step).ceil();
        let ticks = (0..=10).map(|i| (first + f64::from(i)) * step);
        Self {
            low,
            high,
            logarithmic: false,
            ticks: labelled(ticks.filter(|&tick| tick <= high + step * 1e-6)),
        }
    }

    /// For swept values, with a margin on both sides.
    pub fn spreading(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let [low, .., high] = values[..] else {
            let only = values.first().copied().unwrap_or_default();
            return Self::linear(only - 1.0, only + 1.0);
        };
        let margin = 0.04 * (high - low);
        let mut scale = Self::linear(low - margin, high + margin);
        if (20.0..1e30).contains(&(high / low)) && (1e-30..1e30).contains(&low) {
            let logarithmic = Self::logarithmic(low, high);
            if logarithmic.closest(&values) > 1.5 * scale.closest(&values) {
                scale = logarithmic;
            }
        }
        if values.len() <= 12 && scale.closest(&values) > 0.06 {
            scale.ticks = labelled(values.into_iter());
        }
        scale
    }

    fn logarithmic(low: f64, high: f64) -> Self {
        let margin = (high / low).powf(0.04);
        let (low, high) = (low / margin, high * margin);
        let digits: &[f64] = if high / low > 5e3 {
            &[1.0]
        } else {
            &[1.0, 2.0, 5.0]
        };
        let ticks = (low.log10().floor() as i32..=high.log10().ceil() as i32)
            .flat_map(|power| digits.iter().map(move |digit| digit * 10_f64.powi(power)))
            .filter(|tick| (low..=high).contains(tick));
        Self {
            low,
            high,
            logarithmic: true,
            ticks: labelled(ticks),
        }
    }

    pub fn is_logarithmic(&self) -> bool {
        self.logarithmic
    }

    /// 0 at the axis's start and 1 at its end.
    pub fn fraction(&self, value: f64) -> f64 {
        if self.logarithmic {
            (value / self.low).ln() / (self.high / self.low).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        }
    }

    /// The smallest share of the axis between two of the sorted `values`.
    fn closest(&self, values: &[f64]) -> f64 {
        let gap = |pair: &[f64]| self.fraction(pair[1]) - self.fraction(pair[0]);
        values.windows(2).map(gap).fold(1.0, f64::min)
    }
}

/// 1, 2 or 5 times a power of ten, so that `range` holds at most seven steps.
fn round_step(range: f64) -> f64 {
    let power = 10_f64.powf((range / 7.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
    steps
        .find(|step| range / step <= 7.0)
        .unwrap_or(10.0 * power)
}

fn labelled(ticks: impl Iterator<Item = f64>) -> Vec<(f64, String)> {
    ticks.map(|tick| (tick, plain(tick))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: &Scale) -> String {
        let labels: Vec<_> = scale.ticks.iter().map(|tick| tick.1.as_str()).collect();
        labels.join(" ")
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(&Scale::linear(0.0, 103.0)), "0 20 40 60 80 100");
        assert_eq!(
            labels(&Scale::linear(0.0, 0.3)),
            "0 0.05 0.1 0.15 0.2 0.25 0.3"
        );
        assert_eq!(labels(&Scale::linear(0.0, 0.0)), "0 0.2 0.4 0.6 0.8 1");
    }

    #[test]
    fn crowded_values_get_a_logarithmic_axis() {
        let scale = Scale::spreading([0.001, 0.01, 0.1, 1.0].into_iter());
        assert!(scale.is_logarithmic());
        assert_eq!(labels(&scale), "0.001 0.01 0.1 1");
        assert!(!Scale::spreading([1.0, 50.0, 100.0].into_iter()).is_logarithmic());
        assert!(!Scale::spreading([0.0, 0.01, 1.0].into_iter()).is_logarithmic());
    }
}
