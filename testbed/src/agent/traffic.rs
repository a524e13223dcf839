//! The run itself: one loop that starts, feeds, drains and reads every flow.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::ErrorKind;

use anyhow::{Context, Result};
use estp_units::{Rate, Span};
use rustix::event::epoll::{Event, EventFlags};
use socket2::Socket;

use super::agenda::{Agenda, Time};
use super::flow::Flow;
use super::network::Network;
use super::sockets::{self, Sink, Zeros};
use super::tcp_info::TcpInfo;
use crate::line::{Line, Loss};
use crate::plan::{scheduled_loss, Plan};
use crate::results::{self, Clock, Trace};

/// Between the handshakes of flows that start together, so that a small bucket passes them all.
const HANDSHAKE_GAP: Time = 1_000_000;
const MAX_SINK_THREADS: usize = 32;
const SECOND: Span = Span::from_secs(1);

pub struct Outcome {
    pub flows: Vec<results::Flow>,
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
    Second,
    Sample,
    Watch(usize),
}

/// The kinds of socket, in the low bits of a token. The rest is the group or the flow.
const LISTENER: u64 = 0;
const SOURCE: u64 = 1;
const SINK: u64 = 2;

struct Traffic<'a> {
    plan: &'a Plan,
    network: &'a mut Network,
    agenda: Agenda<Task>,
    zeros: Zeros,
    listeners: Vec<Socket>,
    flows: Vec<Flow<'a>>,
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
    let leads = handshake_leads(&flows);
    let longest = leads.iter().max().copied().unwrap_or(0);
    let mut traffic = Traffic {
        plan,
        network,
        zeros: Zeros::new()?,
        agenda: Agenda::new(longest + 100_000_000, clock)?,
        listeners: Vec::new(),
        unfinished: flows.len(),
        flows,
        active: BTreeSet::new(),
        connecting: BTreeMap::new(),
        trace: Trace::default(),
        line: &plan.line,
        schedule: (Loss::None, 0),
        progress,
    };
    traffic.prepare(&leads)?;
    traffic.run()?;
    Ok(traffic.outcome())
}

/// How long before its start each flow connects: the figures are those of its data alone.
fn handshake_leads(flows: &[Flow]) -> Vec<Time> {
    let mut together = BTreeMap::new();
    let lead = |flow: &Flow| {
        let rank: &mut Time = together.entry(flow.planned.start).or_default();
        *rank += 1;
        3 * flow.rtt.nanos() as Time + 100_000_000 + *rank * HANDSHAKE_GAP
    };
    flows.iter().map(lead).collect()
}

