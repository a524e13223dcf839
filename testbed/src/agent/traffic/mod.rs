//! The run itself: one loop that does each task at its time, and serves the sockets in between.

mod connections;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::time::Duration;

use anyhow::Result;
use estp_units::Span;
use socket2::Socket;

use super::agenda::{Agenda, Time};
use super::ends::Sockets;
use super::network::Network;
use super::sockets::Zeros;
use super::udp::UdpSockets;
use crate::line::Loss;
use crate::live::{LiveFlow, Timetable};
use crate::plan::Plan;
use crate::results::{self, Clock, Trace};

const SECOND: Span = Span::from_secs(1);
/// A run is spoiled if a window or a buffer held a flow back for more of its time.
const LIMITED_SHARE: f64 = 0.005;

pub struct Outcome {
    pub flows: Vec<results::Flow>,
    pub udp: Vec<results::StoredUdpStream>,
    pub trace: Trace,
    /// What held flows back, though the scenario didn't ask for it.
    pub limits: Vec<&'static str>,
    /// Before the duration is over, if every flow is.
    pub end: Span,
}

/// In the order in which those of one instant are done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Begin,
    Change,
    Connect(usize),
    Warm,
    Stop(usize),
    Start(usize),
    Write(usize),
    Datagram(usize),
    Second,
    Sample,
    Watch(usize),
}

struct Traffic<'a> {
    plan: &'a Plan,
    network: &'a mut Network,
    agenda: Agenda<Task>,
    zeros: Zeros,
    listeners: Vec<Socket>,
    flows: Vec<LiveFlow<'a, Sockets>>,
    udp: Vec<UdpSockets<'a>>,
    active: BTreeSet<usize>,
    unfinished: usize,
    /// Flows that the receiver has yet to accept, by their group and their own port.
    connecting: BTreeMap<(usize, u16), usize>,
    trace: Trace,
    timetable: Timetable<'a>,
    progress: &'a File,
}

pub fn carry(plan: &Plan, network: &mut Network, clock: Clock, progress: &File) -> Result<Outcome> {
    let mut files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    (files.current, files.maximum) = (Some(1 << 16), Some(1 << 16));
    rustix::process::setrlimit(rustix::process::Resource::Nofile, files)?;

    let flows: Vec<_> = (plan.flows().enumerate())
        .map(|(index, planned)| LiveFlow::with_sockets(plan, index, planned))
        .collect();
    let leads = connections::handshake_leads(&flows);
    let longest = leads.iter().max().copied().unwrap_or(0);
    let mut traffic = Traffic {
        plan,
        network,
        zeros: Zeros::new()?,
        agenda: Agenda::new(longest + 100_000_000, clock)?,
        listeners: Vec::new(),
        unfinished: flows.len(),
        flows,
        udp: Vec::new(),
        active: BTreeSet::new(),
        connecting: BTreeMap::new(),
        trace: Trace::default(),
        timetable: Timetable::new(plan),
        progress,
    };
    traffic.prepare(&leads)?;
    traffic.run()?;
    traffic.outcome()
}

