//! The conditions and the counters of one run.

use std::collections::BTreeMap;
use std::{fmt, iter};

use serde::{Deserialize, Serialize};

use super::{is_default, StoredChange, StoredContract, StoredLine};

/// The version of the stored files and of `summary.json`. A new field doesn't raise it.
pub const FORMAT: u32 = 1;

/// One finished run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// Its place in the campaign, from 0. It names the run's files.
    pub index: u32,
    /// From 0. Runs with the same `algorithm` and `swept` are repetitions of each other.
    pub repetition: u32,
    /// What the campaign compares: the entry of `algorithms`, or a name for a fixed mix.
    pub algorithm: String,
    /// The values of the scenario's other lists, in the same order in every run.
    pub swept: Vec<Swept>,
    pub provenance: Provenance,
    /// Absent for a run in a guest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hosts: Option<HostPair>,
    /// The line as the run began.
    pub line: StoredLine,
    /// Timed changes, earliest first.
    pub changes: Vec<StoredChange>,
    /// What the module was told, which can differ from what the line does.
    pub contract: Option<StoredContract>,
    /// Module parameters that were set, by name: `tau`, `gaimd_beta` and so on.
    pub parameters: BTreeMap<String, u64>,
    /// The receiver acknowledged each segment, not every second one.
    pub ack_each_segment: bool,
    /// The span that the flows' counters cover: after the warm-up, to the end of the run.
    pub measured: Window,
    pub flows: Vec<Flow>,
    /// Why the testbed itself spoiled the run. Such a run stays out of the means.
    pub invalid: Option<String>,
    /// Empty if there was just one, with `contract` and no shaper.
    #[serde(default, skip_serializing_if = "is_default")]
    pub senders: Vec<StoredSender>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub udp: Vec<StoredUdpStream>,
}

/// A sending host.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredSender {
    pub contract: Option<StoredContract>,
    pub shaper_bps: Option<f64>,
}

/// The datagrams of one stream that were sent within [`Run::measured`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredUdpStream {
    pub name: String,
    pub active: Window,
    pub payload_bytes: u32,
    pub sent: u64,
    pub received: u64,
    /// The 99th percentile of the time that they spent in queues. Each one's would be too much.
    pub queueing_p99_s: Option<f64>,
}

/// All that is needed to repeat a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    pub scenario_name: String,
    /// One sentence on what the scenario shows, or empty.
    pub description: String,
    /// The scenario's TOML text.
    pub scenario: String,
    /// The campaign's seed, from which each run's is drawn.
    pub seed: u64,
    /// The sender's `uname -r`.
    pub kernel: String,
    pub module_revision: String,
    pub testbed_version: String,
    pub clock: Clock,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Clock {
    #[default]
    Virtual,
    Real,
}

/// The real hosts of a run, as they were named for ssh.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostPair {
    pub sender: String,
    pub receiver: String,
    /// Nothing was emulated between them.
    pub bare: bool,
}

/// The value that one swept key has in a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Swept {
    /// As in the scenario: `path.rtt`.
    pub key: String,
    pub value: Setting,
}

/// A swept value with its kind, from which the report takes the unit of columns and axes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setting {
    Seconds(f64),
    BitsPerSecond(f64),
    Bytes(f64),
    /// From 0 to 1.
    Fraction(f64),
    Number(f64),
    Text(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub from_s: f64,
    pub to_s: f64,
}

/// One connection, or one transfer through proxies.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub algorithm: String,
    /// Its round trip with empty queues.
    pub base_rtt_s: f64,
    /// Payload bytes in a full segment: 1448 for IPv4 with timestamps at an MTU of 1500.
    pub mss: u32,
    /// From its start until it stopped or completed.
    pub active: Window,
    /// The size of a transfer by size.
    pub size_bytes: Option<u64>,
    /// From the start to the last byte of a transfer by size, if it got there.
    pub completion_s: Option<f64>,
    /// The rate at which an application-limited flow wrote.
    pub application_bps: Option<f64>,
    /// Within [`Run::measured`].
    pub counters: Counters,
    /// An index into [`Run::senders`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub sender: usize,
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// For each request within [`Run::measured`], the time until its answer.
    #[serde(default, skip_serializing_if = "is_default")]
    pub response_times_s: Option<Vec<f64>>,
    /// It ran against the line's direction, so it is no part of the line's goodput.
    #[serde(default, skip_serializing_if = "is_default")]
    pub download: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters {
    /// Payload that reached the receiver, each byte once.
    pub delivered_bytes: u64,
    /// Payload sent, retransmissions included.
    pub sent_bytes: u64,
    pub retransmitted_bytes: u64,
}

impl Run {
    /// Each state of the line with the span in which it holds. The last never ends.
    pub fn phases(&self) -> impl Iterator<Item = (Window, &StoredLine)> {
        let changes = || self.changes.iter();
        let starts = iter::once((0.0, &self.line)).chain(changes().map(|c| (c.at_s, &c.line)));
        let ends = changes().map(|change| change.at_s).chain([f64::INFINITY]);
        (starts.zip(ends)).map(|((from_s, line), to_s)| (Window { from_s, to_s }, line))
    }

    /// The largest segment of any flow, by which the line's limit is reckoned.
    pub fn mss(&self) -> u32 {
        self.flows.iter().map(|flow| flow.mss).max().unwrap_or(0)
    }
}

impl Flow {
    /// Whether it sent along the line as fast as it could.
    pub fn is_greedy(&self) -> bool {
        self.application_bps.is_none() && self.response_times_s.is_none() && !self.download
    }
}

impl StoredUdpStream {
    /// Of IPv4 and UDP.
    pub const HEADERS: u32 = 28;
}

impl Window {
    pub fn seconds(self) -> f64 {
        (self.to_s - self.from_s).max(0.0)
    }

    pub fn contains(self, time_s: f64) -> bool {
        (self.from_s..=self.to_s).contains(&time_s)
    }

    /// The part that lies within `other`; it lasts 0 s if there is none.
    pub fn within(self, other: Window) -> Window {
        let from_s = self.from_s.max(other.from_s);
        let to_s = self.to_s.min(other.to_s).max(from_s);
        Window { from_s, to_s }
    }

    /// Of `items`, whose spans follow each other, those that meet this one.
    pub fn touched<T>(self, items: &[T], span: impl Fn(&T) -> Window) -> &[T] {
        let rest = &items[items.partition_point(|item| span(item).to_s < self.from_s)..];
        &rest[..rest.partition_point(|item| span(item).from_s <= self.to_s)]
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Clock::Virtual => "virtual time",
            Clock::Real => "real time",
        })
    }
}

impl fmt::Display for HostPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = if self.bare { "bare" } else { "emulated" };
        write!(
            f,
            "from {} to {} on the {line} line",
            self.sender, self.receiver
        )
    }
}
