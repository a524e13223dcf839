//! One run with every setting decided: what a scenario yields, and what a guest carries out.

use std::borrow::Cow;
use std::collections::BTreeMap;

use estp_units::{Rate, Size, Span};
use serde::{Deserialize, Serialize};

use crate::line::{Line, Loss, Shaper};
use crate::random::Random;
use crate::results::{self, is_default, Run, Swept, Window};

/// The end of the name of an algorithm that runs behind a shaper on its host.
pub const SHAPED: &str = "+shaper";

/// A campaign is known by a hash of its plans' JSON, so a new field is left out at its default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub index: u32,
    pub repetition: u32,
    /// Depends only on the campaign's seed and the repetition, so that a run gives the same
    /// result in any campaign that holds it.
    pub seed: u64,
    pub algorithm: String,
    pub swept: Vec<Swept>,
    pub duration: Span,
    pub warmup: Span,
    pub contract: Option<Contract>,
    /// Module parameters beside those of the contract.
    pub parameters: BTreeMap<String, u64>,
    pub line: Line,
    /// Earliest first.
    pub changes: Vec<Change>,
    pub groups: Vec<FlowGroup>,
    /// From the sender on. A direct connection has none.
    pub legs: Vec<Leg>,
    pub proxy_buffer: Size,
    pub ack_each_segment: bool,
    pub initial_window: Option<u32>,
    /// By name under `net.ipv4`, for every host.
    pub sysctls: BTreeMap<String, String>,
    pub sample_interval: Span,
    /// How many flows, from the first, have their loss events caught.
    pub watched_flows: usize,
    /// Empty if there is just one, with `contract` and no shaper: see [`Plan::senders`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub senders: Vec<Sender>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub udp: Vec<UdpStream>,
}

/// A sending host. All of them are behind the one policer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sender {
    pub contract: Option<Contract>,
    /// The settings that are worth a try. A run uses the first: see [`Plan::attempts`].
    pub shapers: Vec<Shaper>,
}

/// Datagrams at a rate that no loss changes, from a host of their own behind the policer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UdpStream {
    pub name: String,
    pub payload: u32,
    pub arrivals: Arrivals,
    pub start: Span,
    pub stop: Span,
}

/// What the module is told.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contract {
    pub cir: Rate,
    pub ceiling: Rate,
    pub cbs: Option<Size>,
    pub overhead: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub ebs: Option<Size>,
    /// The module is to find the rates itself. The CIR is zero, and so is a ceiling that isn't told.
    #[serde(default, skip_serializing_if = "is_default")]
    pub auto: bool,
}

/// The whole line from `at` on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub at: Span,
    pub line: Line,
}

/// Flows that differ only in when they start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowGroup {
    pub algorithm: String,
    pub count: u32,
    pub start: Span,
    /// Between the starts of two of the `count`.
    pub stagger: Span,
    pub stop: Option<Span>,
    pub size: Option<Size>,
    /// A new transfer, on a connection of its own, again and again.
    pub stream: Option<Arrivals>,
    pub application: Option<Application>,
    /// In place of the line's.
    pub rtt: Option<Span>,
    pub ipv6: bool,
    /// Otherwise another customer's traffic: it passes the policer by, and is never green.
    pub policed: bool,
    pub receive_buffer: Option<Size>,
    /// An index into [`Plan::senders`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub sender: usize,
    /// Flows with one name have figures of their own in the report.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub requests: Option<Requests>,
    /// The far end sends, at this rate at most, and only the ACKs meet the policer.
    #[serde(default, skip_serializing_if = "is_default")]
    pub download: Option<Rate>,
}

/// Messages on one connection, each of which the far end answers with a byte.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Requests {
    pub size: Size,
    pub arrivals: Arrivals,
}

/// How often something happens: evenly, or at random with this mean.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Arrivals {
    pub every: Span,
    pub poisson: bool,
}

/// A sender that writes `write_size` at a time, at a mean of `rate`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Application {
    pub rate: Rate,
    pub write_size: Size,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    pub algorithm: String,
    pub rtt: Span,
    pub loss: Loss,
}

/// When one flow of a group starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowStart {
    /// An index into [`Plan::groups`].
    pub group: usize,
    pub start: Span,
}

