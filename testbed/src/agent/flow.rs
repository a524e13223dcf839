//! One connection from its handshake to its end, with both of its sockets.

use anyhow::Result;
use estp_units::{Size, Span};
use socket2::Socket;

use super::requests::RequestLog;
use super::sockets::{Sink, Zeros};
use crate::plan::{self, FlowStart, Group, Plan};
use crate::random::Random;
use crate::results::{self, Counters, Window};
use crate::sensing::recorder::{Reading, Recorder};
use crate::sensing::tcp_info::{ModuleInfo, TcpInfo};

pub struct Flow<'a> {
    pub group: &'a Group,
    pub planned: FlowStart,
    pub rtt: Span,
    /// Whether its loss events are caught.
    pub watched: bool,
    pub source: Option<Socket>,
    pub sink: Option<Sink>,
    /// The sink's greeting has come.
    pub connected: bool,
    pub started: Option<Span>,
    pub ended: Option<Span>,
    /// When the last byte of a transfer reached the receiver.
    pub completed: Option<Span>,
    pub recorder: Recorder,
    /// The totals as the warm-up ended.
    pub baseline: Option<Counters>,
    pub requests: Option<RequestLog>,
    /// What the application has written, and the socket has yet to take.
    backlog: u64,
    written: u64,
    proxied: bool,
}

impl<'a> Flow<'a> {
    pub fn new(plan: &'a Plan, index: usize, planned: FlowStart) -> Self {
        let group = &plan.groups[planned.group];
        let random = Random::new(plan.seed).fork(u64::MAX - 1).fork(index as u64);
        Self {
            requests: (group.requests).map(|it| RequestLog::new(it, random, plan.warmup)),
            group,
            planned,
            rtt: plan.base_rtt(group, planned.start),
            watched: index < plan.watched_flows,
            source: None,
            sink: None,
            connected: false,
            started: None,
            ended: None,
            completed: None,
            recorder: Recorder::new(index as u32, group.congestion_control()),
            baseline: None,
            backlog: 0,
            written: 0,
            proxied: !plan.legs.is_empty(),
        }
    }

    pub fn is_active(&self) -> bool {
        self.started.is_some() && self.ended.is_none()
    }

    /// The application's next write, which is all there is unless it has a rate.
    /// Tells when the one after is due.
    pub fn write(&mut self, zeros: &Zeros, now: Span) -> Result<Option<Span>> {
        if let Some(log) = &mut self.requests {
            let next = log.sent(now);
            self.backlog += log.requests.size.bytes();
            return self.refill(zeros).map(|()| Some(next));
        }
        let left = self.group.size.map_or(u64::MAX, Size::bytes) - self.written;
        let bytes = match self.group.application {
            Some(application) if application.rate.is_zero() => return Ok(None),
            Some(application) => application.write_size.bytes().min(left),
            None => left,
        };
        self.written += bytes;
        self.backlog += bytes;
        self.refill(zeros)?;
        Ok(self.next_write().filter(|_| bytes < left))
    }

    pub fn refill(&mut self, zeros: &Zeros) -> Result<()> {
        if let Some(source) = self.source.as_ref().filter(|_| self.backlog > 0) {
            self.backlog -= zeros.send(source, self.backlog)?;
        }
        Ok(())
    }

    /// When the next write is due, counted from the first so that rounding doesn't add up.
    fn next_write(&self) -> Option<Span> {
        let seconds = self.written as f64 / self.group.application?.rate.bytes_per_sec();
        Some(Span::from_nanos(
            self.started?.nanos().saturating_add((seconds * 1e9) as u64),
        ))
    }

    pub fn read(&mut self, now: Span) -> Result<()> {
        self.take_reading(now, true)
    }

    /// Reads only as much as catching a loss event takes.
    pub fn glance(&mut self, now: Span) -> Result<()> {
        self.take_reading(now, false)
    }

    fn take_reading(&mut self, now: Span, in_full: bool) -> Result<()> {
        let Some(source) = &self.source else {
            return Ok(());
        };
        let tcp = TcpInfo::of(source)?;
        let of_module = plan::is_of_module(&self.group.algorithm);
        let module = match of_module && (in_full || self.recorder.may_have_decreased(&tcp)) {
            true => Some(ModuleInfo::of(source)?),
            false => self.recorder.last.module,
        };
        let reading = Reading {
            time_s: now.secs(),
            tcp,
            module,
        };
        self.recorder.record(reading, self.watched);
        if let Some(sink) = self.sink.as_ref().filter(|_| self.proxied) {
            // The sender knows only what reached the first proxy.
            self.recorder.totals.delivered_bytes = TcpInfo::of(&sink.socket)?.bytes_received;
        }
        Ok(())
    }

    pub fn close(&mut self, now: Span) {
        self.ended = Some(now);
        (self.source, self.sink) = (None, None);
    }

    pub fn result(&self, end: Span) -> results::Flow {
        let (totals, baseline) = (self.recorder.totals, self.baseline.unwrap_or_default());
        let started = self.started.unwrap_or(self.planned.start);
        results::Flow {
            algorithm: self.group.algorithm.clone(),
            base_rtt_s: self.rtt.secs(),
            mss: self.recorder.last.tcp.mss,
            active: Window {
                from_s: started.secs(),
                to_s: self
                    .completed
                    .or(self.ended)
                    .unwrap_or(end)
                    .max(started)
                    .secs(),
            },
            size_bytes: self.group.size.map(Size::bytes),
            completion_s: self.completed.map(|at| at.secs() - started.secs()),
            application_bps: self.group.application.map(|it| it.rate.bps() as f64),
            sender: self.group.sender,
            name: self.group.name.clone(),
            response_times_s: (self.requests.as_ref())
                .map(|it| it.times_s(self.ended.unwrap_or(end))),
            download: self.group.download.is_some(),
            counters: Counters {
                delivered_bytes: totals
                    .delivered_bytes
                    .saturating_sub(baseline.delivered_bytes),
                sent_bytes: totals.sent_bytes - baseline.sent_bytes,
                retransmitted_bytes: totals.retransmitted_bytes - baseline.retransmitted_bytes,
            },
        }
    }
}
