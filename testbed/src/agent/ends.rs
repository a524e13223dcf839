//! A flow's two sockets in a guest, and what its application writes.

use anyhow::Result;
use estp_tcp_info::{CcInfo, SocketInfo, TcpInfo};
use estp_units::{Size, Span};
use socket2::Socket;

use super::requests::RequestLog;
use super::sockets::{Sink, Zeros};
use crate::live::{LiveFlow, Reading};
use crate::plan::{is_of_module, FlowStart, Plan};
use crate::random::Random;

#[derive(Default)]
pub struct Sockets {
    pub source: Option<Socket>,
    pub sink: Option<Sink>,
    /// The sink's greeting has come.
    pub connected: bool,
    pub requests: Option<RequestLog>,
    /// What the application has written, and the socket has yet to take.
    backlog: u64,
    written: u64,
    proxied: bool,
}

impl<'a> LiveFlow<'a, Sockets> {
    pub fn with_sockets(plan: &'a Plan, index: usize, planned: FlowStart) -> Self {
        let random = Random::new(plan.seed).fork(u64::MAX - 1).fork(index as u64);
        let requests = plan.groups[planned.group].requests;
        let ends = Sockets {
            requests: requests.map(|it| RequestLog::new(it, random, plan.warmup)),
            proxied: !plan.legs.is_empty(),
            ..Sockets::default()
        };
        Self::new(plan, index, planned, ends)
    }

    /// The application's next write, which is all there is unless it has a rate.
    /// Tells when the one after is due.
    pub fn write(&mut self, zeros: &Zeros, now: Span) -> Result<Option<Span>> {
        let ends = &mut self.ends;
        if let Some(log) = &mut ends.requests {
            let next = log.sent(now);
            ends.backlog += log.requests.size.bytes();
            return ends.refill(zeros).map(|()| Some(next));
        }
        let left = self.group.size.map_or(u64::MAX, Size::bytes) - ends.written;
        let bytes = match self.group.application {
            Some(application) if application.rate.is_zero() => return Ok(None),
            Some(application) => application.write_size.bytes().min(left),
            None => left,
        };
        ends.written += bytes;
        ends.backlog += bytes;
        ends.refill(zeros)?;
        Ok(self.next_write().filter(|_| bytes < left))
    }

    /// When the next write is due, counted from the first so that rounding doesn't add up.
    fn next_write(&self) -> Option<Span> {
        let seconds = self.ends.written as f64 / self.group.application?.rate.bytes_per_sec();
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
        let Some(source) = &self.ends.source else {
            return Ok(());
        };
        let mut reading = Reading {
            time_s: now.secs(),
            tcp: TcpInfo::of(source)?,
            module: self.recorder.last.module,
        };
        let wanted = in_full || self.recorder.may_have_decreased(&reading);
        if wanted && is_of_module(&self.group.algorithm) {
            reading.module = Some(CcInfo::of(source)?);
        }
        self.recorder.record(reading, self.watched);
        if let Some(sink) = self.ends.sink.as_ref().filter(|_| self.ends.proxied) {
            // The sender knows only what reached the first proxy.
            self.recorder.totals.delivered_bytes = TcpInfo::of(&sink.socket)?.tcpi_bytes_received;
        }
        Ok(())
    }

    pub fn close(&mut self, now: Span) {
        self.ended = Some(now);
        (self.ends.source, self.ends.sink) = (None, None);
    }
}

impl Sockets {
    pub fn refill(&mut self, zeros: &Zeros) -> Result<()> {
        if let Some(source) = self.source.as_ref().filter(|_| self.backlog > 0) {
            self.backlog -= zeros.send(source, self.backlog)?;
        }
        Ok(())
    }
}
