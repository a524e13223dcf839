//! A flow's two ends on real hosts: an iperf3 client and its server.

use std::net::IpAddr;

use estp_units::Span;

use crate::live::{LiveFlow, Reading};
use crate::plan::Plan;

/// iperf3 opens each connection with a cookie of this length.
pub const COOKIE_BYTES: u64 = 37;
/// iperf3's largest write.
const MAX_BLOCK: u64 = 1 << 20;
/// iperf3's two handshakes and its exchange of settings take this many round trips.
const HANDSHAKE_RTTS: f64 = 4.0;

pub struct Iperf {
    pub address: IpAddr,
    pub port: u16,
    pub launched: bool,
}

/// Of iperf3's two connections, the one for data has sent more than its cookie and received nothing.
pub fn carries_data(reading: &Reading) -> bool {
    reading.tcp.tcpi_bytes_received == 0 && reading.bytes_new() > COOKIE_BYTES
}

/// For how long it has been busy, less the round trip of the cookie.
pub fn sending_s(reading: &Reading) -> f64 {
    (reading.tcp.tcpi_busy_time).saturating_sub(reading.tcp.tcpi_min_rtt.into()) as f64 / 1e6
}

pub fn span(seconds: f64) -> Span {
    Span::from_nanos((seconds * 1e9) as u64)
}

impl LiveFlow<'_, Iperf> {
    /// iperf3 takes a rate of 0 for no limit, so such a flow is never started.
    pub fn is_silent(&self) -> bool {
        self.group.application.is_some_and(|it| it.rate.is_zero())
    }

    /// When to start the client so that data flows on time.
    pub fn launch_s(&self) -> f64 {
        self.planned.start.secs() - HANDSHAKE_RTTS * self.rtt.secs()
    }

    /// It runs until it is stopped: iperf3's own end drops what the socket still holds.
    pub fn client(&self) -> String {
        let (group, Iperf { address, port, .. }) = (self.group, &self.ends);
        let algorithm = group.congestion_control();
        let mut client = format!(
            "iperf3 --client {address} --port {port} --congestion {algorithm} --time 0 --interval 0 --connect-timeout 10000"
        );
        if let Some(application) = group.application {
            let block = application.write_size.bytes().min(MAX_BLOCK);
            let rate = application.rate.bps();
            client += &format!(" --bitrate {rate} --length {block} --no-delay");
        } else if let Some(size) = group.size {
            client = format!("fed {} {client}", size.bytes());
        }
        client.extend((group.receive_buffer).map(|size| format!(" --window {}", size.bytes())));
        client
    }

    /// Readings are far apart, so the start and the completion are worked out from the busy time.
    pub fn record(&mut self, mut reading: Reading) {
        for count in [
            &mut reading.tcp.tcpi_bytes_sent,
            &mut reading.tcp.tcpi_bytes_acked,
        ] {
            *count = count.saturating_sub(COOKIE_BYTES);
        }
        self.recorder.record(reading, false);
        // The real path's delay comes on top of the emulated one.
        if reading.tcp.tcpi_min_rtt > 0 {
            self.rtt = Span::from_micros(reading.tcp.tcpi_min_rtt.into());
        }
        let busy_s = sending_s(&reading);
        let started = *self.started.get_or_insert(span(reading.time_s - busy_s));
        if (self.group.size).is_some_and(|size| reading.bytes_acked() >= size.bytes()) {
            self.completed = Some(span(match self.group.application {
                Some(_) => reading.time_s,
                // The last byte arrived half a round trip before its ACK.
                None => started.secs() + (busy_s - self.rtt.secs() / 2.0).max(0.0),
            }));
        }
    }

    pub fn is_done(&self, plan: &Plan, time_s: f64) -> bool {
        self.completed.is_some() || time_s >= plan.end_of(self.group).secs()
    }
}
