//! `estpctl status`: each contract, and how it is used.

mod prometheus;

use crate::contract::{Spec, Stated};
use crate::kernel::module::Module;
use crate::measure::{Interval, Look, Usage};
use crate::output::{self, mbit, rounded, table, Output};
use anyhow::{ensure, Result};
use estp_law::info::Mode;
use estp_units::Size;
use serde::Serialize;
use std::fmt;
use std::io::IsTerminal;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Show each contract's rate, flows, retransmissions, circuit breaker, and what it has learned
///
/// Rates count Ethernet frames, as the contract does, of the connections that use estp.
#[derive(clap::Args)]
pub struct Args {
    /// Go on until interrupted. With --json, print a line for each interval
    #[arg(long)]
    watch: bool,

    /// Print metrics in Prometheus's text format
    #[arg(long, conflicts_with_all = ["watch", "json"])]
    prometheus: bool,

    #[command(flatten)]
    interval: Interval,
}

impl Args {
    pub fn run(self, output: Output) -> Result<()> {
        // clap misses the conflict when --json comes before the command.
        ensure!(
            !(self.prometheus && output.json),
            "give --prometheus or --json, not both"
        );
        let module = Module::open()?;
        let mut look = Look::at_contracts(&module)?;
        loop {
            let measured = look.advance(&module, &self.interval)?;
            if self.prometheus {
                return output::write(prometheus::metrics(&measured));
            }
            if self.watch && !output.json {
                let is_terminal = std::io::stdout().is_terminal();
                output::write(if is_terminal { CLEAR_SCREEN } else { "\n" })?;
            }
            let row = |(key, spec)| Row::new(spec, measured.usages.get(key));
            let contracts = measured.contracts.iter().map(row).collect();
            output.print(&Status { contracts })?;
            if !self.watch {
                return Ok(());
            }
        }
    }
}

#[derive(Serialize)]
struct Status {
    contracts: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    stated: Stated,
    #[serde(flatten)]
    counters: Counters,
}

/// All zero for `none`.
#[derive(Default, Serialize)]
struct Counters {
    rate_mbit: f64,
    allowed_mbit: f64,
    floor_mbit: f64,
    flows: u64,
    waiting: u64,
    retransmit_pct: f64,
    sent_bytes: u64,
    sent_segments: u64,
    retransmitted_segments: u64,
    breaker: Breaker,
    trips: u64,
    learned_rate_mbit: Option<f64>,
    learned_burst_bytes: Option<u64>,
    shared: bool,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "snake_case")]
enum Breaker {
    #[default]
    Closed,
    FloorLowered,
    FloorGivenUp,
}

impl Counters {
    fn new(usage: &Usage) -> Self {
        let aggregate = &usage.aggregate;
        Self {
            rate_mbit: mbit(usage.rate),
            allowed_mbit: mbit(aggregate.allowed as f64),
            floor_mbit: mbit(aggregate.floor as f64),
            flows: aggregate.flows,
            waiting: aggregate.waiting,
            retransmit_pct: rounded(100.0 * usage.retransmitted, 3),
            sent_bytes: aggregate.bytes,
            sent_segments: aggregate.sent,
            retransmitted_segments: aggregate.retransmitted,
            breaker: match aggregate.mode {
                _ if !aggregate.is_tripped() => Breaker::Closed,
                Mode::FloorLowered => Breaker::FloorLowered,
                _ => Breaker::FloorGivenUp,
            },
            trips: aggregate.trips,
            learned_rate_mbit: (aggregate.learned_rate > 0)
                .then(|| mbit(aggregate.learned_rate as f64)),
            learned_burst_bytes: Some(aggregate.learned_burst).filter(|bytes| *bytes > 0),
            shared: aggregate.is_shared,
        }
    }

    fn learned(&self) -> String {
        let parts = [
            self.learned_rate_mbit.map(|mbit| format!("{mbit:.2}Mbit")),
            self.learned_burst_bytes
                .map(|it| format!("burst {:.1}", Size::from_bytes(it))),
            self.shared.then(|| "shared".into()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

impl Row {
    fn new(spec: &Spec, usage: Option<&Usage>) -> Self {
        Self {
            stated: spec.into(),
            counters: usage.map(Counters::new).unwrap_or_default(),
        }
    }

    fn cells(&self) -> [String; 12] {
        let Self { stated, counters } = self;
        let definition = stated.spec.definition;
        let or_dash = |is_known: bool, text: String| if is_known { text } else { "-".into() };
        let counted = |text| or_dash(definition.contract.is_some(), text);
        [
            definition.key.to_string(),
            counted(format!("{:.2}", counters.rate_mbit)),
            or_dash(
                stated.cir_mbit > 0.0,
                format!("{:.0}%", 100.0 * counters.rate_mbit / stated.cir_mbit),
            ),
            match definition.contract {
                None => "none".into(),
                Some(contract) if contract.is_auto() => "auto".into(),
                Some(_) => stated.cir_mbit.to_string(),
            },
            or_dash(stated.has_ceiling(), stated.ceiling_mbit.to_string()),
            (stated.cbs_bytes).map_or("-".into(), |it| Size::from_bytes(it).to_string()),
            counted(counters.flows.to_string()),
            counted(format!("{:.2}%", counters.retransmit_pct)),
            counted(match (&counters.breaker, counters.trips) {
                (Breaker::Closed, 0) => "closed".into(),
                (Breaker::Closed, trips) => format!("closed (trips: {trips})"),
                (Breaker::FloorLowered, _) => format!("tripped: floor {:.2}", counters.floor_mbit),
                (Breaker::FloorGivenUp, _) => "tripped: no floor".into(),
            }),
            counters.learned(),
            definition
                .within
                .map(|it| it.to_string())
                .unwrap_or_default(),
            stated.covers(),
        ]
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.contracts.is_empty() {
            return writeln!(
                f,
                "No contracts. Set one: estpctl contract set PREFIX cir RATE"
            );
        }
        let header = [
            "PREFIX", "MBIT/S", "OF-CIR", "CIR", "CEILING", "CBS", "FLOWS", "RETRANS", "BREAKER",
            "LEARNED", "WITHIN", "COVERS",
        ];
        table(f, header, self.contracts.iter().map(Row::cells))
    }
}
