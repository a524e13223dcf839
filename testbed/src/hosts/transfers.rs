//! Carries a plan's flows between two prepared hosts, and changes the line on time.

use std::time::{Duration, Instant};

use anyhow::{bail, Result};
use estp_units::Span;

use super::iperf::{sending_s, span, Iperf};
use super::pair::Pair;
use super::ss::{self, Snapshot};
use super::watcher::{self, Watch};
use super::MAX_FLOWS;
use crate::emulation::Emulation;
use crate::line::{Line, Loss};
use crate::live::{LiveFlow, Reading, Timetable};
use crate::plan::Plan;
use crate::results::{Trace, Window};

/// Flows start, stop and are read on this beat, which also tells the hosts that we are alive.
const BEAT_S: f64 = 0.1;
/// The run's clock waits no longer than this for the first data.
const LONGEST_START_S: f64 = 60.0;

pub struct Transfers<'a> {
    plan: &'a Plan,
    pair: &'a mut Pair,
    /// The emulation, and the state that it has now.
    line: Option<(&'a Emulation, Line)>,
    pub flows: Vec<LiveFlow<'a, Iperf>>,
    pub trace: Trace,
    /// Between the readings that the counters are taken from.
    pub measured: Window,
    /// The run's start, on the sender's clock.
    origin_s: f64,
    timetable: Timetable<'a>,
}

/// The line as it is built. Its loss can't wait for the handshakes to end, since a short transfer
/// could be over before the next beat.
pub fn line_before_start(plan: &Plan) -> Line {
    Line {
        loss: match plan.line.loss {
            Loss::Blackout | Loss::Angulo => Loss::None,
            loss => loss,
        },
        ..plan.line.clone()
    }
}

/// The jobs below these are the flows' own.
fn watcher_job(flow: usize) -> usize {
    MAX_FLOWS + flow
}

impl<'a> Transfers<'a> {
    pub fn new(
        plan: &'a Plan,
        pair: &'a mut Pair,
        emulation: &'a Emulation,
        emulated: bool,
    ) -> Result<Self> {
        let mut flows = Vec::new();
        for (index, planned) in plan.flows().enumerate() {
            let group = &plan.groups[planned.group];
            let ends = Iperf {
                address: pair.address(group.ipv6)?,
                port: emulation.first_port(group) + index as u16,
                launched: false,
            };
            let mut flow = LiveFlow::new(plan, index, planned, ends);
            flow.ended = flow.is_silent().then_some(planned.start);
            if !emulated {
                // Until its first reading tells the line's own.
                flow.rtt = Span::ZERO;
            }
            flows.push(flow);
        }
        Ok(Self {
            plan,
            pair,
            line: emulated.then(|| (emulation, line_before_start(plan))),
            flows,
            trace: Trace::default(),
            measured: Window::default(),
            origin_s: 0.0,
            timetable: Timetable::new(plan),
        })
    }

    /// `carry_on` is told how far the run is, and may end it with an error.
    pub fn carry(&mut self, carry_on: &dyn Fn(Span) -> Result<()>) -> Result<()> {
        self.start_servers()?;
        let lead_s = -self
            .flows
            .iter()
            .map(LiveFlow::launch_s)
            .fold(0.0, f64::min);
        self.origin_s = self.snapshot()?.time_s + lead_s;
        let starts_at_once =
            (self.flows.iter()).any(|flow| !flow.is_silent() && flow.planned.start == Span::ZERO);
        let mut wait_until_s = starts_at_once.then_some(self.origin_s + LONGEST_START_S);
        let (mut time_s, mut next_sample_s) = (-lead_s, 0.0);
        while self.flows.iter().any(|flow| flow.ended.is_none()) {
            let beat = Instant::now();
            carry_on(span(time_s))?;
            self.launch(time_s)?;
            self.follow_line(time_s)?;
            self.pair.receiver.run("true")?;
            std::thread::sleep(Duration::from_secs_f64(BEAT_S).saturating_sub(beat.elapsed()));

            let snapshot = self.snapshot()?;
            if wait_until_s
                .is_some_and(|until_s| snapshot.time_s > until_s || self.begins(&snapshot))
            {
                wait_until_s = None;
            }
            time_s = snapshot.time_s - self.origin_s;
            let keep = time_s >= next_sample_s - BEAT_S / 2.0;
            if keep {
                next_sample_s = time_s + self.plan.sample_interval.secs();
            }
            self.read(&snapshot, time_s, keep)?;
            self.stop_finished(time_s)?;
        }
        Ok(())
    }

    /// Starts the run's clock with its first data, however long iperf3 takes to get going.
    fn begins(&mut self, snapshot: &Snapshot) -> bool {
        let sending_s = snapshot.data.values().map(sending_s).reduce(f64::max);
        self.origin_s = match sending_s {
            Some(sending_s) => snapshot.time_s - sending_s,
            None => self.origin_s.max(snapshot.time_s + BEAT_S / 100.0),
        };
        sending_s.is_some()
    }

    /// Puts each watcher's trace in place of the one from `ss`. Tells why, if one couldn't watch.
    pub fn take_watchers_traces(&mut self) -> Result<Option<String>> {
        let mut failure = None;
        for (index, flow) in self.flows.iter().enumerate() {
            if flow.started.is_none() {
                continue;
            }
            self.pair.receiver.run("true")?;
            match watcher::collect(&mut self.pair.sender, watcher_job(index), self.origin_s)? {
                Ok(trace) if trace.samples.is_empty() => {}
                Ok(trace) => {
                    self.trace.samples.retain(|it| it.flow as usize != index);
                    self.trace.samples.extend(trace.samples);
                    self.trace.losses.extend(trace.losses);
                }
                Err(reason) => failure = Some(reason),
            }
        }
        Ok(failure)
    }