impl Traffic<'_> {
    fn prepare(&mut self, leads: &[Time]) -> Result<()> {
        for (index, group) in self.plan.groups.iter().enumerate() {
            let at = self.network.exit(self.plan, index);
            let listen = || sockets::listen(at, group.receive_buffer);
            let listener = self.network.receiver().within(listen)?;
            self.agenda
                .watch(&listener, token(LISTENER, index), EventFlags::IN)?;
            self.listeners.push(listener);
        }
        for (index, (flow, lead)) in self.flows.iter().zip(leads).enumerate() {
            self.agenda
                .before(flow.planned.start, *lead, Task::Connect(index));
            self.agenda.at(flow.planned.start, Task::Start(index));
            // The last transfers of a stream may finish.
            if let Some(stop) = flow.group.stop.filter(|_| flow.group.stream.is_none()) {
                self.agenda.at(stop, Task::Stop(index));
            }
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

    fn serve(&mut self, event: &Event) -> Result<()> {
        let (token, flags) = (event.data.u64(), event.flags);
        let index = (token >> 2) as usize;
        if token & 3 == LISTENER {
            return self.accept(index);
        }
        let flow = &mut self.flows[index];
        if flags.intersects(EventFlags::ERR | EventFlags::HUP) {
            // TCP gave up, as it does in a long blackout.
            return self.stop(index);
        }
        if token & 3 == SOURCE {
            flow.refill(&self.zeros)?;
            if flags.contains(EventFlags::IN) && !std::mem::replace(&mut flow.connected, true) {
                self.start(index)?;
            }
        } else if flow.sink.as_mut().map(Sink::drain).transpose()? == Some(true) {
            // The ACKs carry the whole delay, so the receiver's clock is half a round trip ahead.
            let now = self.agenda.now();
            let rtt = self.plan.base_rtt(flow.group, now).nanos();
            flow.completed = Some(Span::from_nanos(now.nanos() + rtt / 2));
            // By then the last ACK is back, even a delayed one.
            let acknowledged = Span::from_nanos(now.nanos() + rtt + 50_000_000);
            self.agenda.at(acknowledged, Task::Stop(index));
        }
        Ok(())
    }

    fn connect(&mut self, index: usize) -> Result<()> {
        let flow = &mut self.flows[index];
        let group = flow.planned.group;
        // Enough that the sender never runs dry, and so that it seldom wakes.
        let at_once: u32 = self.plan.groups.iter().map(|group| group.count).sum();
        let unsent = ((32 << 20) / u64::from(at_once)).clamp(128 << 10, 8 << 20);
        let to = self.network.entrance(self.plan, group);
        let socket = sockets::connect(to, &flow.group.algorithm, unsent)?;
        let own = socket
            .local_addr()?
            .as_socket()
            .context("no local address")?;
        let flags = EventFlags::IN | EventFlags::OUT | EventFlags::ET;
        self.agenda.watch(&socket, token(SOURCE, index), flags)?;
        self.connecting.insert((group, own.port()), index);
        flow.source = Some(socket);
        Ok(())
    }

    fn accept(&mut self, group: usize) -> Result<()> {
        let (socket, peer) = match self.listeners[group].accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            accepted => accepted?,
        };
        let port = peer.as_socket().context("no peer address")?.port();
        let proxied = (!self.plan.legs.is_empty()).then_some(0);
        let index = proxied.or_else(|| self.connecting.remove(&(group, port)));
        if let Some(index) = index.filter(|index| self.flows[*index].ended.is_none()) {
            let (size, few) = (self.flows[index].group.size, index < MAX_SINK_THREADS);
            let sink = Sink::new(socket, size)?;
            if size.is_none() && few {
                sink.drain_in_background()?;
            } else {
                let flags = EventFlags::IN | EventFlags::ET;
                self.agenda.watch(&sink.socket, token(SINK, index), flags)?;
            }
            self.flows[index].sink = Some(sink);
        }
        Ok(())
    }

    /// At the flow's time, or as soon after as its handshake allows.
    fn start(&mut self, index: usize) -> Result<()> {
        let flow = &mut self.flows[index];
        let waiting = flow.connected && flow.started.is_none() && flow.ended.is_none();
        if !waiting || !self.agenda.has_reached(flow.planned.start) {
            return Ok(());
        }
        let now = self.agenda.now();
        flow.started = Some(now);
        flow.read(now)?;
        self.trace.samples.push(flow.recorder.sample());
        self.active.insert(index);
        if flow.watched {
            self.agenda.at(now, Task::Watch(index));
        }
        self.write(index)
    }

    fn write(&mut self, index: usize) -> Result<()> {
        let flow = &mut self.flows[index];
        if flow.is_active() && flow.write(&self.zeros)? {
            let next = flow.next_write().unwrap_or(self.plan.duration);
            self.agenda.at(next, Task::Write(index));
        }
        Ok(())
    }

    fn stop(&mut self, index: usize) -> Result<()> {
        let (flow, now) = (
            &mut self.flows[index],
            self.agenda.now().min(self.plan.duration),
        );
        if self.active.remove(&index) {
            flow.read(now)?;
            self.trace.samples.push(flow.recorder.sample());
        }
        if flow.ended.is_none() {
            flow.close(now);
            self.unfinished -= 1;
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

    fn outcome(mut self) -> Outcome {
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
        Outcome {
            flows: self.flows.iter().map(|flow| flow.result(end)).collect(),
            senders: (self.flows.iter())
                .map(|flow| (flow.planned.group, flow.recorder.last.tcp))
                .collect(),
            trace: self.trace,
            end,
        }
    }
}

/// Under a round trip, so that no recovery is missed, and a quarter of one where that is cheap.
fn watch_period(rtt: Span) -> Span {
    let affordable = (rtt.nanos() * 9 / 10).clamp(100_000, 8_000_000);
    Span::from_nanos(affordable.max(rtt.nanos() / 4))
}

fn token(kind: u64, index: usize) -> u64 {
    (index as u64) << 2 | kind
}
