//! The run itself: one loop that does each task at its time, and serves the sockets in between.

mod connections;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::time::Duration;

use anyhow::Result;
use estp_units::{Rate, Span};
use socket2::Socket;

use super::agenda::{Agenda, Time};
use super::flow::Flow;
use super::network::Network;
use super::sockets::Zeros;
use super::udp::UdpFlow;
use crate::line::{Line, Loss};
use crate::plan::{scheduled_loss, Plan};
use crate::results::{self, Clock, Trace};
use crate::sensing::tcp_info::TcpInfo;

const SECOND: Span = Span::from_secs(1);

pub struct Outcome {
    pub flows: Vec<results::Flow>,
    pub udp: Vec<results::UdpStream>,
    pub trace: Trace,
    /// Each flow's group, and its last reading.
    pub senders: Vec<(usize, TcpInfo)>,
    /// Before the duration is over, if every flow is.
    pub end: Span,
}

/// In the order in which those of one instant are done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Begin,
    Change(usize),
    Connect(usize),
    Warm,
    End,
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
    flows: Vec<Flow<'a>>,
    udp: Vec<UdpFlow<'a>>,
    active: BTreeSet<usize>,
    unfinished: usize,
    /// Flows that the receiver has yet to accept, by their group and their own port.
    connecting: BTreeMap<(usize, u16), usize>,
    trace: Trace,
    line: &'a Line,
    /// What Angulo's schedule has set, and how much had been delivered by then.
    schedule: (Loss, u64),
    progress: &'a File,
}

pub fn carry(plan: &Plan, network: &mut Network, clock: Clock, progress: &File) -> Result<Outcome> {
    let mut files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    (files.current, files.maximum) = (Some(1 << 16), Some(1 << 16));
    rustix::process::setrlimit(rustix::process::Resource::Nofile, files)?;

    let flows: Vec<_> = (plan.flows().enumerate())
        .map(|(index, planned)| Flow::new(plan, index, planned))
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
        line: &plan.line,
        schedule: (Loss::None, 0),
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
            // The last transfers of a stream may finish.
            if let Some(stop) = flow.group.stop.filter(|_| flow.group.stream.is_none()) {
                self.agenda.at(stop, Task::Stop(index));
            }
        }
        for (index, stream) in self.plan.udp.iter().enumerate() {
            let origin = self.agenda.wall_origin()?;
            (self.udp).push(UdpFlow::open(self.plan, index, self.network, origin)?);
            self.agenda.at(stream.start, Task::Datagram(index));
        }
        for (index, change) in self.plan.changes.iter().enumerate() {
            self.agenda.at(change.at, Task::Change(index));
        }
        self.agenda.before(Span::ZERO, 50_000_000, Task::Begin);
        self.agenda.at(Span::ZERO, Task::Second);
        self.agenda.at(self.plan.sample_interval, Task::Sample);
        self.agenda.at(self.plan.warmup, Task::Warm);
        self.agenda.at(self.plan.duration, Task::End);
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
            Task::Change(index) => {
                self.line = &self.plan.changes[index].line;
                self.apply_line()?;
            }
            Task::Connect(index) => self.connect(index)?,
            Task::Start(index) => self.start(index)?,
            Task::Stop(index) => self.stop(index)?,
            Task::End => (0..self.flows.len()).try_for_each(|index| self.stop(index))?,
            Task::Write(index) => self.write(index)?,
            Task::Datagram(index) => {
                if let Some(next) = self.udp[index].send(now)? {
                    self.agenda.at(next, task);
                }
            }
            Task::Warm => {
                self.read_all()?;
                (self.flows.iter_mut()).for_each(|flow| flow.baseline = Some(flow.recorder.totals));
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
                    None => self.flows[index].group.rtt.unwrap_or(self.line.rtt),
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
        let scheduled = self.plan.lines().any(|line| line.loss == Loss::Angulo);
        let Some(contract) = self.plan.contract.filter(|_| scheduled) else {
            return Ok(());
        };
        self.read_all()?;
        let delivered = self
            .flows
            .iter()
            .map(|flow| flow.recorder.totals.delivered_bytes)
            .sum();
        let last_second = Rate::from_bps(8 * (delivered - self.schedule.1));
        let second = self.agenda.now().nanos() / SECOND.nanos();
        self.schedule = (
            Loss::Random(scheduled_loss(second, last_second, contract.cir)),
            delivered,
        );
        self.apply_line()
    }

    fn apply_line(&mut self) -> Result<()> {
        let mut line = self.line.clone();
        if line.loss == Loss::Angulo {
            line.loss = self.schedule.0;
        }
        self.network.change(line)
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
            // The run ended within its warm-up.
            flow.baseline.get_or_insert(flow.recorder.totals);
        }
        if !self.udp.is_empty() {
            // A datagram that is still in a queue isn't lost.
            std::thread::sleep(longest_queueing(self.plan));
        }
        Ok(Outcome {
            udp: (self.udp.into_iter().map(|it| it.result(end))).collect::<Result<_>>()?,
            flows: self.flows.iter().map(|flow| flow.result(end)).collect(),
            senders: (self.flows.iter())
                .map(|flow| (flow.planned.group, flow.recorder.last.tcp))
                .collect(),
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
