//! Each algorithm's answer to what can befall a connection.

use anyhow::Result;
use estp_test_tools::check::{equal, near, within};

use crate::flow::{listen_here, Fate, Flow, BULK};
use crate::lab::{Change, Lab, CEILING, COMMITTED, CONTRACT, RTT};
use crate::laws::{adaptive_window, classic_decrease, is_paced, law_window};

/// The stack's initial window.
const RESTART_WINDOW: u32 = 10;

pub fn settled(lab: &Lab, algorithm: &str) -> Result<Flow> {
    lab.load(CONTRACT)?;
    Flow::open(lab, algorithm)?.settled()
}

/// The flow has `share` of the goodput that it had `before`; `estp` keeps to its contract.
pub fn carries_on(flow: &mut Flow, algorithm: &str, before: f64, share: f64) -> Result<()> {
    let goodput = flow.run(10 * RTT)?;
    match algorithm {
        "estp" => within("goodput", goodput, 0.98 * COMMITTED..1.02 * CEILING),
        _ => within("goodput", goodput, share * before..),
    }
}

fn decreases_by_its_law(mut flow: Flow, algorithm: &str, fate: Fate) -> Result<()> {
    let goodput = flow.run(10 * RTT)?;
    let decrease = flow.provoke(fate)?;
    let (before, at, after) = (decrease.before, decrease.at, decrease.after);
    let resent = after.tcp.tcpi_total_retrans - before.tcp.tcpi_total_retrans;
    equal(
        "the segments resent",
        resent,
        (fate == Fate::LoseOne).into(),
    )?;
    if algorithm == "estp" {
        flow.run(RTT)?;
        let later = flow.now();
        // One loss is no reason to decrease, but a mark says that there is a queue.
        let decreases = later.info.decreases - before.info.decreases;
        equal("new decreases", decreases, (fate == Fate::MarkOne).into())?;
        // α is the contract's, from one congestion signal to the next.
        match fate {
            Fate::MarkOne => within("α", later.info.alpha, before.tcp.tcpi_delivered..)?,
            _ => equal("α", later.info.alpha, before.info.alpha)?,
        }
    } else {
        equal("the count of decreases", after.info.decreases, 2)?;
    }
    let window = at.info.window;
    let target = match algorithm {
        "estp_classic" => Some(classic_decrease(10.0, &at.info).1),
        "estp_reno" => Some(window / 2),
        "estp_gaimd" => Some((window * 7 + 4) / 8),
        // The loss that ended slow start is not in τ, so τ = α.
        "estp_adaptive" => Some(adaptive_window(&at.info, at.info.alpha.into())?),
        _ => None,
    };
    if let Some(target) = target {
        within(
            "the window at the loss",
            window,
            before.cwnd()..=before.cwnd() + 1,
        )?;
        equal("ssthresh", at.ssthresh(), target)?;
        within("cwnd after recovery", after.cwnd(), target..=target + 1)?;
    } else if algorithm == "estp_rap" {
        near(
            "the rate",
            at.pacing_rate(),
            before.pacing_rate() / 2.0,
            0.05,
        )?;
    }
    carries_on(&mut flow, algorithm, goodput, 0.5)
}

pub fn loss(lab: &Lab, algorithm: &str) -> Result<()> {
    decreases_by_its_law(settled(lab, algorithm)?, algorithm, Fate::LoseOne)
}

pub fn ecn_mark(lab: &Lab, algorithm: &str) -> Result<()> {
    let _ecn = Change::sysctl("tcp_ecn", 1)?;
    decreases_by_its_law(settled(lab, algorithm)?, algorithm, Fate::MarkOne)
}

pub fn passive_open(lab: &Lab, algorithm: &str) -> Result<()> {
    lab.load(CONTRACT)?;
    let listener = listen_here([192, 0, 2, 1].into())?;
    listener.set_tcp_congestion(algorithm.as_bytes())?;
    let receiver = lab.peer.socket_there()?;
    receiver.connect(&listener.local_addr()?)?;
    let flow = Flow::new(listener.accept()?.0, receiver)?;
    decreases_by_its_law(flow.settled()?, algorithm, Fate::LoseOne)
}

