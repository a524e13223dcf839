//! The throughput models, and which of them fits which algorithm.

mod formulas;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

pub use formulas::{adaptive_table_factor, classic_table_factor, inverse_map, Aimd, Path};

use crate::results::{Flow, Meter, Run, StoredContract, StoredLoss};

/// The range in which `docs/models.md` checks the models.
const MOST_LOSS: f64 = 0.03;
/// In that range, the most segments of `estp_classic`'s floor whose retransmission is lost too.
const MOST_LOST_TWICE: f64 = 0.08;

/// Module parameters by name.
pub type Parameters = BTreeMap<String, u64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    Mathis,
    Padhye,
    Gaimd,
    Estp,
    EstpFloor,
    CommittedRate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prediction {
    pub model: Model,
    pub goodput_bps: f64,
}

/// What a model needs to know of one connection.
#[derive(Clone, Copy, Debug)]
pub struct Conditions<'a> {
    pub path: Path,
    /// Payload bytes in a segment.
    pub mss: u32,
    pub contract: Option<StoredContract>,
    pub parameters: &'a Parameters,
}

impl Conditions<'_> {
    /// The expected goodput of `algorithm` on an unlimited line, if a model fits it.
    pub fn predict(&self, algorithm: &str) -> Option<Prediction> {
        let (model, segments) = match (algorithm, self.contract) {
            ("reno" | "estp_reno", _) | ("estp_classic", None) => {
                (Model::Mathis, self.path.mathis())
            }
            ("estp_gaimd", _) => (Model::Gaimd, self.path.gaimd(self.gaimd())),
            ("estp_adaptive", _) => (Model::Estp, self.path.with_floor(self.adaptive(), 0.0)),
            ("estp_classic", Some(contract)) => (Model::EstpFloor, self.classic(contract)),
            _ => return None,
        };
        Some(self.in_bits(model, segments))
    }

    /// Reno with the timeouts that Mathis's formula leaves out.
    pub fn padhye(&self) -> Prediction {
        self.in_bits(Model::Padhye, self.path.gaimd(Aimd::RENO))
    }

    /// The least that `estp` gets: it paces at the CIR or more, and spends only the lost share twice.
    pub fn committed(&self, mtu: u32) -> Option<Prediction> {
        let contract = self.contract.filter(|_| self.path.loss <= MOST_LOSS)?;
        let (bps, overhead) = (contract.cir_bps, contract.overhead);
        Some(Prediction {
            model: Model::CommittedRate,
            goodput_bps: Meter { bps, overhead }.goodput_bps(self.mss, mtu)
                * (1.0 - self.path.loss),
        })
    }

    /// Why the models can't be trusted here, if they can't.
    pub fn doubt(&self) -> Option<&'static str> {
        let Path { rtt_s, loss, .. } = self.path;
        let floor = (self.contract).map_or(0.0, |it| it.cir_bps * rtt_s / (8.0 * self.law_mss()));
        if loss > MOST_LOSS {
            Some("The models aren't checked above a loss of 3 %: run a scenario.")
        } else if floor * loss * loss > MOST_LOST_TWICE {
            Some("estp_classic will get less: at this loss it stays in recovery, under its floor.")
        } else {
            None
        }
    }

    fn law_mss(&self) -> f64 {
        parameter(self.parameters, "mss").unwrap_or(1460.0)
    }

    fn in_bits(&self, model: Model, segments_per_s: f64) -> Prediction {
        Prediction {
            model,
            goodput_bps: segments_per_s * 8.0 * f64::from(self.mss),
        }
    }

    fn gaimd(&self) -> Aimd {
        let beta = gaimd_beta(self.parameters);
        let friendly = 4.0 * (1.0 - beta * beta) / 3.0;
        let increase = parameter(self.parameters, "gaimd_alpha").map_or(friendly, |a| a / 256.0);
        Aimd { increase, beta }
    }

    /// The adaptive τ is the mean distance between losses.
    fn adaptive(&self) -> Aimd {
        let tau = parameter(self.parameters, "tau").unwrap_or(1.0 / self.path.loss);
        self.path.estp_law(inverse_map, tau)
    }

    fn classic(&self, contract: StoredContract) -> f64 {
        let mss = self.law_mss();
        let segments_per_s = |bps: f64| bps / (8.0 * mss);
        let law = (self.path).estp_law(classic_table_factor, contract.cir_bps / 1e6 * mss);
        let floor = segments_per_s(contract.cir_bps) * self.path.rtt_s;
        let unclamped = self.path.with_floor(law, floor);
        unclamped.min(segments_per_s(contract.ceiling_bps)) * (1.0 - self.path.loss)
    }
}

/// The model of a whole run. The models describe bulk flows in a steady state, under random or
/// periodic loss, so other runs have none.
pub fn for_run(run: &Run) -> Option<Prediction> {
    let bulk = |flow: &Flow| flow.size_bytes.is_none() && flow.is_greedy();
    let throughout =
        |flow: &Flow| flow.active.within(run.measured).seconds() > 0.99 * run.measured.seconds();
    let alone = run.senders.is_empty() && run.udp.is_empty();
    if !alone
        || !run.changes.is_empty()
        || !run.flows.iter().all(|flow| bulk(flow) && throughout(flow))
    {
        return None;
    }
    let each: Option<Vec<_>> = run.flows.iter().map(|flow| for_flow(run, flow)).collect();
    let each = each?;
    let model = each.first()?.model;
    let sum: f64 = each.iter().map(|prediction| prediction.goodput_bps).sum();
    let goodput_bps = sum.min(run.line.limit_bps(run.mss()).unwrap_or(sum));
    (each.iter().all(|prediction| prediction.model == model))
        .then_some(Prediction { model, goodput_bps })
}

/// The slowest leg sets the pace of a split connection.
fn for_flow(run: &Run, flow: &Flow) -> Option<Prediction> {
    let predict = |algorithm: &str, rtt_s: f64, loss: StoredLoss| {
        let conditions = Conditions {
            path: Path::new(rtt_s, loss)?,
            mss: flow.mss,
            contract: run.contract,
            parameters: &run.parameters,
        };
        conditions.predict(algorithm)
    };
    if run.line.legs.is_empty() {
        return predict(&flow.algorithm, flow.base_rtt_s, run.line.loss);
    }
    let legs: Option<Vec<_>> = (run.line.legs.iter())
        .filter(|leg| leg.loss != StoredLoss::None)
        .map(|leg| predict(&leg.algorithm, leg.rtt_s, leg.loss))
        .collect();
    (legs?.into_iter()).min_by(|a, b| a.goodput_bps.total_cmp(&b.goodput_bps))
}

pub fn gaimd_beta(parameters: &Parameters) -> f64 {
    parameter(parameters, "gaimd_beta").unwrap_or(224.0) / 256.0
}

/// The module takes 0 for "not set".
fn parameter(parameters: &Parameters, name: &str) -> Option<f64> {
    let value = *parameters.get(name)?;
    (value != 0).then_some(value as f64)
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Model::Mathis => "Mathis",
            Model::Padhye => "Padhye",
            Model::Gaimd => "GAIMD",
            Model::Estp => "ESTP",
            Model::CommittedRate => "the CIR, less the loss",
            Model::EstpFloor => "ESTP with a floor",
        })
    }
}
