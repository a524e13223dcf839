//! Reads iperf3's socket on the sender itself, as often as a guest's agent does. `ss` over ssh is
//! too slow to see each loss event, and doesn't know the module's clamps and α.

use std::fs;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use estp_tcp_info::{CcInfo, SocketInfo, TcpInfo};
use estp_units::Span;
use rustix::event::{poll, PollFd, PollFlags};
use rustix::process::{pidfd_getfd, pidfd_open, Pid, PidfdFlags, PidfdGetfdFlags};
use serde::{Deserialize, Serialize};
use socket2::Socket;

use super::iperf::carries_data;
use super::remote::Remote;
use crate::live::{Reading, Recorder};
use crate::plan::is_of_module;
use crate::results::{LossEvent, Sample, Trace};

/// Readings are a quarter of a round trip apart, but no closer than this.
const SHORTEST_PAUSE: Duration = Duration::from_micros(500);
const SEARCH_PAUSE: Duration = Duration::from_millis(5);

/// The hidden command that the testbed's copy on the sender is given, once for each flow.
#[derive(Clone, Debug, clap::Args)]
pub struct Watch {
    /// The flow's number
    pub(super) flow: u32,
    pub(super) algorithm: String,
    /// Between two samples
    pub(super) interval: Span,
    /// Catch each loss event
    #[arg(long)]
    pub(super) losses: bool,
    /// The process of the flow's iperf3
    #[arg(long)]
    pub(super) process: Option<i32>,
}

/// A line of the watcher's output. Its time is in seconds since 1970.
#[derive(Serialize, Deserialize)]
enum Observation {
    Sample(Sample),
    Loss(LossEvent),
}

/// Copies this program to the sender, for the length of the run.
pub fn install(sender: &mut Remote) -> Result<()> {
    let program = fs::read("/proc/self/exe").context("cannot read this program")?;
    sender.upload("watcher", &program)
}

/// What the watcher that is the sender's job `job` saw, or why it couldn't watch.
/// Its flow must have been stopped.
pub fn collect(sender: &mut Remote, job: usize, origin_s: f64) -> Result<Result<Trace, String>> {
    let (watched, output) = sender.exchange(&format!("output_of {job}"))?;
    if !watched {
        return Ok(Err(output));
    }
    let mut trace = Trace::default();
    let of_run = |time_s: f64| (time_s - origin_s).max(0.0);
    for line in output.lines() {
        match serde_json::from_str(line).with_context(|| format!("the watcher said {line:?}"))? {
            Observation::Sample(sample) => trace.samples.push(Sample {
                time_s: of_run(sample.time_s),
                ..sample
            }),
            Observation::Loss(loss) => trace.losses.push(LossEvent {
                time_s: of_run(loss.time_s),
                ..loss
            }),
        }
    }
    Ok(Ok(trace))
}

impl Watch {
    /// For the sender's shell, in which the flow's iperf3 is the job of the flow's number.
    pub(super) fn command(&self) -> String {
        let Self {
            flow,
            algorithm,
            interval,
            ..
        } = self;
        let losses = if self.losses { "--losses" } else { "" };
        format!(
            "\"$scratch\"/watcher watch {flow} {algorithm} {interval} {losses} \
             --process \"${{pids[{flow}]}}\""
        )
    }

    /// Prints the flow's trace until its process ends.
    pub fn run(&self) -> Result<()> {
        let id = (self.process.and_then(Pid::from_raw)).context("--process is missing")?;
        let process = pidfd_open(id, PidfdFlags::empty()).context("cannot open iperf3")?;
        let socket = loop {
            match data_socket(id, &process)? {
                Some(socket) => break socket,
                None if ends_within(&process, SEARCH_PAUSE)? => return Ok(()),
                None => {}
            }
        };
        let mut out = std::io::BufWriter::new(std::io::stdout().lock());
        let mut print =
            |entry: Observation| anyhow::Ok(writeln!(out, "{}", serde_json::to_string(&entry)?)?);
        let mut recorder = Recorder::new(self.flow, &self.algorithm);
        let (mut next_sample_s, mut least_rtt) = (0.0, Duration::MAX);
        loop {
            let reading = self.read(&socket)?;
            // After the receiver's reset there is nothing more to read.
            if socket.peer_addr().is_err() {
                break;
            }
            recorder.record(reading, self.losses);
            if reading.time_s >= next_sample_s {
                print(Observation::Sample(recorder.sample()))?;
                let interval_s = self.interval.secs();
                next_sample_s = ((reading.time_s / interval_s).floor() + 1.0) * interval_s;
            }
            least_rtt = least_rtt.min(Duration::from_micros(reading.tcp.tcpi_rtt.into()));
            let mut pause = Duration::from_secs_f64((next_sample_s - reading.time_s).max(0.0));
            if self.losses {
                pause = pause.min(least_rtt / 4);
            }
            if ends_within(&process, pause.max(SHORTEST_PAUSE))? {
                break;
            }
        }
        (recorder.losses.into_iter()).try_for_each(|loss| print(Observation::Loss(loss)))?;
        Ok(out.flush()?)
    }

    fn read(&self, socket: &Socket) -> Result<Reading> {
        let now_s = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs_f64();
        let of_module = is_of_module(&self.algorithm);
        Ok(Reading {
            time_s: now_s,
            tcp: TcpInfo::of(socket)?,
            module: of_module.then(|| CcInfo::of(socket)).transpose()?,
        })
    }
}

fn data_socket(id: Pid, process: &OwnedFd) -> Result<Option<Socket>> {
    let files = fs::read_dir(format!("/proc/{}/fd", id.as_raw_nonzero()));
    let numbers = (files.into_iter().flatten().flatten())
        .filter_map(|file| file.file_name().to_str()?.parse().ok());
    for number in numbers {
        let socket = match pidfd_getfd(process, number, PidfdGetfdFlags::empty()) {
            Err(rustix::io::Errno::BADF | rustix::io::Errno::SRCH) => continue,
            file => Socket::from(file.context("cannot take iperf3's socket")?),
        };
        let reading = TcpInfo::of(&socket).map(|tcp| Reading {
            tcp,
            ..Reading::default()
        });
        if reading.is_ok_and(|reading| carries_data(&reading)) {
            return Ok(Some(socket));
        }
    }
    Ok(None)
}

fn ends_within(process: &OwnedFd, pause: Duration) -> Result<bool> {
    let mut waited_for = [PollFd::new(process, PollFlags::IN)];
    Ok(poll(&mut waited_for, Some(&pause.try_into()?))? > 0)
}
