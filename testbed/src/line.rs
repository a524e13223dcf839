//! What a line does to frames.

use estp_units::{Rate, Share, Size, Span};
use serde::{Deserialize, Serialize};

use crate::results::{self, Meter};

/// What a port spends on each IP packet: header, checksum, preamble and gap.
pub const WIRE_OVERHEAD: u32 = 38;
pub const IPV6_LEAST_MTU: u32 = 1280;

/// A line at one instant. A frame meets the port, the policer, loss and the bottleneck, in that order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub port: Rate,
    pub mtu: u32,
    pub rtt: Span,
    pub jitter: Span,
    /// The share of frames that arrive `reorder_delay` late.
    pub reorder: Share,
    pub reorder_delay: Span,
    pub loss: Loss,
    pub policer: Option<Policer>,
    pub bottleneck: Option<Bottleneck>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Loss {
    None,
    Random(Share),
    /// In runs of `frames` on average.
    Bursty {
        share: Share,
        frames: u32,
    },
    Every(u32),
    /// Set each second, by the goodput of the second before.
    Angulo,
    Blackout,
}

/// The two buckets of MEF 10. A frame is green if it fits the first, yellow if it fits the second.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policer {
    pub cir: Rate,
    pub cbs: Size,
    pub excess: Rate,
    pub ebs: Size,
    pub overhead: u32,
    pub excess_loss: Share,
}

/// A token bucket with `fq_codel` behind it, on a sending host.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shaper {
    pub rate: Rate,
    /// Without it, one frame.
    pub burst: Option<Size>,
    pub overhead: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bottleneck {
    pub rate: Rate,
    pub overhead: u32,
    /// What a shaper lets through at once. A link has none.
    pub burst: Option<Size>,
    pub queue: Size,
    pub red: Option<Red>,
    pub ecn: bool,
    pub green: Green,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Red {
    pub min: Size,
    pub max: Size,
    pub probability: Share,
}

/// How a bottleneck treats the frames that the policer found green.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Green {
    /// Like any other.
    Equal,
    /// They wait in the one queue, but only the others are dropped.
    Protected,
    /// They pass the queue, and so overtake yellow frames of their own flow.
    First,
}

impl Line {
    /// The lowest rate on the way.
    pub fn capacity(&self, policed: bool) -> Rate {
        let policer = self.policer.filter(|_| policed).map(Policer::ceiling);
        let bottleneck = self.bottleneck.map(|bottleneck| bottleneck.rate);
        policer
            .into_iter()
            .chain(bottleneck)
            .fold(self.port, Rate::min)
    }

    /// As much as a report needs.
    pub fn summary(&self) -> results::StoredLine {
        let meter = |rate: Rate, overhead| Meter {
            bps: rate.bps() as f64,
            overhead,
        };
        results::StoredLine {
            rtt_s: self.rtt.secs(),
            mtu: self.mtu,
            port: Some(meter(self.port, WIRE_OVERHEAD)),
            bottleneck: self.bottleneck.map(|it| meter(it.rate, it.overhead)),
            policer: self.policer.map(|policer| results::StoredPolicer {
                cir_bps: policer.cir.bps() as f64,
                ceiling_bps: policer.ceiling().bps() as f64,
                overhead: policer.overhead,
            }),
            loss: self.loss.summary(),
            legs: Vec::new(),
        }
    }
}

impl Policer {
    pub fn ceiling(self) -> Rate {
        Rate::from_bps(self.cir.bps() + self.excess.bps())
    }
}

impl Loss {
    pub fn summary(self) -> results::StoredLoss {
        match self {
            Loss::None => results::StoredLoss::None,
            Loss::Random(share) => results::StoredLoss::Random(share.fraction()),
            Loss::Every(frames) => results::StoredLoss::Periodic(frames),
            Loss::Blackout => results::StoredLoss::Blackout,
            Loss::Bursty { .. } | Loss::Angulo => results::StoredLoss::Other,
        }
    }
}

pub fn bytes_in(span: Span, rate: Rate) -> u64 {
    (rate.bytes_per_sec() * span.secs()).round() as u64
}
