//! The published laws, and the traces that must follow them.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use estp_test_tools::check::{equal, near, within};

use crate::events::settled;
use crate::flow::{Decrease, Fate, Flow};
use crate::lab::{Change, Lab, RTT};
use crate::reading::{Info, Reading};

pub fn is_paced(algorithm: &str) -> bool {
    matches!(algorithm, "estp" | "estp_rap")
}

/// The window that the law governs, which under pacing is not cwnd.
pub fn law_window(reading: &Reading, algorithm: &str) -> u32 {
    match is_paced(algorithm) {
        true => reading.info.window,
        false => reading.cwnd(),
    }
}

/// The index and the window that ESTP's table gives for the latest loss.
pub fn classic_decrease(cir_mbit: f64, info: &Info) -> (u16, u32) {
    let critical = |i: u16| (1.0 - cir_mbit * 1460.0 * (1.0 - f64::from(i) / 33.0).ln()).round();
    let index = (0..32)
        .find(|&i| f64::from(info.alpha) < critical(i))
        .unwrap_or(32);
    let md = 128 - 4 * u32::from(index);
    (
        index,
        info.floor + info.window.saturating_sub(info.floor) * (256 - md) / 256,
    )
}

/// The window that Bravo's table gives for the latest loss. Checks the index too.
pub fn adaptive_window(info: &Info, tau: f64) -> Result<u32> {
    let index = (100.0 * f64::from(info.alpha - 1) / tau).floor().min(520.0);
    equal("the index", info.index, index as u16)?;
    let factor = (256.0 / (1.0 + (-index / 100.0).exp())).round();
    Ok((f64::from(info.window) * factor / 256.0).round().max(2.0) as u32)
}

/// α is what the stack delivered between two losses, each of which fell between two readings.
fn check_alpha(earlier: &Decrease, this: &Decrease) -> Result<()> {
    let between = |from: Reading, to: Reading| to.tcp.tcpi_delivered - from.tcp.tcpi_delivered;
    let range = between(earlier.at, this.before)..=between(earlier.before, this.at);
    within("α", this.at.info.alpha, range)
}

/// The CIR is off the grid, the sequence numbers wrap, and another connection has losses of its own.
pub fn trace_follows_the_table(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("cir=1 eir=15")?;
    let mut flow = Flow::open_wrapping(lab, algorithm, 3_000_000)?;
    let mut neighbour = Flow::open(lab, algorithm)?;
    flow.run(1000)?;
    let (mut earlier, mut indices) = (flow.provoke(Fate::LoseOne)?, BTreeSet::new());
    for millis in [10, 300, 600, 6000, 1000, 10, 1500, 2200, 3000, 200] {
        flow.run(millis)?;
        neighbour.provoke(Fate::LoseOne)?;
        flow.run(2 * RTT)?;
        let this = flow.provoke(Fate::LoseOne)?;
        check_alpha(&earlier, &this)?;
        let (index, window) = classic_decrease(1.0, &this.at.info);
        equal(
            "the decrease",
            (this.at.info.index, this.at.ssthresh()),
            (index, window),
        )?;
        within(
            "cwnd after recovery",
            this.after.cwnd(),
            window..=window + 1,
        )?;
        indices.insert(index);
        earlier = this;
    }
    within("the count of different rows", indices.len(), 7..)?;
    equal("the last row", indices.last(), Some(&32))?;
    // 1 and 15 Mbit/s over 50 ms are 4.3 and 64.2 segments.
    equal("the floor", flow.now().info.floor, 4)?;
    equal(
        "the largest cwnd",
        flow.trace.iter().map(Reading::cwnd).max(),
        Some(64),
    )
}

/// In recovery the stack sets the window, and it must keep to the ceiling too.
pub fn ceiling_holds_in_recovery(lab: &Lab, algorithm: &str) -> Result<()> {
    let _lossy = Change::loss(10)?;
    // The second ceiling is below the initial window.
    for (parameters, ceiling) in [
        ("cir=10", 42),
        ("cir=1", 4),
        ("cir=9 eir=10 rtt_average=1", 42),
    ] {
        lab.load(parameters)?;
        let mut flow = Flow::open(lab, algorithm)?;
        flow.run(15_000)?;
        within("the count of decreases", flow.now().info.decreases, 20..)?;
        let largest = flow.trace.iter().map(Reading::cwnd).max();
        within(
            "the largest cwnd",
            largest.unwrap_or(0),
            ceiling * 9 / 10..=ceiling,
        )?;
    }
    Ok(())
}

