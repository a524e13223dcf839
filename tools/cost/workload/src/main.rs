//! Measures the instructions that a congestion control costs its sender. `tools/cost/run.sh` runs it.

mod calibration;
#[path = "../../marker.rs"]
mod marker;
mod profile;
mod traffic;

use std::time::Duration;
use std::{env, fs};

use anyhow::{bail, Context, Result};

use profile::Profile;
use traffic::Source;

const WARM_UP: Duration = Duration::from_secs(2);
const MEASURED: Duration = Duration::from_millis(500);

/// The payload of a segment, with timestamps and an MTU of 1500.
const MSS: f64 = 1448.0;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["calibrate", counts] => calibration::check(counts.as_ref()),
        ["sink", address] => traffic::sink(address.parse()?),
        ["send", address, algorithm, flows, counts] => {
            let source = Source::connect(address.parse()?, algorithm, flows.parse()?)?;
            let (acks, bytes) = send(source)?;
            let profile = Profile::read(counts.as_ref())?;
            profile.save(format!("{counts}-{algorithm}-{flows}.txt").as_ref())?;
            println!(
                "{algorithm},{flows},{:.0},{:.1},{:.0},{:.0},{:.0}",
                bytes * 8.0 / MEASURED.as_secs_f64() / 1e6,
                bytes / MSS / acks,
                profile.on_acks() as f64 / acks,
                profile.in_algorithm() as f64 / acks,
                profile.total() as f64 / 1e6 / (bytes / 1e9),
            );
            Ok(())
        }
        _ => bail!("usage: estp-cost calibrate COUNTS | sink ADDRESS | send ADDRESS ALGORITHM FLOWS COUNTS"),
    }
}

/// Sends, and returns the ACKs and the bytes delivered between two markers.
fn send(source: Source) -> Result<(f64, f64)> {
    let counters = || -> Result<(f64, f64)> {
        let acks = counter("snmp", "InSegs")?;
        Ok((acks, counter("netstat", "TCPDelivered")? * MSS))
    };
    source.send_for(WARM_UP)?;
    let before = counters()?;
    mark();
    source.send_for(MEASURED)?;
    mark();
    let after = counters()?;
    Ok((after.0 - before.0, after.1 - before.1))
}

#[inline(never)]
fn mark() {
    std::hint::black_box(marker::MARKER);
}

/// Reads a file of `/proc/net` in which each line of names precedes its line of numbers.
fn counter(file: &str, name: &str) -> Result<f64> {
    let text = fs::read_to_string(format!("/proc/net/{file}"))?;
    let lines: Vec<&str> = text.lines().collect();
    let (_, number) = (lines.chunks_exact(2))
        .flat_map(|pair| pair[0].split(' ').zip(pair[1].split(' ')))
        .find(|(found, _)| *found == name)
        .with_context(|| format!("/proc/net/{file} has no {name}"))?;
    Ok(number.parse()?)
}
