//! Means, their confidence intervals, and a test of whether two differ.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// A mean over repetitions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95 % confidence interval, by Student's t. One run has none.
    pub ci95: Option<f64>,
    pub n: usize,
}

/// The mean and the sample variance of at least two values.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub mean: f64,
    pub variance: f64,
    count: f64,
}

impl Estimate {
    pub fn of(values: &[f64]) -> Option<Self> {
        let ci95 = Spread::of(values).and_then(|spread| {
            let t = StudentsT::new(0.0, 1.0, spread.count - 1.0).ok()?;
            Some(t.inverse_cdf(0.975) * spread.variance_of_mean().sqrt())
        });
        Some(Self {
            mean: mean(values.iter().copied())?,
            ci95,
            n: values.len(),
        })
    }
}

impl Spread {
    pub fn of(values: &[f64]) -> Option<Self> {
        let mean = mean(values.iter().copied())?;
        let count = values.len() as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        (values.len() > 1).then(|| Self {
            mean,
            variance: squares / (count - 1.0),
            count,
        })
    }

    fn variance_of_mean(self) -> f64 {
        self.variance / self.count
    }
}

pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// 1 when all shares are equal, and 1/n when one of n takes everything.
pub fn jain(shares: &[f64]) -> f64 {
    let squares: f64 = shares.iter().map(|share| share * share).sum();
    shares.iter().sum::<f64>().powi(2) / (shares.len() as f64 * squares)
}

/// The two-sided p-value of Welch's t-test, which doesn't assume equal variances.
///
/// There is none if the repetitions don't vary: they are then one observation, not several.
pub fn welch_p_value(a: &[f64], b: &[f64]) -> Option<f64> {
    let (a, b) = (Spread::of(a)?, Spread::of(b)?);
    let variance = a.variance_of_mean() + b.variance_of_mean();
    if variance.sqrt() <= 1e-12 * a.mean.abs().max(b.mean.abs()) {
        return None;
    }
    let part = |spread: Spread| spread.variance_of_mean().powi(2) / (spread.count - 1.0);
    let t = StudentsT::new(0.0, 1.0, variance.powi(2) / (part(a) + part(b))).ok()?;
    Some(2.0 * t.sf((a.mean - b.mean).abs() / variance.sqrt()))
}

/// The least value that `percent` of them don't exceed. It is always one that was measured.
pub fn percentile(values: &mut [f64], percent: usize) -> Option<f64> {
    let rank = (values.len() * percent).div_ceil(100).checked_sub(1)?;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_uses_students_t() {
        // s = 1 and t(0.975, 2) = 4.303, so the half-width is 4.303/√3.
        let estimate = Estimate::of(&[1.0, 2.0, 3.0]).unwrap();
        assert_eq!(estimate.mean, 2.0);
        assert!((estimate.ci95.unwrap() - 2.484).abs() < 1e-3);
        assert_eq!(Estimate::of(&[5.0]).unwrap().ci95, None);
        assert_eq!(Estimate::of(&[]), None);
    }

    #[test]
    fn welchs_test_meets_the_table_of_t() {
        // Equal variances of 1 give 4 degrees of freedom, where t = 2.776 is the 5 % point.
        let shift = 2.776 * (2.0_f64 / 3.0).sqrt();
        let (a, b) = ([1.0, 2.0, 3.0], [1.0, 2.0, 3.0].map(|value| value + shift));
        assert!((welch_p_value(&a, &b).unwrap() - 0.05).abs() < 1e-4);
        assert_eq!(welch_p_value(&a, &a), Some(1.0));
        assert_eq!(welch_p_value(&[0.1; 3], &[0.7; 3]), None);
    }

    #[test]
    fn jains_index_runs_from_one_over_n_to_one() {
        assert_eq!(jain(&[3.0; 4]), 1.0);
        assert_eq!(jain(&[3.0, 0.0, 0.0, 0.0]), 0.25);
    }
}
