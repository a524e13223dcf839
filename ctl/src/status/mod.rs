//! `estpctl status`: each contract, and how it is used.

mod prometheus;

use crate::contract::Stated;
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

/// Show each contract's rate, flows, retransmissions and circuit breaker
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
        let mut look = Look::at_lines(&module)?;
        loop {
            let lines = look.advance(&module, &self.interval)?.lines;
            let usages: Vec<_> = lines.into_iter().map(|entry| entry.value).collect();
            if self.prometheus {
                return output::write(prometheus::metrics(&usages));
            }
            if self.watch && !output.json {
                let is_terminal = std::io::stdout().is_terminal();
                output::write(if is_terminal { CLEAR_SCREEN } else { "\n" })?;
            }
            let contracts = usages.iter().map(Row::new).collect();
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
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Breaker {
    Closed,
    FloorLowered,
    FloorGivenUp,
}

impl Row {
    fn new(usage: &Usage) -> Self {
        let line = &usage.line;
        Self {
            stated: Stated::new(line.prefix, line.contract),
            rate_mbit: mbit(usage.rate),
            allowed_mbit: mbit(line.allowed as f64),
            floor_mbit: mbit(line.floor as f64),
            flows: line.flows,
            waiting: line.waiting,
            retransmit_pct: rounded(100.0 * usage.retransmitted, 3),
            sent_bytes: line.bytes,
            sent_segments: line.sent,
            retransmitted_segments: line.retransmitted,
            breaker: match line.mode {
                Mode::FloorLowered => Breaker::FloorLowered,
                Mode::FloorGivenUp => Breaker::FloorGivenUp,
                _ => Breaker::Closed,
            },
            trips: line.trips,
        }
    }

    fn cells(&self) -> [String; 9] {
        let stated = &self.stated;
        [
            stated.prefix.to_string(),
            format!("{:.2}", self.rate_mbit),
            format!("{:.0}%", 100.0 * self.rate_mbit / stated.cir_mbit),
            stated.cir_mbit.to_string(),
            stated.ceiling_mbit.to_string(),
            (stated.cbs_bytes).map_or("-".into(), |it| Size::from_bytes(it).to_string()),
            self.flows.to_string(),
            format!("{:.2}%", self.retransmit_pct),
            match (&self.breaker, self.trips) {
                (Breaker::Closed, 0) => "closed".into(),
                (Breaker::Closed, trips) => format!("closed (trips: {trips})"),
                (Breaker::FloorLowered, _) => format!("tripped: floor {:.2}", self.floor_mbit),
                (Breaker::FloorGivenUp, _) => "tripped: no floor".into(),
            },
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
        ];
        table(f, header, self.contracts.iter().map(Row::cells))
    }
}
