//! What a user can see of a connection.

use std::io::{Read, Write};

use anyhow::{ensure, Context, Result};
use estp_test_tools::check::{equal, near, within};
use socket2::{Domain, Socket, Type};

use crate::events::settled;
use crate::flow::{Fate, Flow};
use crate::lab::{run, Lab, CONTRACT, RTT};
use crate::laws::is_paced;
use crate::reading::Info;

const INFO_ATTRIBUTE: u16 = 0x3e57;

/// Asks inet_diag about this namespace's one established connection.
fn diagnosed() -> Result<Info> {
    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const VEGASINFO_BIT: u8 = 1 << 2;
    const ESTABLISHED_BIT: u32 = 1 << 1;
    /// `struct nlmsghdr` and `struct inet_diag_msg`.
    const HEADERS: usize = 16 + 72;
    let request = [
        &72_u32.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &((libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16).to_ne_bytes(),
        &[0; 8],
        &[
            libc::AF_INET as u8,
            libc::IPPROTO_TCP as u8,
            VEGASINFO_BIT,
            0,
        ],
        &ESTABLISHED_BIT.to_ne_bytes(),
        &[0; 48],
    ];
    let protocol = Some(libc::NETLINK_SOCK_DIAG.into());
    let mut netlink = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, protocol)?;
    netlink.write_all(&request.concat())?;
    let mut reply = [0; 4096];
    let length = netlink.read(&mut reply)?;
    let mut rest = reply.get(HEADERS..length).context("no connection")?;
    while let [a, b, c, d, value @ ..] = rest {
        let length = usize::from(u16::from_ne_bytes([*a, *b]));
        if u16::from_ne_bytes([*c, *d]) == INFO_ATTRIBUTE {
            let bytes: [u8; 20] = value[..length - 4].try_into()?;
            // SAFETY: `Info` holds only numbers.
            return Ok(unsafe { std::mem::transmute::<[u8; 20], Info>(bytes) });
        }
        rest = &rest[length.next_multiple_of(4).clamp(4, rest.len())..];
    }
    anyhow::bail!("inet_diag has no attribute of ours")
}

/// The whole number that follows `label`.
fn number_after(text: &str, label: &str) -> Result<u32> {
    let (_, rest) = text
        .split_once(label)
        .with_context(|| format!("no {label:?} in {text}"))?;
    let digits = rest.split(|c: char| !c.is_ascii_digit()).next();
    Ok(digits.unwrap_or_default().parse()?)
}

pub fn inet_diag_and_ss(lab: &Lab, algorithm: &str) -> Result<()> {
    let mut flow = settled(lab, algorithm)?;
    flow.run(5 * RTT)?;
    let shown = run("ss -Htni state established")?;
    let (info, goodput) = (flow.now().info, flow.run(4 * RTT)?);
    ensure!(shown.contains(&format!("{algorithm} ")), "ss shows {shown}");
    let cwnd = f64::from(number_after(&shown, " cwnd:")?);
    let pacing_rate = f64::from(number_after(&shown, "pacing_rate ")?) / 1e6;
    let in_flight = goodput * RTT as f64 * 1000.0 / 8.0 / 1448.0;
    if is_paced(algorithm) {
        near("ss's pacing rate", pacing_rate, goodput, 0.1)?;
        near("W", info.window.into(), in_flight, 0.1)?;
        within("ss's cwnd", cwnd, in_flight..2.5 * in_flight)?;
    } else {
        near("ss's cwnd", cwnd, in_flight, 0.1)?;
    }
    // 10 and 20 Mbit/s over 50 ms, in frames of 1518 bytes or in units of 1460.
    let clamps = match algorithm {
        "estp" => (41, 82),
        "estp_classic" => (42, 85),
        _ => (0, 0),
    };
    within("the floor", info.floor, clamps.0..=clamps.0 + 1)?;
    within("the ceiling", info.ceiling, clamps.1..=clamps.1 + 1)?;
    equal("being under a contract", info.mode != 0, clamps.0 != 0)?;

    let paused = flow.pause()?;
    equal("inet_diag", diagnosed()?, paused.info)
}

pub fn debug_log(lab: &Lab, algorithm: &str) -> Result<()> {
    let logged = |parameters: &str, losses| -> Result<_> {
        lab.load(parameters)?;
        // The rate limit starts anew after 5 s.
        std::thread::sleep(std::time::Duration::from_secs(6));
        run("dmesg --clear")?;
        let mut flow = Flow::open(lab, algorithm)?;
        flow.run(RTT)?;
        let at = flow.provoke(Fate::LoseOne)?.at;
        for _ in 1..losses {
            flow.run(2 * RTT)?;
            flow.provoke(Fate::LoseOne)?;
        }
        let log = run("dmesg --notime")?;
        // The decreases of a contract are logged too, within the same limit.
        let is_debug = |line: &&str| line.starts_with("estp: loss") || line.contains("line cut");
        let lines = log.lines().filter(is_debug);
        Ok((at, lines.map(String::from).collect::<Vec<_>>()))
    };
    equal("the lines without debug", logged(CONTRACT, 1)?.1.len(), 0)?;
    let (at, lines) = logged(&format!("{CONTRACT} debug=1"), 14)?;
    equal("the lines for 14 losses in 5 s", lines.len(), 10)?;
    equal(
        "ssthresh",
        number_after(&lines[0], "ssthresh=")?,
        at.ssthresh(),
    )
}
