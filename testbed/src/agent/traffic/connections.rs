//! The steps of each connection: its handshake, its start, its writes and its end.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use anyhow::{Context, Result};
use estp_units::Span;
use rustix::event::epoll::{Event, EventFlags};
use socket2::Socket;

use super::{Task, Traffic};
use crate::agent::agenda::Time;
use crate::agent::ends::Sockets;
use crate::agent::sockets::{self, Sink};
use crate::live::LiveFlow;

/// Between the handshakes of flows that start together, so that a small bucket passes them all.
const HANDSHAKE_GAP: Time = 1_000_000;
const MAX_SINK_THREADS: usize = 32;

/// The kinds of socket, in the low bits of a token. The rest is the group or the flow.
const LISTENER: u64 = 0;
const SOURCE: u64 = 1;
const SINK: u64 = 2;

/// How long before its start each flow connects: the figures are those of its data alone.
pub fn handshake_leads(flows: &[LiveFlow<Sockets>]) -> Vec<Time> {
    let mut together = BTreeMap::new();
    let lead = |flow: &LiveFlow<Sockets>| {
        let rank: &mut Time = together.entry(flow.planned.start).or_default();
        *rank += 1;
        3 * flow.rtt.nanos() as Time + 100_000_000 + *rank * HANDSHAKE_GAP
    };
    flows.iter().map(lead).collect()
}

impl Traffic<'_> {
    pub(super) fn listen(&mut self) -> Result<()> {
        for (index, group) in self.plan.groups.iter().enumerate() {
            let at = self.network.exit(self.plan, index);
            let listen = || sockets::listen(at, group.receive_buffer);
            let listener = self.network.receiver().within(listen)?;
            self.agenda
                .watch(&listener, token(LISTENER, index), EventFlags::IN)?;
            self.listeners.push(listener);
        }
        Ok(())
    }

    pub(super) fn serve(&mut self, event: &Event) -> Result<()> {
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
            flow.ends.refill(&self.zeros)?;
            if flags.contains(EventFlags::IN) {
                let greeting = !std::mem::replace(&mut flow.ends.connected, true);
                if let (Some(log), Some(source)) = (&mut flow.ends.requests, &flow.ends.source) {
                    let answers = sockets::take_bytes(source)?.saturating_sub(greeting.into());
                    log.answered(answers as usize, self.agenda.now());
                }
                self.start(index)?;
            }
        } else if flow.ends.sink.as_mut().map(Sink::drain).transpose()? == Some(true) {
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

    pub(super) fn connect(&mut self, index: usize) -> Result<()> {
        let (group, number) = (self.flows[index].group, self.flows[index].planned.group);
        let to = self.network.entrance(self.plan, number);
        let prepare = |socket: &Socket| match group.download {
            None => self.make_source(socket, index),
            Some(_) => Ok(()),
        };
        let socket = match group.sender {
            // The agent is on the first host already.
            0 => sockets::connect(to, prepare)?,
            host => (self.network.sender(host)).within(|| sockets::connect(to, prepare))?,
        };
        let own = socket.local_addr()?.as_socket();
        let port = own.context("no local address")?.port();
        if group.download.is_none() {
            self.watch_source(&socket, index)?;
        }
        self.connecting.insert((number, port), index);
        self.flows[index].ends.source = Some(socket);
        Ok(())
    }

    fn make_source(&self, socket: &Socket, index: usize) -> Result<()> {
        // Enough that the sender never runs dry, and so that it seldom wakes.
        let at_once: u32 = self.plan.groups.iter().map(|group| group.count).sum();
        let unsent = ((32 << 20) / u64::from(at_once)).clamp(128 << 10, 8 << 20);
        sockets::make_source(socket, self.flows[index].group.congestion_control(), unsent)
    }

    fn watch_source(&self, socket: &Socket, index: usize) -> Result<()> {
        let flags = EventFlags::IN | EventFlags::OUT | EventFlags::ET;
        self.agenda.watch(socket, token(SOURCE, index), flags)
    }

    fn accept(&mut self, group: usize) -> Result<()> {
        let (mut socket, peer) = match self.listeners[group].accept() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            accepted => accepted?,
        };
        let port = peer.as_socket().context("no peer address")?.port();
        let proxied = (!self.plan.legs.is_empty()).then_some(0);
        let index = proxied.or_else(|| self.connecting.remove(&(group, port)));
        let Some(index) = index.filter(|index| self.flows[*index].ended.is_none()) else {
            return Ok(());
        };
        let group = self.flows[index].group;
        if let Some(rate) = group.download {
            // The two ends change places.
            socket.set_nonblocking(true)?;
            self.make_source(&socket, index)?;
            sockets::limit_rate(&socket, rate)?;
            self.watch_source(&socket, index)?;
            socket =
                (self.flows[index].ends.source.replace(socket)).context("no socket connected")?;
            socket.set_nonblocking(false)?;
        }
        let request = group.requests.map(|requests| requests.size);
        let sink = Sink::new(socket, group.size, request)?;
        if group.size.is_none() && request.is_none() && index < MAX_SINK_THREADS {
            sink.drain_in_background()?;
        } else {
            let flags = EventFlags::IN | EventFlags::ET;
            self.agenda.watch(&sink.socket, token(SINK, index), flags)?;
        }
        self.flows[index].ends.sink = Some(sink);
        Ok(())
    }

    /// At the flow's time, or as soon after as its handshake allows.
    pub(super) fn start(&mut self, index: usize) -> Result<()> {
        let flow = &mut self.flows[index];
        let waiting = flow.ends.connected && flow.started.is_none() && flow.ended.is_none();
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

    pub(super) fn write(&mut self, index: usize) -> Result<()> {
        let flow = &mut self.flows[index];
        if !flow.is_active() {
            return Ok(());
        }
        if let Some(next) = flow.write(&self.zeros, self.agenda.now())? {
            self.agenda.at(next, Task::Write(index));
        }
        Ok(())
    }

    pub(super) fn stop(&mut self, index: usize) -> Result<()> {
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
}

fn token(kind: u64, index: usize) -> u64 {
    (index as u64) << 2 | kind
}
