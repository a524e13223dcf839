//! The formulas. Each gives segments a second.

use crate::results::StoredLoss;

/// Linux waits for the round trip and at least this long before it times out.
const RTO_MARGIN_S: f64 = 0.2;

/// Additive increase, multiplicative decrease.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aimd {
    /// Segments gained in a round trip.
    pub increase: f64,
    /// What a loss leaves of the window.
    pub beta: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    pub rtt_s: f64,
    /// The share of segments lost, above 0 and below 1.
    pub loss: f64,
    pub periodic: bool,
    /// The models' b. It is 1 on Linux even with delayed ACKs, since Linux grows the window by
    /// the segments acknowledged, not by the ACKs.
    pub segments_per_ack: f64,
}

impl Aimd {
    pub const RENO: Aimd = Aimd {
        increase: 1.0,
        beta: 0.5,
    };
}

impl Path {
    pub fn new(rtt_s: f64, loss: StoredLoss) -> Option<Self> {
        let (loss, periodic) = match loss {
            StoredLoss::Random(probability) => (probability, false),
            StoredLoss::Periodic(every) => (1.0 / f64::from(every), true),
            StoredLoss::None | StoredLoss::Blackout | StoredLoss::Other => return None,
        };
        (rtt_s > 0.0 && loss > 0.0 && loss < 1.0).then_some(Self {
            rtt_s,
            loss,
            periodic,
            segments_per_ack: 1.0,
        })
    }

    /// C/(RTT·√(bp)), for Reno without timeouts.
    pub fn mathis(self) -> f64 {
        let constant = if self.periodic { 1.22 } else { 1.31 };
        constant / (self.rtt_s * (self.segments_per_ack * self.loss).sqrt())
    }

    /// Yang and Lam's formula, of which Padhye's is the case [`Aimd::RENO`].
    ///
    /// Its timeouts come from several losses in one window, so periodic loss has none.
    pub fn gaimd(self, Aimd { increase: a, beta }: Aimd) -> f64 {
        let (p, b) = (self.loss, self.segments_per_ack);
        let sending_s = self.rtt_s * (2.0 * b * (1.0 - beta) * p / (a * (1.0 + beta))).sqrt();
        if self.periodic {
            return 1.0 / sending_s;
        }
        let timeout_share = (3.0 * ((1.0 - beta * beta) * b * p / (2.0 * a)).sqrt()).min(1.0);
        let waiting_s = (self.rtt_s + RTO_MARGIN_S) * timeout_share * p * (1.0 + 32.0 * p * p);
        1.0 / (sending_s + waiting_s)
    }

    /// A sawtooth on top of a floor of `floor` segments, one tooth for each 1/p segments.
    pub fn with_floor(self, Aimd { increase: a, beta }: Aimd, floor: f64) -> f64 {
        let tooth = 2.0 * a * (1.0 + beta) / (self.segments_per_ack * (1.0 - beta) * self.loss);
        (floor + (floor * floor + tooth).sqrt()) / (2.0 * self.rtt_s)
    }

    /// ESTP as an AIMD whose β is the mean of `kept`(α, τ) under this path's loss.
    pub fn estp_law(self, kept: fn(f64, f64) -> f64, tau: f64) -> Aimd {
        const QUANTILES: u32 = 1000;
        let beta = if self.periodic {
            kept(1.0 / self.loss, tau)
        } else {
            // Under random loss α is exponential; take it at evenly spaced quantiles.
            let alpha = |i| -((f64::from(i) + 0.5) / f64::from(QUANTILES)).ln() / self.loss;
            let sum: f64 = (0..QUANTILES).map(|i| kept(alpha(i), tau)).sum();
            sum / f64::from(QUANTILES)
        };
        Aimd {
            increase: 1.0,
            // The tables end short of 1.
            beta: beta.min(255.0 / 256.0),
        }
    }
}

/// 1/map(α): what a loss leaves of the window above the floor.
pub fn inverse_map(alpha: f64, tau: f64) -> f64 {
    1.0 / (1.0 + (-(alpha - 1.0) / tau).exp())
}

/// What `estp_classic`'s table of critical alphas leaves. It is up to 0.1 above 1/map(α).
pub fn classic_table_factor(alpha: f64, tau: f64) -> f64 {
    let criticals_passed = (33.0 * (1.0 - (-(alpha - 1.0) / tau).exp())).floor() + 1.0;
    (128.0 + 4.0 * criticals_passed.clamp(0.0, 32.0)) / 256.0
}

/// The entry of `estp_adaptive`'s table.
pub fn adaptive_table_factor(index: u16) -> f64 {
    (256.0 * inverse_map(f64::from(index) + 1.0, 100.0)).round() / 256.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(loss: StoredLoss) -> Path {
        Path::new(0.05, loss).unwrap()
    }

    #[track_caller]
    fn assert_near(value: f64, expected: f64) {
        assert!(
            (value / expected - 1.0).abs() < 5e-3,
            "{value} is not {expected}"
        );
    }

    #[test]
    fn worked_examples_at_50_ms_and_one_percent() {
        let random = path(StoredLoss::Random(0.01));
        assert_near(random.mathis(), 1.31 / (0.05 * 0.1));
        // 0.05·√(0.02/3) = 4.082 ms of sending, and 0.25·0.1837·0.01003 = 0.461 ms of timeouts.
        assert_near(random.gaimd(Aimd::RENO), 1.0 / 4.543e-3);
        // (40 + √(1600 + 600))/0.1
        assert_near(random.with_floor(Aimd::RENO, 40.0), 869.0);
    }

    #[test]
    fn the_models_agree_where_they_overlap() {
        let periodic = path(StoredLoss::Periodic(100));
        assert_near(periodic.gaimd(Aimd::RENO), periodic.mathis());
        assert_near(periodic.with_floor(Aimd::RENO, 0.0), periodic.mathis());
    }

    #[test]
    fn adaptive_tau_keeps_ln_2_under_random_loss() {
        // The integral of e^−x/(1 + e^−x) is ln 2.
        assert_near(
            path(StoredLoss::Random(1e-4))
                .estp_law(inverse_map, 1e4)
                .beta,
            2.0_f64.ln(),
        );
        assert_near(
            path(StoredLoss::Periodic(100))
                .estp_law(inverse_map, 100.0)
                .beta,
            0.729,
        );
    }

    #[test]
    fn the_classic_table_runs_from_a_half_to_the_whole() {
        // At α = τ + 1, 33·(1 − 1/e) = 20.9, so the index is 21.
        let kept = [0.0, 1461.0, 1e9].map(|alpha| 256.0 * classic_table_factor(alpha, 1460.0));
        assert_eq!(kept, [128.0, 212.0, 256.0]);
    }

    #[test]
    fn a_path_needs_a_round_trip_and_some_loss() {
        assert_eq!(Path::new(0.0, StoredLoss::Random(0.01)), None);
        for loss in [
            StoredLoss::Random(0.0),
            StoredLoss::Periodic(0),
            StoredLoss::Periodic(1),
            StoredLoss::Other,
        ] {
            assert_eq!(Path::new(0.05, loss), None);
        }
    }
}