/// The segments that the window gains in a round trip.
fn measure_slope(flow: &mut Flow, algorithm: &str) -> Result<f64> {
    let start = law_window(&flow.now(), algorithm);
    flow.run(48 * RTT)?;
    Ok(f64::from(law_window(&flow.now(), algorithm) - start) / 48.0)
}

pub fn slope(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("cir=1 eir=100")?;
    let mut flow = Flow::open(lab, algorithm)?.settled()?;
    let wanted = if algorithm == "estp_gaimd" {
        5.0 / 16.0
    } else {
        1.0
    };
    near(
        "the slope",
        measure_slope(&mut flow, algorithm)?,
        wanted,
        0.1,
    )
}

pub fn gaimd_parameters(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("gaimd_alpha=128 gaimd_beta=192")?;
    let mut flow = Flow::open(lab, algorithm)?.settled()?;
    let first = flow.now();
    equal(
        "ssthresh after slow start",
        first.ssthresh(),
        first.info.window / 2,
    )?;
    near("the slope", measure_slope(&mut flow, algorithm)?, 0.5, 0.1)?;
    let at = flow.provoke(Fate::LoseOne)?.at;
    equal("ssthresh", at.ssthresh(), (at.info.window * 3 + 2) / 4)
}

/// The first loss is beyond the table's end, and the others come back from there.
pub fn fixed_tau(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load("tau=300")?;
    let mut flow = Flow::open(lab, algorithm)?.settled()?;
    for (millis, is_last_row) in [(1000, true), (200, false), (600, false)] {
        flow.run(millis)?;
        let at = flow.provoke(Fate::LoseOne)?.at;
        equal("being at the last row", at.info.index == 520, is_last_row)?;
        equal("ssthresh", at.ssthresh(), adaptive_window(&at.info, 300.0)?)?;
    }
    Ok(())
}

/// τ leaves out the loss that ends slow start, and starts anew at a timeout.
pub fn mean_tau(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    for _ in 0..2 {
        let mut sum = 0.0;
        for (losses, millis) in (1..).zip([500, 200, 1500]) {
            flow.run(millis)?;
            let at = flow.provoke(Fate::LoseOne)?.at;
            sum += f64::from(at.info.alpha);
            let window = adaptive_window(&at.info, sum / f64::from(losses))?;
            equal("ssthresh", at.ssthresh(), window)?;
        }
        flow.black_out(500)?;
    }
    Ok(())
}

/// Each side meets some 5,000 random losses, which leaves about 1 % to chance.
pub fn matches_the_kernels_reno(lab: &Lab, algorithm: &str) -> Result<()> {
    // The debug kernel would need half an hour. A ninth of the time has three times the noise.
    let (seconds, tolerance) = match std::env::var("ESTP_GUEST")?.as_str() {
        "debug" => (67, 0.15),
        _ => (600, 0.05),
    };
    lab.load("")?;
    let _lossy = Change::loss(1)?;
    let open = |algorithm| (0..4).map(|_| Flow::open(lab, algorithm)).collect();
    let (ours, reno): (Result<Vec<_>>, Result<Vec<_>>) = (open(algorithm), open("reno"));
    let (ours, reno) = (ours?, reno?);
    for _ in 0..seconds * 10 {
        ours.iter().chain(&reno).try_for_each(Flow::write)?;
        thread::sleep(Duration::from_millis(100));
    }
    let goodput = |flows: &[Flow]| -> Result<f64> {
        let one = |flow: &Flow| Ok(Reading::of(&flow.socket)?.goodput_since(&flow.now()));
        flows.iter().map(one).sum()
    };
    near("goodput", goodput(&ours)?, goodput(&reno)?, tolerance)
}
