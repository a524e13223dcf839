//! Measures the instructions that a congestion control costs its sender. `tools/cost/run.sh` runs it.

mod calibration;
#[path = "../../marker.rs"]
mod marker;
mod profile;
mod traffic;

use std::time::Duration;
use std::{env, fs};

use anyhow::{bail, ensure, Context, Result};

use profile::Profile;
use traffic::Source;

const WARM_UP: Duration = Duration::from_secs(2);
const MEASURED: Duration = Duration::from_secs(1);

/// The payload of a segment, with timestamps and an MTU of 1500.
const MSS: f64 = 1448.0;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["calibrate", counts] => calibration::check(counts.as_ref()),
        ["sink", address] => traffic::sink(address.parse()?),
        ["send", address, algorithm, flows, counts, profile_path] => {
            let source = Source::connect(address.parse()?, algorithm, flows.parse()?)?;
            let (acks, bytes) = send(source)?;
            let profile = Profile::read(counts.as_ref())?;
            profile.save(profile_path.as_ref())?;
            println!(
                "{:.0},{:.1},{:.0},{:.0},{:.0}",
                bytes * 8.0 / MEASURED.as_secs_f64() / 1e6,
                bytes / MSS / acks,
                profile.on_acks() as f64 / acks,
                profile.in_algorithm() as f64 / acks,
                profile.total() as f64 / 1e6 / (bytes / 1e9),
            );
            Ok(())
        }
        _ => bail!("usage: estp-cost calibrate COUNTS | sink ADDRESS | send ADDRESS ALGORITHM FLOWS COUNTS PROFILE"),
    }
}

/// Sends, and returns the ACKs and the bytes delivered between two markers.
fn send(source: Source) -> Result<(f64, f64)> {
    let counters = || -> Result<(f64, f64)> {
        let acks = counter("snmp", "InSegs")?;
        Ok((acks, counter("netstat", "TCPDelivered")? * MSS))
    };
    source.send_for(WARM_UP)?;
    let (before, deferred) = (counters()?, deferred_on_other_cpu()?);
    mark();
    source.send_for(MEASURED)?;
    mark();
    let after = counters()?;
    let escaped = deferred_on_other_cpu()? - deferred;
    ensure!(
        escaped == 0,
        "the other CPU ran {escaped} tasklets, so the count may lack some of the sender's work"
    );
    Ok((after.0 - before.0, after.1 - before.1))
}

/// How often the second CPU has run the softirq in which TCP Small Queues resumes a socket.
fn deferred_on_other_cpu() -> Result<u64> {
    let text = fs::read_to_string("/proc/softirqs")?;
    let mut row = text.split_whitespace().skip_while(|it| *it != "TASKLET:");
    Ok(row.nth(2).context("no tasklets are listed")?.parse()?)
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
