//! Following a running guest: passing its output on, and judging how it ended.

use std::fs::File;
use std::io::{self, Write};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::cli::Options;
use crate::job::{self, Job};
use crate::machine::Machine;
use crate::toolchain::last_lines;

/// A guest whose heartbeat stops for this long is spinning, in the kernel or in a program.
const STALL_LIMIT: Duration = Duration::from_secs(180);

/// An idle guest runs through virtual time at great speed, so this is reached soon after a deadlock.
const VIRTUAL_TIME_LIMIT_HOURS: f64 = 24.0;

/// How the kernel begins a report of a fault. Not all of these stop it.
const FAULT_MARKERS: [&str; 10] = [
    "BUG:",
    "BUG kmalloc-",
    "INFO: task ",
    "Kernel panic",
    "Oops",
    "overwritten]",
    "WARNING:",
    "kernel BUG",
    "rust_kernel: panicked",
    "unregister_netdevice: waiting",
];

pub enum Outcome {
    Exited(u8),
    Hung(String),
    Failed(String),
}

pub fn until_done(mut machine: Machine, job: &Job, options: &Options) -> Result<Outcome> {
    let mut stdout = File::open(job.file(job::STDOUT))?;
    let mut stderr = File::open(job.file(job::STDERR))?;
    let mut watchdog = Watchdog::new(Instant::now(), options.timeout());
    let hang = loop {
        let is_running = machine.is_running()?;
        pass_on(&mut stdout, io::stdout())?;
        pass_on(&mut stderr, io::stderr())?;
        if !is_running {
            break None;
        }
        let uptime = match options.icount || options.debug {
            // These slow guests can take any time from beat to beat, so only --timeout applies.
            true => Some(watchdog.start.elapsed().as_secs_f64()),
            false => job.read(job::HEARTBEAT)?.trim().parse().ok(),
        };
        if let Some(hang) = watchdog.check(Instant::now(), uptime) {
            break Some(hang);
        }
        sleep(Duration::from_millis(20));
    };
    drop(machine);
    Ok(judge(&job.messages()?, &job.read(job::RESULT)?, hang))
}

fn pass_on(from: &mut File, mut to: impl Write) -> Result<()> {
    let mut new = Vec::new();
    io::copy(from, &mut new)?;
    to.write_all(&new)
        .and_then(|()| to.flush())
        .context("cannot pass the script's output on")
}

fn judge(console: &str, result: &str, hang: Option<String>) -> Outcome {
    let is_fault = |line: &&str| FAULT_MARKERS.iter().any(|marker| line.contains(marker));
    let report: Vec<_> = console
        .lines()
        .skip_while(|line| !is_fault(line))
        .take(150)
        .collect();
    if !report.is_empty() {
        return Outcome::Failed(format!(
            "the kernel reported a fault:\n{}",
            report.join("\n")
        ));
    }
    match (hang, result.parse()) {
        (Some(hang), _) => Outcome::Hung(hang),
        (None, Ok(status)) => Outcome::Exited(status),
        (None, Err(_)) if result.is_empty() => Outcome::Failed(format!(
            "the guest stopped before its script ended. Its last messages:\n{}",
            last_lines(console, 30)
        )),
        (None, Err(_)) => Outcome::Failed(result.to_owned()),
    }
}

struct Watchdog {
    start: Instant,
    timeout: Duration,
    uptime: f64,
    last_beat: Instant,
}

impl Watchdog {
    fn new(now: Instant, timeout: Duration) -> Self {
        Self {
            start: now,
            timeout,
            uptime: 0.0,
            last_beat: now,
        }
    }

    /// Takes the guest's latest uptime in seconds, and says why the guest has hung, if it has.
    fn check(&mut self, now: Instant, uptime: Option<f64>) -> Option<String> {
        if let Some(uptime) = uptime.filter(|uptime| *uptime != self.uptime) {
            (self.uptime, self.last_beat) = (uptime, now);
        }
        let elapsed = now - self.start;
        if elapsed > self.timeout {
            let timeout = self.timeout;
            Some(format!(
                "hang: still running after {timeout:?}. If it needs longer, raise --timeout."
            ))
        } else if now - self.last_beat > STALL_LIMIT {
            Some(format!(
                "hang: the guest's clock has stood still for {STALL_LIMIT:?}, so something spins"
            ))
        } else if (self.uptime - elapsed.as_secs_f64()) / 3600.0 > VIRTUAL_TIME_LIMIT_HOURS {
            Some(format!(
                "hang: still waiting after {VIRTUAL_TIME_LIMIT_HOURS} hours of virtual time"
            ))
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_guest_lives_until_its_clock_stops() {
        let start = Instant::now();
        let after = |seconds| start + Duration::from_secs(seconds);
        let mut watchdog = Watchdog::new(start, Duration::from_secs(3600));
        for beat in 1..=20 {
            assert_eq!(
                watchdog.check(after(beat * 100), Some(beat as f64 / 10.0)),
                None
            );
        }
        assert_eq!(watchdog.check(after(2100), None), None);
        assert!(watchdog
            .check(after(2181), Some(2.0))
            .unwrap()
            .contains("spins"));
    }

    #[test]
    fn a_kernel_report_outweighs_the_scripts_success() {
        let console = "[1.0] estp: loaded\n[2.0] WARNING: possible recursive locking detected\n";
        let Outcome::Failed(reason) = judge(console, "0", None) else {
            panic!("the warning was missed");
        };
        assert!(reason.contains("recursive locking") && !reason.contains("loaded"));
        assert!(matches!(
            judge("[1.0] estp: loaded\n", "3", None),
            Outcome::Exited(3)
        ));
        assert!(matches!(judge("", "", None), Outcome::Failed(_)));
    }
}
