//! One honest flow among connections that misbehave, by their own options or by their peers.

use std::io::Write;

use anyhow::Result;
use estp_test_tools::check::within;
use estp_test_tools::options::{self, disconnect};
use fastrand::Rng;
use libc::{SOL_SOCKET, SOL_TCP};

use crate::flow::{keep_reading, keep_writing, measure, sleep, socket_with};
use crate::flow::{Carried, Flow, Line, ZEROS};

const TCP_TX_DELAY: libc::c_int = 37;
/// The script's firewall drops what this host sends with it.
const FORBIDDEN_TTL: u32 = 103;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    RateLimit,
    TinyMss,
    TinyWindow,
    NeverReads,
    /// The receiver's `fq` holds the ACKs back, which makes a huge round trip.
    DelaysAcks,
    WithholdsAcks,
    DropsMany,
    ResetAndOpen,
    Corked,
    Firewalled,
}

const FAULTS: [Fault; 10] = [
    Fault::RateLimit,
    Fault::TinyMss,
    Fault::TinyWindow,
    Fault::NeverReads,
    Fault::DelaysAcks,
    Fault::WithholdsAcks,
    Fault::DropsMany,
    Fault::ResetAndOpen,
    Fault::Corked,
    Fault::Firewalled,
];

/// Evenly spread over the orders of magnitude.
fn spread(random: &mut Rng, low: f64, high: f64) -> u32 {
    (low * (high / low).powf(random.f64())) as u32
}

fn misbehave(line: &Line, fault: Fault, random: &mut Rng) -> Result<Flow> {
    let socket = socket_with("estp")?;
    if fault == Fault::TinyMss {
        socket.set_mss(spread(random, 88.0, 300.0))?;
    }
    let flow = line.connect(socket, line.peer.address)?;
    let (mut sender, receiver) = (&flow.sender, &flow.receiver);
    if fault == Fault::Corked {
        sender.set_cork(true)?;
        sender.write_all(&ZEROS[..random.usize(1..20_000)])?;
        return Ok(flow);
    }
    keep_writing(sender)?;
    if fault != Fault::NeverReads {
        keep_reading(receiver)?;
    }
    sleep(0.2 * random.f64());
    match fault {
        Fault::RateLimit => {
            let rate = spread(random, 1.0, 1e6);
            options::set(sender, SOL_SOCKET, libc::SO_MAX_PACING_RATE, rate)?;
        }
        Fault::TinyWindow => receiver.set_recv_buffer_size(spread(random, 1.0, 4e3) as usize)?,
        Fault::DelaysAcks => {
            options::set(receiver, SOL_TCP, TCP_TX_DELAY, spread(random, 1e5, 4e6))?;
        }
        Fault::WithholdsAcks => flow.drop_at_the_receiver(1.0)?,
        Fault::DropsMany => flow.drop_at_the_receiver(0.15 + 0.3 * random.f64())?,
        Fault::ResetAndOpen => disconnect(receiver)?,
        Fault::Firewalled => sender.set_ttl(FORBIDDEN_TTL)?,
        Fault::TinyMss | Fault::NeverReads | Fault::Corked => {}
    }
    Ok(flow)
}

/// The honest flow, which is the first, gets what the others leave of `mbit`, and no other more.
fn holds_its_own(flows: &[Flow], mbit: f64, least: f64, seconds: f64) -> Result<Carried> {
    let each = measure(flows, seconds)?;
    let (honest, others) = (each[0], &each[1..]);
    let greediest = others.iter().map(|it| it.frames).fold(0.0, f64::max);
    let all = honest.frames + Carried::sum(others).frames;
    within("the use of the line", all / mbit, least..1.05)?;
    within("the most of another", greediest / honest.frames, ..1.1)?;
    Ok(honest)
}

pub fn run(line: &Line, seed: u64) -> Result<()> {
    let mut random = Rng::with_seed(seed);
    let mut flows = line.bulk(1)?;
    let mut faults = FAULTS;
    for _ in 0..2 {
        random.shuffle(&mut faults);
        println!("{faults:?}");
        for fault in faults {
            flows.push(misbehave(line, fault, &mut random)?);
        }
        // The controller may have answered a lossy peer before that was singled out.
        sleep(8.0);
        let honest = holds_its_own(&flows, line.mbit, 0.95, 3.0)?;
        within("the share resent", honest.resent_percent(), ..=0.1)?;
    }
    line.halve_policer()?;
    sleep(10.0);
    let honest = holds_its_own(&flows, line.mbit / 2.0, 0.85, 10.0)?;
    within("the share resent", honest.resent_percent(), ..2.0)
}
