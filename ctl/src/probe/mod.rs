//! `estpctl probe`: measures a line's policer or shaper with trains of UDP packets.

mod channel;
mod client;
mod listener;
mod pacer;
pub mod packet;
mod report;
pub mod responder;
pub mod search;
pub mod train;

use crate::output::Output;
use anyhow::{ensure, Context, Result};
use channel::Channel;
use client::Client;
use estp_law::terms::MAX_OVERHEAD;
use estp_protocol::message::USUAL_OVERHEAD;
use estp_units::Rate;
use listener::Listener;
use report::{Listening, Report};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

/// No probe sends for longer, and no listener serves one for longer.
const TIME_LIMIT: Duration = Duration::from_secs(29);
/// A probe of a slower line would not end within the time limit.
const LEAST_MAX_RATE: Rate = Rate::from_mbit(1);
const DEFAULT_MAX_RATE: Rate = Rate::from_mbit(1000);
const MOST_MAX_RATE: Rate = Rate::from_mbit(10_000);

/// Measure the rate and burst allowance of the line to a host
///
/// Run it with --listen at the far end first. The probe overloads the line for some seconds, so
/// use it when the line is otherwise idle. It ends within 30 s, and needs neither the module nor
/// root.
#[derive(clap::Args)]
pub struct Args {
    /// The far end's name or address
    #[arg(required_unless_present = "listen", conflicts_with = "listen")]
    host: Option<String>,

    /// Be the far end: answer probes, one at a time, until interrupted
    #[arg(long)]
    listen: bool,

    /// With --listen: exit after one probe
    #[arg(long, conflicts_with = "host")]
    once: bool,

    /// With --listen: listen on this address alone
    #[arg(long, value_name = "ADDRESS", conflicts_with = "host")]
    bind: Option<IpAddr>,

    /// The listener's UDP port
    #[arg(long, default_value_t = 7478, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,

    /// Never send, or agree to, more than this [default: 1Gbit; with --listen, 10Gbit]
    #[arg(long, value_name = "RATE")]
    max_rate: Option<Rate>,

    /// If nothing holds the highest rate back, keep it up for some 15 s, to empty a deep bucket
    #[arg(long, conflicts_with = "listen")]
    long: bool,

    /// Bytes that the carrier counts beside each IP packet: 18 untagged, 22 with a VLAN tag, 38
    /// with preamble and gap
    #[arg(long, value_name = "N", default_value_t = USUAL_OVERHEAD.0 as u16, conflicts_with = "listen",
          value_parser = clap::value_parser!(u16).range(..=MAX_OVERHEAD.0 as i64))]
    overhead: u16,
}

impl Args {
    pub fn run(self, output: Output) -> Result<()> {
        let allowed = LEAST_MAX_RATE..=MOST_MAX_RATE;
        ensure!(
            self.max_rate.is_none_or(|rate| allowed.contains(&rate)),
            "--max-rate is out of range: give {LEAST_MAX_RATE} to {MOST_MAX_RATE}"
        );
        match &self.host {
            Some(host) => output.print(&self.measure(host, output)?),
            None => self.listen(output),
        }
    }

    fn listen(&self, output: Output) -> Result<()> {
        let max_rate = self.max_rate.unwrap_or(MOST_MAX_RATE);
        let listener = Listener::bind(self.bind, self.port, max_rate)?;
        let event = |peer| Listening {
            port: self.port,
            peer,
        };
        output.print(&event(None))?;
        listener.serve(self.once, |peer| {
            // The probe matters more than its log line.
            let _ = output.print(&event(Some(peer.ip().to_canonical())));
        })
    }

    fn measure(&self, host: &str, output: Output) -> Result<Report> {
        let asked_rate = self.max_rate.unwrap_or(DEFAULT_MAX_RATE);
        let peers = resolve(host, self.port)?;
        let started = Instant::now();
        let connect = |&peer| Channel::connect(peer, asked_rate);
        // A name may have an address in each family, and only one of them may work.
        let channel = connect(&peers[0]).or_else(|error| match peers.get(1) {
            Some(other) => connect(other).map_err(|_| error),
            None => Err(error),
        })?;
        let max_rate = channel.max_rate;
        ensure!(
            max_rate >= LEAST_MAX_RATE,
            "the listener allows only {max_rate}: raise its --max-rate"
        );
        if !output.json {
            eprintln!("Probing the line to {host} at up to {max_rate}, for at most 30 s");
        }
        let mut client = Client::new(channel, self.overhead.into(), started);
        let max_frame_rate = client.max_frame_rate();
        let finding = search::search(&mut client, max_frame_rate, self.long)?;
        Ok(Report::new(&client, finding, self.overhead, self.long))
    }
}

/// The host's first address in each family: at least one.
fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>> {
    let name = host.trim().trim_start_matches('[').trim_end_matches(']');
    let addresses = (name, port)
        .to_socket_addrs()
        .with_context(|| format!("cannot find the host {host:?}: give its name or address"))?;
    let mut peers: Vec<SocketAddr> = Vec::new();
    for mut address in addresses {
        address.set_ip(address.ip().to_canonical());
        if peers.iter().all(|peer| peer.is_ipv4() != address.is_ipv4()) {
            peers.push(address);
        }
    }
    ensure!(!peers.is_empty(), "the host {host:?} has no address");
    Ok(peers)
}
