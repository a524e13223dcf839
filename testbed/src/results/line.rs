//! As much of the line as the limit and the models need.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredLine {
    /// The path's round trip with empty queues. A flow can have its own.
    pub rtt_s: f64,
    pub mtu: u32,
    /// Unknown on a bare line between real hosts.
    pub port: Option<Meter>,
    pub bottleneck: Option<Meter>,
    pub policer: Option<StoredPolicer>,
    /// Loss that every frame meets, apart from the drops of queues and policers.
    pub loss: StoredLoss,
    /// The legs of a connection that proxies split, from the sender on. Otherwise empty.
    pub legs: Vec<StoredLeg>,
}

/// A rate, and the bytes that it counts beside each IP packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Meter {
    pub bps: f64,
    pub overhead: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredPolicer {
    pub cir_bps: f64,
    /// The CIR plus the excess that the line really carries.
    pub ceiling_bps: f64,
    pub overhead: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StoredLoss {
    #[default]
    None,
    /// Each frame with this probability.
    Random(f64),
    /// Every Nth segment.
    Periodic(u32),
    /// Every frame.
    Blackout,
    /// In bursts, on a schedule, or unknown: no model covers it.
    Other,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredLeg {
    pub algorithm: String,
    pub rtt_s: f64,
    pub loss: StoredLoss,
}

/// The whole line from `at_s` on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredChange {
    pub at_s: f64,
    pub line: StoredLine,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredContract {
    pub cir_bps: f64,
    /// ESTP's EIR: the CIR plus the excess.
    pub ceiling_bps: f64,
    pub cbs_bytes: Option<u64>,
    pub overhead: u32,
}

impl Meter {
    /// The payload that fits this rate in full segments.
    pub fn goodput_bps(self, mss: u32, mtu: u32) -> f64 {
        self.bps * f64::from(mss) / (f64::from(mtu) + f64::from(self.overhead))
    }
}

impl StoredLine {
    /// The most goodput that the line can carry, if any of its rates is known.
    pub fn limit_bps(&self, mss: u32) -> Option<f64> {
        if self.loss == StoredLoss::Blackout {
            return Some(0.0);
        }
        Some(self.narrowest(mss)?.goodput_bps(mss, self.mtu))
    }

    /// The rate that sets the limit.
    pub fn narrowest(&self, mss: u32) -> Option<Meter> {
        let goodput = |meter: &Meter| meter.goodput_bps(mss, self.mtu);
        let policer = self.policer.map(|policer| Meter {
            bps: policer.ceiling_bps,
            overhead: policer.overhead,
        });
        [self.port, self.bottleneck, policer]
            .into_iter()
            .flatten()
            .min_by(|a, b| goodput(a).total_cmp(&goodput(b)))
    }
}
