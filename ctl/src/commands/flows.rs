//! `estpctl flows`: each connection, and what limits it.

use crate::kernel::module::Module;
use crate::measure::{Interval, Limit, Look, SocketUsage};
use crate::output::{mbit, rounded, table, Output};
use anyhow::Result;
use serde::Serialize;
use std::fmt;
use std::net::SocketAddr;

/// Show each connection's window, clamps, alpha and table index, and what limits it
///
/// It lists the connections of this network namespace that use one of the module's algorithms.
/// The window and its clamps are the connection's share, in segments, and alpha and the table's
/// index are those of the latest decrease. The kernel withholds these once the peer has closed its side.
#[derive(clap::Args)]
pub struct Args {
    /// Also list those that use other algorithms
    #[arg(long)]
    all: bool,

    #[command(flatten)]
    interval: Interval,
}

impl Args {
    pub fn run(self, output: Output) -> Result<()> {
        let module = Module::open()?;
        let mut flows = Look::at_all(&module)?
            .advance(&module, &self.interval)?
            .flows;
        flows.retain(|flow| self.all || flow.socket.algorithm.starts_with("estp"));
        let flows = flows.into_iter().map(Row::new).collect();
        output.print(&Flows { flows })
    }
}

#[derive(Serialize)]
struct Flows {
    flows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    local: SocketAddr,
    peer: SocketAddr,
    algorithm: String,
    contract: Option<String>,
    goodput_mbit: f64,
    rtt_ms: f64,
    retransmit_pct: f64,
    cwnd: u32,
    window: u32,
    cwnd_min: Option<u32>,
    cwnd_max: Option<u32>,
    alpha: Option<u32>,
    index: Option<u16>,
    limit: Limit,
}

impl Row {
    fn new(flow: SocketUsage) -> Self {
        let socket = flow.socket;
        let clamped = socket.law.filter(|law| law.cwnd_max > 0);
        let decreased = socket.law.filter(|law| law.alpha > 0);
        // Only a paced algorithm has a window apart from `snd_cwnd`.
        let is_paced = ["estp", "estp_rap"].contains(&&*socket.algorithm);
        let paced = socket.law.filter(|law| is_paced && law.window > 0);
        Self {
            local: socket.local,
            peer: socket.peer,
            contract: flow.contract.map(|key| key.to_string()),
            goodput_mbit: mbit(flow.goodput),
            rtt_ms: f64::from(socket.rtt) / 1e3,
            retransmit_pct: rounded(100.0 * flow.retransmitted, 3),
            cwnd: socket.cwnd_segments,
            window: paced.map_or(socket.cwnd_segments, |law| law.window),
            cwnd_min: clamped.map(|law| law.cwnd_min),
            cwnd_max: clamped.map(|law| law.cwnd_max),
            alpha: decreased.map(|law| law.alpha),
            index: decreased.map(|law| law.index),
            limit: flow.limit,
            algorithm: socket.algorithm,
        }
    }

    fn cells(&self) -> [String; 12] {
        fn or_dash(value: Option<impl ToString>) -> String {
            value.map_or("-".into(), |value| value.to_string())
        }
        let limit = match self.limit {
            Limit::Idle => "idle",
            Limit::Application => "application",
            Limit::SendBuffer => "send buffer",
            Limit::ReceiverWindow => "receiver's window",
            Limit::MaxPacingRate => "SO_MAX_PACING_RATE",
            Limit::Timeouts => "timeouts",
            Limit::Cir => "contract's cir",
            Limit::Congestion => "congestion above the cir",
            Limit::Ceiling => "contract's ceiling",
            Limit::Within => "outer contract",
            Limit::Breaker => "circuit breaker",
            Limit::CongestionWindow => "congestion window",
        };
        [
            self.local.to_string(),
            self.peer.to_string(),
            self.algorithm.clone(),
            or_dash(self.contract.as_ref()),
            format!("{:.2}", self.goodput_mbit),
            format!("{:.1}ms", self.rtt_ms),
            self.window.to_string(),
            or_dash(self.cwnd_min),
            or_dash(self.cwnd_max),
            or_dash(self.alpha),
            or_dash(self.index),
            limit.into(),
        ]
    }
}

impl fmt::Display for Flows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.flows.is_empty() {
            return writeln!(
                f,
                "No connection uses estp. `estpctl doctor` checks the routes."
            );
        }
        let header = [
            "LOCAL",
            "PEER",
            "ALGORITHM",
            "CONTRACT",
            "MBIT/S",
            "RTT",
            "WINDOW",
            "MIN",
            "MAX",
            "ALPHA",
            "INDEX",
            "LIMIT",
        ];
        table(f, header, self.flows.iter().map(Row::cells))
    }
}
