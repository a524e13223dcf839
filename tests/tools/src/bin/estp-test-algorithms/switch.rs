//! A change of algorithm in mid-connection, or in the handshake.

use std::io::Write;

use anyhow::{Context, Result};
use estp_test_tools::check::{equal, within};
use estp_test_tools::options;
use estpctl::kernel::module::Module;

use crate::events::{carries_on, settled};
use crate::flow::{Flow, BULK};
use crate::lab::{run, Change, Lab, CONTRACT, RTT};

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

/// A flow that has chosen an algorithm when its route replaces that, with no `release` or `init`.
///
/// Fast Open puts the SYN off until the first write, and the route is only asked then.
fn overruled(lab: &Lab, chosen: &str, routed: &str) -> Result<Flow> {
    const TCP_FASTOPEN_NO_COOKIE: libc::c_int = 34;
    lab.load(CONTRACT)?;
    let route = "198.51.100.0/24 via 192.0.2.254";
    let _route = Change::new(
        &format!("ip route add {route} congctl {routed}"),
        &[&format!("ip route delete {route}")],
    )?;
    let (listener, mut socket) = (lab.peer.listen()?, lab.peer.socket()?);
    for option in [libc::TCP_FASTOPEN_CONNECT, TCP_FASTOPEN_NO_COOKIE] {
        options::set(&socket, libc::SOL_TCP, option, 1)?;
    }
    socket.connect(&listener.local_addr()?)?;
    socket.set_tcp_congestion(chosen.as_bytes())?;
    socket.write_all(&[0])?;
    let name = String::from_utf8(socket.tcp_congestion()?)?;
    equal("the algorithm", name.trim_end_matches('\0'), routed)?;
    let mut flow = Flow::new(socket, listener.accept()?.0)?;
    within("goodput", flow.run(4 * RTT)?, 0.1..)?;
    Ok(flow)
}

fn flows_on_the_line() -> Result<u64> {
    Ok(Module::open()?
        .list()?
        .aggregates
        .iter()
        .map(|it| it.flows)
        .sum())
}

/// Only kmemleak sees the leak of a state that is on no line.
pub fn route_takes_it_away(lab: &Lab, algorithm: &str) -> Result<()> {
    let _flow = overruled(lab, algorithm, "reno")?;
    equal("the line's flows", flows_on_the_line()?, 0)
}

pub fn route_brings_it_in(lab: &Lab, algorithm: &str) -> Result<()> {
    // The first algorithm leaves its own state behind, where ours is to go.
    let flow = overruled(lab, "bbr", algorithm)?;
    equal("having a state", options::has_info(&flow.socket)?, true)?;
    let flows = flows_on_the_line()?;
    equal("the line's flows", flows, (algorithm == "estp").into())
}
