//! Where a contract holds, and what follows from it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use estp_test_tools::check::{equal, near, within};
use socket2::{Socket, Type};

use crate::events::settled;
use crate::flow::{listen_here, Fate, Flow};
use crate::lab::{Change, Lab, CEILING, COMMITTED, CONTRACT, RTT};

pub fn none_means_a_stock_algorithm(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("")?;
    let course = |algorithm| -> Result<_> {
        let mut flow = Flow::open(lab, algorithm)?.settled()?;
        let after_loss = flow.provoke(Fate::LoseOne)?.after.cwnd();
        let goodput = flow.run(2000)?;
        let after_timeout = flow.black_out(1000)?.ssthresh();
        flow.run(1000)?;
        let windows = [after_loss, after_timeout, flow.now().cwnd()];
        Ok((windows, goodput, flow.now().info.mode))
    };
    let stock = if algorithm == "estp" { "cubic" } else { "reno" };
    let (ours, stock) = (course(algorithm)?, course(stock)?);
    for (ours, stock) in ours.0.into_iter().zip(stock.0) {
        near("the window", ours.into(), stock.into(), 0.1)?;
    }
    near("goodput", ours.1, stock.1, 0.05)?;
    equal("the mode", ours.2, 0)
}

pub fn loopback_is_not_covered(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load(CONTRACT)?;
    let addresses: [IpAddr; 4] = [
        Ipv4Addr::LOCALHOST.into(),
        Ipv6Addr::LOCALHOST.into(),
        Ipv4Addr::LOCALHOST.to_ipv6_mapped().into(),
        Ipv4Addr::new(192, 0, 2, 1).into(),
    ];
    for address in addresses {
        let listener = listen_here(address)?;
        let socket = Socket::new(listener.domain()?, Type::STREAM, None)?;
        socket.set_tcp_congestion(algorithm.as_bytes())?;
        let mut flow = Flow::connect(socket, &listener)?;
        flow.run(200)?;
        let mbit = flow.now().tcp.tcpi_bytes_acked as f64 * 8e-6 / 0.2;
        within(&format!("goodput to {address}"), mbit, 3.0 * CEILING..)?;
        equal("the mode", flow.now().info.mode, 0)?;
    }
    Ok(())
}

pub fn back_at_the_cir_after_a_timeout(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("cir=10 cbs=6000")?;
    let police = "action police rate 10mbit burst 6000 overhead 18 conform-exceed drop/ok";
    let _policer = Change::new(
        &format!("tc -n router filter add dev lan ingress matchall {police}"),
        &["tc -n router filter delete dev lan ingress"],
    )?;
    let mut flow = Flow::open(lab, algorithm)?;
    for millis in [400, 2000, 20_000] {
        flow.run(1000)?;
        flow.black_out(millis)?;
        flow.run(3 * RTT)?;
        let what = format!("goodput 3 round trips after {millis} ms of darkness");
        near(&what, flow.run(10 * RTT)?, COMMITTED, 0.02)?;
    }
    Ok(())
}

/// CIR·RTT is far beyond 32 bits in any unit, and the RTT is no whole number of ticks.
pub fn clamps_at_the_extremes(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("cir=399999 eir=400000")?;
    let _far = Change::rtt(903)?;
    let opened = Flow::open(lab, algorithm)?.now();
    within(
        "the least RTT in µs",
        opened.tcp.tcpi_min_rtt,
        903_000..903_200,
    )?;
    let segments = |mbit: u64| (mbit * u64::from(opened.tcp.tcpi_min_rtt) / 8 / 1460) as u32;
    equal("the floor", opened.info.floor, segments(399_999))?;
    equal("the ceiling", opened.info.ceiling, segments(400_000))
}

/// The round trip grows from 50 to 80 ms between the first loss and the second.
pub fn rtt_average(lab: &Lab, algorithm: &str) -> Result<()> {
    let floor = |mut flow: Flow| -> Result<f64> {
        let _longer = Change::rtt(80)?;
        flow.run(1000)?;
        Ok(flow.provoke(Fate::LoseOne)?.at.info.floor.into())
    };
    let segments = |millis: f64| millis * 10e3 / 8.0 / 1460.0;
    near(
        "the plain floor",
        floor(settled(lab, algorithm)?)?,
        segments(50.0),
        0.03,
    )?;
    lab.load(&format!("{CONTRACT} rtt_average=1"))?;
    let averaged = floor(Flow::open(lab, algorithm)?.settled()?)?;
    near("the averaged floor", averaged, segments(65.0), 0.03)
}
