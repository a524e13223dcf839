//! A change of algorithm in mid-connection.

use anyhow::{Context, Result};

use crate::check::{equal, within};
use crate::events::{carries_on, settled};
use crate::flow::BULK;
use crate::lab::{run, Change, Lab, RTT};

/// The buffers of ten segments or more that the stack has sent since this was last asked.
fn large_buffers() -> Result<u32> {
    let counter = run("nft reset counter sender large")?;
    let mut words = counter
        .split_whitespace()
        .skip_while(|word| *word != "packets");
    Ok(words.nth(1).context("no counter")?.parse()?)
}

pub fn takes_over_and_hands_back(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, "reno")?;
    let goodput = flow.run(10 * RTT)?;
    flow.socket.set_tcp_congestion(algorithm.as_bytes())?;
    flow.run(2 * RTT)?;
    carries_on(&mut flow, algorithm, goodput, 0.9)?;

    let goodput = flow.run(10 * RTT)?;
    let _keep_window = Change::sysctl("tcp_slow_start_after_idle", 0)?;
    let in_flight = flow.now().tcp.tcpi_unacked;
    flow.socket.set_tcp_congestion(b"reno")?;
    flow.run(10)?;
    within("Reno's first cwnd", flow.now().cwnd(), ..=in_flight + 25)?;
    carries_on(&mut flow, "reno", goodput, 0.9)?;

    // Paced, it would take a round trip over its window.
    let paused = flow.pause()?;
    flow.offer = BULK;
    flow.run(10)?;
    let burst = flow.now().segments_sent_since(&paused);
    within("Reno's burst after a pause", burst, paused.cwnd() / 2..)?;

    let _large = Change::sysctl("tcp_min_tso_segs", 16)?;
    large_buffers()?;
    flow.run(4 * RTT)?;
    within("the count of large buffers", large_buffers()?, 1..)?;
    equal("the segments resent", flow.now().tcp.tcpi_total_retrans, 1)
}
