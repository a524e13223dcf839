//! One flow between real hosts: an iperf3 client and server, and what was read of its socket.

use std::net::IpAddr;

use estp_units::{Size, Span};

use super::sockets::Socket;
use crate::plan::{Group, Plan};
use crate::results::{self, Counters, Sample, Window};

/// iperf3's largest write.
const MAX_BLOCK: u64 = 1 << 20;
/// iperf3's two handshakes and its exchange of settings take this many round trips.
const HANDSHAKE_RTTS: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    Waiting,
    Connecting,
    Sending,
    Over,
}

pub struct Flow<'a> {
    pub group: &'a Group,
    pub address: IpAddr,
    pub port: u16,
    pub stage: Stage,
    start_s: f64,
    /// Of the emulated line. A bare one has its own.
    rtt_s: Option<f64>,
    active: Option<Window>,
    completion_s: Option<f64>,
    pub last: Socket,
    /// As the warm-up ended.
    pub baseline: Socket,
}

impl<'a> Flow<'a> {
    pub fn new(
        group: &'a Group,
        start: Span,
        rtt: Option<Span>,
        address: IpAddr,
        port: u16,
    ) -> Self {
        // iperf3 takes a rate of 0 for no limit, so a silent flow is never started.
        let silent = group.application.is_some_and(|it| it.rate.is_zero());
        Self {
            group,
            address,
            port,
            stage: if silent { Stage::Over } else { Stage::Waiting },
            start_s: start.secs(),
            rtt_s: rtt.map(Span::secs),
            active: None,
            completion_s: None,
            last: Socket::default(),
            baseline: Socket::default(),
        }
    }

    /// When to start the client so that data flows on time.
    pub fn launch_s(&self) -> f64 {
        self.start_s - HANDSHAKE_RTTS * self.rtt_s.unwrap_or(0.0)
    }

    pub fn starts_at_once(&self) -> bool {
        self.stage == Stage::Waiting && self.start_s == 0.0
    }

    /// It runs until it is stopped: iperf3's own end drops what the socket still holds.
    pub fn client(&self) -> String {
        let Group {
            size,
            application,
            receive_buffer,
            ..
        } = self.group;
        let algorithm = self.group.congestion_control();
        let mut client = format!(
            "iperf3 --client {} --port {} --congestion {algorithm} --time 0 --interval 0 --connect-timeout 10000",
            self.address, self.port
        );
        if let Some(application) = application {
            let block = application.write_size.bytes().min(MAX_BLOCK);
            let rate = application.rate.bps();
            client += &format!(" --bitrate {rate} --length {block} --no-delay");
        } else if let Some(size) = size {
            client = format!("fed {} {client}", size.bytes());
        }
        client.extend(receive_buffer.map(|size| format!(" --window {}", size.bytes())));
        client
    }

    pub fn record(&mut self, index: usize, time_s: f64, mut socket: Socket) -> Sample {
        socket.delivered_bytes = socket.delivered_bytes.max(self.last.delivered_bytes);
        (self.last, self.stage) = (socket, Stage::Sending);
        let (rtt_s, sending_s) = (self.base_rtt_s(), socket.sending_s());
        let from_s = self
            .active
            .map_or((time_s - sending_s).max(0.0), |active| active.from_s);
        let mut to_s = time_s;
        if self
            .group
            .size
            .is_some_and(|size| socket.acked_bytes >= size.bytes())
        {
            let took_s = match self.group.application {
                Some(_) => time_s - from_s,
                // The last byte arrived half a round trip before its ACK.
                None => (sending_s - rtt_s / 2.0).max(0.0),
            };
            self.completion_s = Some(took_s);
            to_s = from_s + took_s;
        }
        self.active = Some(Window { from_s, to_s });
        Sample {
            flow: index as u32,
            time_s,
            delivered_bytes: socket.delivered_bytes,
            retransmitted_bytes: socket.retransmitted_bytes,
            rtt_s: socket.rtt_s,
            cwnd: socket.cwnd,
            ssthresh: socket.ssthresh,
            ..Sample::default()
        }
    }

    pub fn is_done(&self, plan: &Plan, time_s: f64) -> bool {
        let end = match self.group.stream {
            // The last transfers of a stream may finish.
            Some(_) => plan.duration,
            None => plan.stop_of(self.group),
        };
        self.completion_s.is_some() || time_s >= end.secs()
    }

    pub fn result(&self) -> results::Flow {
        let since =
            |count: fn(&Socket) -> u64| count(&self.last).saturating_sub(count(&self.baseline));
        results::Flow {
            sender: 0,
            name: self.group.name.clone(),
            response_times_s: None,
            download: false,
            algorithm: self.group.algorithm.clone(),
            base_rtt_s: self.base_rtt_s(),
            mss: self.last.mss,
            active: self.active.unwrap_or(Window {
                from_s: self.start_s,
                to_s: self.start_s,
            }),
            size_bytes: self.group.size.map(Size::bytes),
            completion_s: self.completion_s,
            application_bps: self.group.application.map(|it| it.rate.bps() as f64),
            counters: Counters {
                delivered_bytes: since(|socket| socket.delivered_bytes),
                sent_bytes: since(|socket| socket.sent_bytes),
                retransmitted_bytes: since(|socket| socket.retransmitted_bytes),
            },
        }
    }

    /// The real path's delay comes on top of the emulated one.
    fn base_rtt_s(&self) -> f64 {
        self.last.min_rtt_s.or(self.rtt_s).unwrap_or(0.0)
    }
}
