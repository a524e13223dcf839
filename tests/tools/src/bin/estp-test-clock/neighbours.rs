//! One kind of connection at a time that could harm the others.

use anyhow::Result;
use estp_tcp_info::{SocketInfo, TcpInfo};
use estp_test_tools::check::within;
use estp_test_tools::options;
use estpctl::kernel::module::Module;

use crate::flow::{keep_writing, measure, measure_all, sleep, socket_with, Flow, Line};

pub fn rate_limited(line: &Line) -> Result<()> {
    let honest = line.bulk(1)?;
    let slow = line.open()?;
    let limit = libc::SO_MAX_PACING_RATE;
    options::set(&slow.sender, libc::SOL_SOCKET, limit, 100)?;
    slow.load(100_000)?;
    sleep(1.0);
    let beside = measure_all(&honest, 4.0)?.goodput;
    within("the share beside it", beside / line.limit(), 0.99..)?;
    let sent = TcpInfo::of(&slow.sender)?.tcpi_bytes_sent;
    within("the bytes that it sent", sent, 1..=3 * 1448)?;
    drop(slow);

    line.halve_policer()?;
    sleep(3.0);
    let after = measure_all(&honest, 5.0)?;
    within(
        "the share of half",
        2.0 * after.goodput / line.limit(),
        0.9..,
    )?;
    within("the share resent", after.resent_percent(), ..1.0)
}

pub fn never_read(line: &Line) -> Result<()> {
    let held = |algorithm| -> Result<f64> {
        let mut flows = Vec::new();
        for _ in 0..40 {
            let flow = line.connect(socket_with(algorithm)?, line.peer.address)?;
            keep_writing(&flow.sender)?;
            flows.push(flow);
            sleep(0.3);
        }
        let unsent = |flow: &Flow| Ok(f64::from(TcpInfo::of(&flow.sender)?.tcpi_notsent_bytes));
        flows.iter().map(unsent).sum()
    };
    let (estp, cubic) = (held("estp")? / 1e6, held("cubic")? / 1e6);
    within("the MB that CUBIC holds", cubic, 1.0..)?;
    within("the MB that estp holds", estp, ..=2.0 * cubic)
}

pub fn lossy_peer(line: &Line) -> Result<()> {
    let flows = line.bulk(2)?;
    sleep(1.0);
    flows[1].drop_at_the_receiver(0.25)?;
    sleep(8.0);
    let each = measure(&flows, 4.0)?;
    let all = each[0].frames + each[1].frames;
    within("the use of the line", all / line.mbit, 0.98..)?;
    within("its part", each[1].frames / line.mbit, ..0.1)?;

    flows[1].receiver.detach_filter()?;
    sleep(4.0);
    let each = measure(&flows, 1.0)?;
    within("its part later", each[1].frames / line.mbit, 0.48..0.52)
}

pub fn reset(line: &Line) -> Result<()> {
    let waiting = || -> Result<u64> {
        let listing = Module::open()?.list()?;
        Ok(listing.aggregates.iter().map(|it| it.waiting).sum())
    };
    let mut doomed = (0..500).map(|_| line.open()).collect::<Result<Vec<_>>>()?;
    doomed.iter().try_for_each(|flow| flow.load(100_000))?;
    let honest = line.bulk(1)?;
    sleep(1.0);
    within("those waiting before", waiting()?, 490..)?;
    let _open: Vec<_> = doomed.drain(..).map(|flow| flow.sender).collect();
    sleep(0.5);
    within("those waiting after", waiting()?, ..=1)?;
    let share = measure_all(&honest, 1.0)?.goodput / line.limit();
    within("the honest flow's share", share, 0.99..)
}