impl Contract {
    /// What follows the prefix in `estpctl contract set`.
    pub fn terms(self) -> String {
        let mut terms = match self.auto {
            true => "cir auto".into(),
            false => format!("cir {}", self.cir),
        };
        terms.extend((!self.ceiling.is_zero()).then(|| format!(" eir {}", self.ceiling)));
        terms += &format!(" overhead {}", self.overhead);
        terms.extend(self.cbs.map(|cbs| format!(" cbs {cbs}")));
        terms.extend(self.ebs.map(|ebs| format!(" ebs {ebs}")));
        terms
    }

    /// Nothing, if no rate was told.
    fn summary(self) -> Option<results::StoredContract> {
        (!self.auto).then(|| results::StoredContract {
            cir_bps: self.cir.bps() as f64,
            ceiling_bps: self.ceiling.bps() as f64,
            cbs_bytes: self.cbs.map(Size::bytes),
            overhead: self.overhead,
        })
    }
}

impl FlowGroup {
    /// The algorithm as the kernel names it.
    pub fn congestion_control(&self) -> &str {
        (self.algorithm.strip_suffix(SHAPED)).unwrap_or(&self.algorithm)
    }

    pub fn is_shaped(&self) -> bool {
        self.algorithm.ends_with(SHAPED)
    }
}

impl Arrivals {
    /// The time of the one after that at `previous`.
    pub fn after(self, previous: Span, random: &mut Random) -> Span {
        let factor = match self.poisson {
            true => random.exponential(),
            false => 1.0,
        };
        Span::from_nanos(previous.nanos() + (self.every.nanos() as f64 * factor) as u64)
    }
}

