//! One flow from its start to its result.

use estp_units::{Size, Span};

use super::{Reading, Recorder};
use crate::plan::{FlowGroup, FlowStart, Plan};
use crate::results::{Counters, Flow, Window};

/// The kernel counts the time that a flow is held back in ticks, so one can be a rounding.
const TICK_US: f64 = 10_000.0;

/// `Ends` make and take its data: two sockets in a guest, and two iperf3 processes on real hosts.
pub struct LiveFlow<'a, Ends> {
    pub group: &'a FlowGroup,
    pub planned: FlowStart,
    /// With empty queues.
    pub rtt: Span,
    /// Whether its loss events are caught.
    pub watched: bool,
    pub started: Option<Span>,
    pub ended: Option<Span>,
    /// When the last byte of a transfer reached the receiver.
    pub completed: Option<Span>,
    pub recorder: Recorder,
    /// As the warm-up ended.
    baseline: (Counters, Reading),
    pub ends: Ends,
}

impl<'a, Ends> LiveFlow<'a, Ends> {
    pub fn new(plan: &'a Plan, index: usize, planned: FlowStart, ends: Ends) -> Self {
        let group = &plan.groups[planned.group];
        Self {
            group,
            planned,
            rtt: plan.base_rtt(group, planned.start),
            watched: index < plan.watched_flows,
            started: None,
            ended: None,
            completed: None,
            recorder: Recorder::new(index as u32, group.congestion_control()),
            baseline: Default::default(),
            ends,
        }
    }

    pub fn is_active(&self) -> bool {
        self.started.is_some() && self.ended.is_none()
    }

    /// Leaves all that has been read so far out of the result.
    pub fn end_warmup(&mut self) {
        self.baseline = (self.recorder.totals, self.recorder.last);
    }

    /// What held it back for more than `share` of its time, though the scenario didn't ask for it.
    pub fn limits(&self, plan: &Plan, share: f64) -> impl Iterator<Item = &'static str> {
        let (last, first) = (&self.recorder.last.tcp, &self.baseline.1.tcp);
        let busy_us = last.tcpi_busy_time.saturating_sub(first.tcpi_busy_time) as f64;
        let held =
            |last: u64, first| last.saturating_sub(first) as f64 > TICK_US.max(share * busy_us);
        let own_window = plan.sysctls.contains_key("tcp_rmem")
            || self.group.receive_buffer.is_some()
            || !plan.legs.is_empty();
        let window = !own_window && held(last.tcpi_rwnd_limited, first.tcpi_rwnd_limited);
        let buffer = !plan.sysctls.contains_key("tcp_wmem")
            && held(last.tcpi_sndbuf_limited, first.tcpi_sndbuf_limited);
        let limits = [
            window.then_some("the receive window limited a flow"),
            buffer.then_some("the send buffer limited a flow"),
        ];
        limits.into_iter().flatten()
    }

    /// `end` is the run's.
    pub fn result(&self, end: Span) -> Flow {
        let (totals, baseline) = (self.recorder.totals, self.baseline.0);
        let since = |count: fn(Counters) -> u64| count(totals).saturating_sub(count(baseline));
        let started = self.started.unwrap_or(self.planned.start);
        let stopped = self.completed.or(self.ended).unwrap_or(end);
        Flow {
            algorithm: self.group.algorithm.clone(),
            base_rtt_s: self.rtt.secs(),
            mss: self.recorder.last.tcp.tcpi_snd_mss,
            active: Window {
                from_s: started.secs(),
                to_s: stopped.max(started).secs(),
            },
            size_bytes: self.group.size.map(Size::bytes),
            completion_s: self.completed.map(|at| at.secs() - started.secs()),
            application_bps: self.group.application.map(|it| it.rate.bps() as f64),
            sender: self.group.sender,
            name: self.group.name.clone(),
            response_times_s: None,
            download: self.group.download.is_some(),
            counters: Counters {
                delivered_bytes: since(|it| it.delivered_bytes),
                sent_bytes: since(|it| it.sent_bytes),
                retransmitted_bytes: since(|it| it.retransmitted_bytes),
            },
        }
    }
}