impl Traffic<'_> {
    fn prepare(&mut self, leads: &[Time]) -> Result<()> {
        self.listen()?;
        for (index, (flow, lead)) in self.flows.iter().zip(leads).enumerate() {
            self.agenda
                .before(flow.planned.start, *lead, Task::Connect(index));
            self.agenda.at(flow.planned.start, Task::Start(index));
            self.agenda
                .at(self.plan.end_of(flow.group), Task::Stop(index));
        }
        for (index, stream) in self.plan.udp.iter().enumerate() {
            let origin = self.agenda.wall_origin()?;
            (self.udp).push(UdpSockets::open(self.plan, index, self.network, origin)?);
            self.agenda.at(stream.start, Task::Datagram(index));
        }
        for change in &self.plan.changes {
            self.agenda.at(change.at, Task::Change);
        }
        self.agenda.before(Span::ZERO, 50_000_000, Task::Begin);
        self.agenda.at(Span::ZERO, Task::Second);
        self.agenda.at(self.plan.sample_interval, Task::Sample);
        self.agenda.at(self.plan.warmup, Task::Warm);
        Ok(())
    }

    fn run(&mut self) -> Result<()> {
        let mut ready = Vec::with_capacity(1024);
        while self.unfinished > 0 {
            self.agenda.wait(&mut ready)?;
            ready.iter().try_for_each(|event| self.serve(event))?;
            while let Some(task) = self.agenda.pop_due().filter(|_| self.unfinished > 0) {
                self.perform(task)?;
            }
        }
        Ok(())
    }

    fn perform(&mut self, task: Task) -> Result<()> {
        let now = self.agenda.now();
        match task {
            Task::Begin => self.network.begin()?,
            Task::Change => self.network.change(self.timetable.line_at(now))?,
            Task::Connect(index) => self.connect(index)?,
            Task::Start(index) => self.start(index)?,
            Task::Stop(index) => self.stop(index)?,
            Task::Write(index) => self.write(index)?,
            Task::Datagram(index) => {
                if let Some(next) = self.udp[index].send(now)? {
                    self.agenda.at(next, task);
                }
            }
            Task::Warm => {
                self.read_all()?;
                self.flows.iter_mut().for_each(LiveFlow::end_warmup);
            }
            Task::Second => {
                self.follow_schedule()?;
                self.progress.set_len(now.nanos() / 100_000_000)?;
                self.agenda.next_multiple(SECOND, task);
            }
            Task::Sample => {
                self.read_all()?;
                let samples = self
                    .active
                    .iter()
                    .map(|index| self.flows[*index].recorder.sample());
                self.trace.samples.extend(samples);
                self.agenda.next_multiple(self.plan.sample_interval, task);
            }
            Task::Watch(index) if self.flows[index].is_active() => {
                self.flows[index].glance(now)?;
                let rtt = match self.plan.legs.first() {
                    Some(leg) => leg.rtt,
                    None => self.plan.base_rtt(self.flows[index].group, now),
                };
                self.agenda.next_multiple(watch_period(rtt), task);
            }
            Task::Watch(_) => {}
        }
        Ok(())
    }

    fn read_all(&mut self) -> Result<()> {
        let now = self.agenda.now();
        self.active
            .iter()
            .try_for_each(|index| self.flows[*index].read(now))
    }

    fn follow_schedule(&mut self) -> Result<()> {
        if self.plan.lines().all(|line| line.loss != Loss::Angulo) {
            return Ok(());
        }
        self.read_all()?;
        let delivered = (self.flows.iter()).map(|flow| flow.recorder.totals.delivered_bytes);
        self.timetable.note(self.agenda.now(), delivered.sum());
        (self.network).change(self.timetable.line_at(self.agenda.now()))
    }

    fn outcome(mut self) -> Result<Outcome> {
        let ends = self
            .flows
            .iter()
            .filter_map(|flow| flow.completed.or(flow.ended));
        let end = ends
            .max()
            .unwrap_or(self.plan.duration)
            .min(self.plan.duration);
        for flow in &mut self.flows {
            self.trace.losses.append(&mut flow.recorder.losses);
            if !self.agenda.has_reached(self.plan.warmup) {
                flow.end_warmup();
            }
        }
        if !self.udp.is_empty() {
            // A datagram that is still in a queue isn't lost.
            std::thread::sleep(longest_queueing(self.plan));
        }
        let result = |flow: &LiveFlow<Sockets>| results::Flow {
            response_times_s: (flow.ends.requests.as_ref())
                .map(|log| log.times_s(flow.ended.unwrap_or(end))),
            ..flow.result(end)
        };
        let limits = |flow: &LiveFlow<_>| flow.limits(self.plan, LIMITED_SHARE);
        Ok(Outcome {
            udp: (self.udp.into_iter().map(|it| it.result(end))).collect::<Result<_>>()?,
            flows: self.flows.iter().map(result).collect(),
            limits: self.flows.iter().flat_map(limits).collect(),
            trace: self.trace,
            end,
        })
    }
}

fn longest_queueing(plan: &Plan) -> Duration {
    let queues = plan.lines().filter_map(|line| line.bottleneck);
    let seconds = queues.map(|it| it.queue.bytes() as f64 / it.rate.bytes_per_sec());
    let late = plan.lines().map(|line| line.reorder_delay.secs());
    Duration::from_secs_f64(0.1 + 2.0 * seconds.chain(late).fold(0.0, f64::max).min(60.0))
}

/// Under a round trip, so that no recovery is missed, and a quarter of one where that is cheap.
fn watch_period(rtt: Span) -> Span {
    let affordable = (rtt.nanos() * 9 / 10).clamp(100_000, 8_000_000);
    Span::from_nanos(affordable.max(rtt.nanos() / 4))
}