impl Plan {
    /// Every connection of the run, group by group. It is lazy, so that a caller can stop at a limit.
    pub fn flows(&self) -> impl Iterator<Item = FlowStart> + '_ {
        let members = (self.groups.iter().enumerate())
            .flat_map(|(group, FlowGroup { count, .. })| (0..*count).map(move |n| (group, n)));
        members.flat_map(move |(index, member)| {
            let group = &self.groups[index];
            let mut random = Random::new(self.seed)
                .fork(index as u64)
                .fork(member.into());
            let first = group.start.nanos() + group.stagger.nanos() * u64::from(member);
            let end = self.stop_of(group);
            std::iter::successors(Some(Span::from_nanos(first)), move |previous| {
                Some(group.stream?.after(*previous, &mut random))
            })
            .take_while(move |start| *start < end)
            .map(move |start| FlowStart {
                group: index,
                start,
            })
        })
    }

    pub fn senders(&self) -> Cow<'_, [Sender]> {
        match self.senders.is_empty() {
            false => Cow::Borrowed(&self.senders),
            true => Cow::Owned(vec![Sender {
                contract: self.contract,
                shapers: Vec::new(),
            }]),
        }
    }

    /// The plan once for each setting of its shapers, and just once if it has none.
    pub fn attempts(&self) -> Vec<Plan> {
        let most = self.senders.iter().map(|it| it.shapers.len()).max();
        let mut attempts = Vec::new();
        for number in 0..most.unwrap_or(0).max(1) {
            let mut plan = self.clone();
            for Sender { shapers, .. } in &mut plan.senders {
                *shapers = Vec::from_iter(shapers.get(number).or(shapers.last()).copied());
            }
            if !attempts.contains(&plan) {
                attempts.push(plan);
            }
        }
        attempts
    }

    /// The contract, if module parameters can state it. Otherwise `estpctl` sets each host's.
    pub fn default_contract(&self) -> Option<Contract> {
        match &*self.senders() {
            [only] => only
                .contract
                .filter(|it| !it.cir.is_zero() && it.ebs.is_none()),
            _ => None,
        }
    }

    /// When a group's flows stop, or its streams begin no more transfers.
    pub fn stop_of(&self, group: &FlowGroup) -> Span {
        group.stop.unwrap_or(self.duration).min(self.duration)
    }

    /// When a group's flows are cut off. The last transfers of a stream may finish.
    pub fn end_of(&self, group: &FlowGroup) -> Span {
        match group.stream {
            Some(_) => self.duration,
            None => self.stop_of(group),
        }
    }

    /// The line in each of its states.
    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        std::iter::once(&self.line).chain(self.changes.iter().map(|change| &change.line))
    }

    pub fn line_at(&self, at: Span) -> &Line {
        let latest = self.changes.iter().rfind(|change| change.at <= at);
        latest.map_or(&self.line, |change| &change.line)
    }

    /// A group's round trip with empty queues, at the time `at`.
    pub fn base_rtt(&self, group: &FlowGroup, at: Span) -> Span {
        group.rtt.unwrap_or(self.line_at(at).rtt)
    }

    /// In bytes, of the bottleneck in any of its states.
    pub fn deepest_queue(&self) -> u64 {
        let queues = self.lines().filter_map(|line| line.bottleneck);
        queues.map(|it| it.queue.bytes()).max().unwrap_or(0)
    }

    /// All that the scenario asks of `net.ipv4` on each host. Of two values, the later counts.
    pub fn tcp_settings(&self) -> impl Iterator<Item = (&str, &str)> {
        let ecn = (self.lines()).any(|line| line.bottleneck.is_some_and(|it| it.ecn));
        let implied = [
            ecn.then_some(("tcp_ecn", "1")),
            self.ack_each_segment.then_some(("tcp_comp_sack_nr", "0")),
        ];
        let own = (self.sysctls.iter()).map(|(name, value)| (name.as_str(), value.as_str()));
        implied.into_iter().flatten().chain(own)
    }

    /// The most that the line ever carries.
    pub fn peak_rate(&self) -> Rate {
        let all_policed = self.groups.iter().all(|group| group.policed);
        let rates = self.lines().map(|line| line.capacity(all_policed));
        rates.max().unwrap_or(self.line.port)
    }

    /// The longest round trip with empty queues.
    pub fn longest_rtt(&self) -> Span {
        let own = self.groups.iter().filter_map(|group| group.rtt);
        let rtts = self.lines().map(|line| line.rtt).chain(own);
        rtts.max().unwrap_or(self.line.rtt)
    }

    pub fn algorithms(&self) -> impl Iterator<Item = &str> {
        let legs = self.legs.iter().map(|leg| leg.algorithm.as_str());
        (self.groups.iter().map(FlowGroup::congestion_control)).chain(legs)
    }

    pub fn needs_module(&self) -> bool {
        self.algorithms().any(is_of_module)
    }

    /// The arguments of `insmod` after the file's name.
    pub fn module_arguments(&self) -> Vec<String> {
        let contract = self.default_contract().into_iter().flat_map(|contract| {
            [
                ("cir", contract.cir.mbit() as u64),
                ("eir", contract.ceiling.mbit() as u64),
                ("cbs", contract.cbs.map_or(0, Size::bytes)),
                ("overhead", contract.overhead.into()),
            ]
        });
        let others = (self.parameters.iter()).map(|(name, value)| (name.as_str(), *value));
        (contract.chain(others))
            .map(|(name, value)| format!("{name}={value}"))
            .collect()
    }

    /// The run's record, still without its flows and its provenance.
    pub fn blank_run(&self) -> Run {
        let mut line = self.line.summary();
        line.legs = (self.legs.iter())
            .map(|leg| results::StoredLeg {
                algorithm: leg.algorithm.clone(),
                rtt_s: leg.rtt.secs(),
                loss: leg.loss.summary(),
            })
            .collect();
        Run {
            index: self.index,
            repetition: self.repetition,
            algorithm: self.algorithm.clone(),
            swept: self.swept.clone(),
            line,
            changes: (self.changes.iter())
                .map(|change| results::StoredChange {
                    at_s: change.at.secs(),
                    line: change.line.summary(),
                })
                .collect(),
            contract: self.contract.and_then(Contract::summary),
            senders: (self.senders.iter())
                .map(|sender| results::StoredSender {
                    contract: sender.contract.and_then(Contract::summary),
                    shaper_bps: sender.shapers.first().map(|it| it.rate.bps() as f64),
                })
                .collect(),
            parameters: self.parameters.clone(),
            ack_each_segment: self.ack_each_segment,
            measured: Window {
                from_s: self.warmup.secs(),
                to_s: self.duration.secs(),
            },
            ..Run::default()
        }
    }
}

pub fn is_of_module(algorithm: &str) -> bool {
    algorithm.starts_with("estp")
}
