//! What the probe prints.

use super::client::Client;
use super::search::{Finding, Kind};
use crate::output::{order_form_figure, rounded};
use estp_protocol::message::USUAL_OVERHEAD;
use estp_protocol::prefix::Prefix;
use estp_units::{Rate, Size};
use serde::Serialize;
use std::fmt;
use std::net::IpAddr;

#[derive(Serialize)]
pub struct Report {
    host: IpAddr,
    kind: Kind,
    rate_mbit: Option<f64>,
    burst_bytes: Option<u64>,
    /// Where none was found: no policer of up to half `max_rate_mbit` has a smaller bucket.
    ruled_out_burst_bytes: Option<u64>,
    /// The delay that a shaper's queue added under overload.
    queue_ms: Option<f64>,
    /// The highest rate that was allowed, or that this host could send.
    max_rate_mbit: f64,
    rtt_ms: f64,
    loss_pct: f64,
    overhead_bytes: u16,
    sent_bytes: u64,
    seconds: f64,
    command: Option<String>,
    #[serde(skip)]
    was_host_bound: bool,
    #[serde(skip)]
    was_long: bool,
}

impl Report {
    pub fn new(client: &Client, finding: Finding, overhead: u16, was_long: bool) -> Self {
        let host = client.channel.peer.ip();
        let mbit = rounded(finding.rate * 8e-6, 3);
        let is_limited = finding.kind != Kind::Neither;
        let was_host_bound = !is_limited && finding.rate < 0.95 * client.max_frame_rate();
        Self {
            host,
            kind: finding.kind,
            rate_mbit: is_limited.then_some(mbit),
            burst_bytes: finding.burst.map(|bytes| bytes.round() as u64),
            ruled_out_burst_bytes: finding.ruled_out.map(order_form_figure),
            queue_ms: (finding.kind == Kind::Shaper).then(|| rounded(finding.queueing * 1e3, 1)),
            max_rate_mbit: if was_host_bound {
                mbit
            } else {
                client.channel.max_rate.mbit()
            },
            rtt_ms: rounded(client.channel.rtt.as_secs_f64() * 1e3, 1),
            loss_pct: rounded(finding.loss * 100.0, 2),
            overhead_bytes: overhead,
            sent_bytes: client.sent_bytes,
            seconds: rounded(client.started.elapsed().as_secs_f64(), 1),
            command: is_limited.then(|| command(host, finding, overhead)),
            was_host_bound,
            was_long,
        }
    }
}

fn command(host: IpAddr, finding: Finding, overhead: u16) -> String {
    let prefix = Prefix::host(host);
    let cir = Rate::from_bps(order_form_figure(finding.rate * 8.0));
    let mut command = format!("estpctl contract set {prefix} cir {cir}");
    // A shaper queues a burst instead of dropping it, so it needs no `cbs`.
    if let (Kind::Policer, Some(burst)) = (finding.kind, finding.burst) {
        command += &format!(" cbs {}", Size::from_bytes(order_form_figure(burst)));
    }
    if u64::from(overhead) != USUAL_OVERHEAD.0 {
        command += &format!(" overhead {overhead}");
    }
    command
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let max_rate = self.max_rate_mbit;
        match self.kind {
            Kind::Policer => writeln!(f, "A policer drops what is over this line's rate.")?,
            Kind::Shaper => writeln!(
                f,
                "A shaper, or a slow port, queues what is over this line's rate."
            )?,
            Kind::Neither => writeln!(
                f,
                "Neither a policer nor a shaper, up to {max_rate:.0} Mbit/s."
            )?,
        }
        if let Some(rate) = self.rate_mbit {
            let overhead = self.overhead_bytes;
            writeln!(
                f,
                "  rate        {rate:.2} Mbit/s, counting {overhead} bytes beside each packet"
            )?;
            match self.burst_bytes {
                Some(burst) => writeln!(f, "  burst       {:.1}", Size::from_bytes(burst))?,
                None => writeln!(f, "  burst       too deep to measure in the time allowed")?,
            }
        }
        if let Some(depth) = self.ruled_out_burst_bytes {
            let (rate, depth) = (rounded(max_rate / 2.0, 1), Size::from_bytes(depth));
            writeln!(
                f,
                "  ruled out   a policer of up to {rate} Mbit/s with a bucket under {depth}"
            )?;
        }
        if let Some(queue) = self.queue_ms {
            writeln!(f, "  queue       at least {queue} ms")?;
        }
        writeln!(f, "  round trip  {} ms", self.rtt_ms)?;
        writeln!(f, "  loss        {} % of light traffic", self.loss_pct)?;
        if self.kind == Kind::Neither && !self.was_long {
            writeln!(f, "A deeper bucket would have let it all by. To look for one, run this again with --long.")?;
        }
        match &self.command {
            Some(command) => writeln!(
                f,
                "To use it (widen the prefix to the whole far site):\n  {command}"
            ),
            None if self.was_host_bound => writeln!(f, "This host could send no faster."),
            None => writeln!(f, "If the line is faster than that, raise --max-rate."),
        }
    }
}

/// A line of the listener's log.
#[derive(Serialize)]
pub struct Listening {
    pub port: u16,
    /// Who has just started a probe.
    pub peer: Option<IpAddr>,
}

impl fmt::Display for Listening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.peer {
            Some(peer) => writeln!(f, "Agreed to a probe from {peer}"),
            None => writeln!(f, "Listening for probes on UDP port {}", self.port),
        }
    }
}