    fn start_servers(&mut self) -> Result<()> {
        let ports: Vec<_> = self
            .flows
            .iter()
            .map(|flow| format!("sport eq {}", flow.ends.port))
            .collect();
        let listening = format!("ss -Hltn '{}'", ports.join(" or "));
        let receiver = &mut self.pair.receiver;
        let taken = receiver.run(&listening)?;
        if !taken.is_empty() {
            bail!(
                "{} has a service on a port that the run needs; stop it:\n{taken}",
                receiver.name
            );
        }
        receiver.at_end("stop_all")?;
        for (index, flow) in self.flows.iter().enumerate() {
            receiver.run(&format!("start {index} serve {}", flow.ends.port))?;
        }
        // Sockets that outlived their process would hold the module.
        self.pair
            .sender
            .at_end(&format!("stop_all; ss -Kt '{}' || true", self.filter()))?;
        for _ in 0..200 {
            if self.pair.receiver.run(&listening)?.lines().count() >= self.flows.len() {
                return Ok(());
            }
            std::thread::sleep(Duration::from_secs_f64(BEAT_S));
        }
        let said = self.pair.receiver.run("cat \"$scratch\"/0")?;
        bail!(
            "iperf3 doesn't listen on {}: {said}",
            self.pair.receiver.name
        )
    }

    /// Selects the run's connections, and no others, for `ss`.
    fn filter(&self) -> String {
        let each = self
            .flows
            .iter()
            .map(|flow| format!("dst [{}]:{}", flow.ends.address, flow.ends.port));
        each.collect::<Vec<_>>().join(" or ")
    }

    fn snapshot(&mut self) -> Result<Snapshot> {
        let filter = self.filter();
        ss::snapshot(&mut self.pair.sender, &filter)
    }

    fn launch(&mut self, time_s: f64) -> Result<()> {
        let mut commands = Vec::new();
        for (index, flow) in self.flows.iter_mut().enumerate() {
            if !flow.ends.launched
                && flow.ended.is_none()
                && flow.launch_s() <= time_s + BEAT_S / 2.0
            {
                commands.push(format!("start {index} {}", flow.client()));
                let watch = Watch {
                    flow: index as u32,
                    algorithm: flow.group.congestion_control().into(),
                    interval: self.plan.sample_interval,
                    losses: flow.watched,
                    process: None,
                };
                commands.push(format!("start {} {}", watcher_job(index), watch.command()));
                flow.ends.launched = true;
            }
        }
        if !commands.is_empty() {
            self.pair.sender.run(&commands.join("; "))?;
        }
        Ok(())
    }

    fn read(&mut self, snapshot: &Snapshot, time_s: f64, keep: bool) -> Result<()> {
        let warm_up_s = self.plan.warmup.secs();
        let warming_up = warm_up_s > 0.0 && time_s <= warm_up_s + BEAT_S / 2.0;
        if warming_up {
            self.measured.from_s = time_s.max(0.0);
        }
        self.measured.to_s = time_s;
        for (index, flow) in self.flows.iter_mut().enumerate() {
            if !flow.ends.launched || flow.ended.is_some() {
                continue;
            }
            let Some(&reading) = snapshot.data.get(&flow.ends.port) else {
                let sender = &mut self.pair.sender;
                if !sender.succeeds(&format!("is_running {index}"))? {
                    let said = sender.run(&format!("cat \"$scratch\"/{index}"))?;
                    bail!(
                        "iperf3 ended on {}, which must be able to reach port {} of {}: {said}",
                        sender.name,
                        flow.ends.port,
                        flow.ends.address
                    );
                }
                continue;
            };
            flow.record(Reading {
                time_s: time_s.max(0.0),
                ..reading
            });
            if keep || flow.is_done(self.plan, time_s) {
                self.trace.samples.push(flow.recorder.sample());
            }
            if warming_up {
                flow.end_warmup();
            }
        }
        Ok(())
    }

    /// The server goes first: its reset makes the sender drop what it still holds.
    fn stop_finished(&mut self, time_s: f64) -> Result<()> {
        let mut names = String::new();
        for (index, flow) in self.flows.iter_mut().enumerate() {
            if flow.ended.is_none() && flow.is_done(self.plan, time_s) {
                names += &format!(" {index}");
                flow.ended = Some(span(time_s));
            }
        }
        if !names.is_empty() {
            self.pair.receiver.run(&format!("stop{names}"))?;
            self.pair.sender.run(&format!("stop{names}"))?;
        }
        Ok(())
    }

    fn follow_line(&mut self, time_s: f64) -> Result<()> {
        let Some((emulation, now)) = self.line.as_mut().filter(|_| time_s >= 0.0) else {
            return Ok(());
        };
        let delivered = (self.flows.iter()).map(|flow| flow.recorder.totals.delivered_bytes);
        self.timetable.note(span(time_s), delivered.sum());
        let due = self.timetable.line_at(span(time_s + BEAT_S / 2.0));
        let commands = emulation.change(now, &due);
        *now = due;
        self.pair.apply(&commands)
    }
}