pub fn timeout(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    let goodput = flow.run(10 * RTT)?;
    let before = flow.now();
    let dark = flow.black_out(1000)?;
    within("the count of timeouts", dark.tcp.tcpi_total_rto, 2..)?;
    equal("cwnd before the first ACK", dark.cwnd(), 1)?;
    if algorithm != "estp" {
        equal("the count of decreases", dark.info.decreases, 2)?;
        let window = law_window(&before, algorithm);
        within("ssthresh", dark.ssthresh(), window / 2 - 1..=window + 1)?;
    }
    flow.run(8 * RTT)?;
    carries_on(&mut flow, algorithm, goodput, 0.5)
}

/// The ACKs stall until after the timeout, and then show that nothing was lost.
pub fn undo(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    let goodput = flow.run(10 * RTT)?;
    let (before, stall) = (flow.now(), Change::rtt(700)?);
    flow.run_until("a timeout", |it| it.tcp.tcpi_total_rto > 0)?;
    drop(stall);
    flow.run(2500)?;
    let after = flow.now();
    within("the segments resent", after.tcp.tcpi_total_retrans, ..=4)?;
    if algorithm != "estp" {
        let window = law_window(&before, algorithm);
        within("ssthresh", after.ssthresh(), window / 2 + window / 4..)?;
    }
    carries_on(&mut flow, algorithm, goodput, 0.98)?;
    if algorithm != "estp" {
        let at = flow.provoke(Fate::LoseOne)?.at;
        let since_the_undo = at.tcp.tcpi_delivered - before.tcp.tcpi_delivered;
        within("the next α", at.info.alpha, since_the_undo + 100..)?;
    }
    Ok(())
}

pub fn idle(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    let goodput = flow.run(10 * RTT)?;
    let paused = flow.pause()?;
    flow.run(3000)?;
    flow.offer = BULK;
    flow.run(10)?;
    // A paced sender goes on at its rate, of which 10 ms are a fifth of a window.
    let most = match is_paced(algorithm) {
        true => paused.info.window / 5 + 4,
        false => RESTART_WINDOW,
    };
    within(
        "the first burst",
        flow.now().segments_sent_since(&paused),
        1..=most,
    )?;
    flow.run(5 * RTT)?;
    carries_on(&mut flow, algorithm, goodput, 0.7)
}

pub fn application_limited(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    let goodput = flow.run(10 * RTT)?;
    let window = law_window(&flow.pause()?, algorithm);
    flow.offer = 1448;
    flow.run(2 * RTT)?;
    near(
        "goodput at a segment each 10 ms",
        flow.run(3000)?,
        1.158,
        0.02,
    )?;
    equal("the bytes held back", flow.now().tcp.tcpi_notsent_bytes, 0)?;
    within(
        "the window",
        law_window(&flow.now(), algorithm),
        ..=window + 1,
    )?;
    flow.offer = BULK;
    flow.run(5 * RTT)?;
    carries_on(&mut flow, algorithm, goodput, 0.7)
}

/// The path's MTU falls, and the router says so.
pub fn changed_mss(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    let goodput = flow.run(10 * RTT)?;
    let before = flow.now();
    let route = "ip -n router route replace 198.51.100.0/24 dev wan";
    let _mtu = Change::new(
        &format!("{route} mtu 600"),
        &[route, "ip route flush cache"],
    )?;
    flow.run(1500)?;
    let after = flow.now();
    equal("the MSS", after.tcp.tcpi_snd_mss, 548)?;
    let in_frames = flow.run(10 * RTT)? * 618.0 / 548.0;
    match algorithm {
        "estp" => within("the rate of frames", in_frames, 9.8..20.4),
        _ => {
            equal("the ceiling", after.info.ceiling, before.info.ceiling)?;
            within(
                "the rate of frames",
                in_frames,
                goodput * 548.0 / 1448.0 / 2.0..,
            )
        }
    }
}
