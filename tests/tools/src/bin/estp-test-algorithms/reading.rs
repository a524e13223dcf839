//! A sender's `TCP_INFO` and `TCP_CC_INFO` at one instant.

use std::time::Instant;

use anyhow::Result;
use estp_test_tools::options;
use socket2::Socket;

/// `TCP_CC_INFO`, as `docs/research-algorithms.md` lays it out.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Info {
    pub alpha: u32,
    pub floor: u32,
    pub ceiling: u32,
    pub window: u32,
    pub index: u16,
    pub decreases: u8,
    pub mode: u8,
}

#[derive(Clone, Copy)]
pub struct Reading {
    pub time: Instant,
    pub tcp: libc::tcp_info,
    pub info: Info,
}

impl Reading {
    pub fn of(socket: &Socket) -> Result<Self> {
        // SAFETY: both structures hold only numbers.
        let (tcp, info) = unsafe {
            (
                options::get(socket, libc::TCP_INFO)?.0,
                options::get(socket, libc::TCP_CC_INFO)?.0,
            )
        };
        let time = Instant::now();
        Ok(Self { time, tcp, info })
    }

    pub fn cwnd(&self) -> u32 {
        self.tcp.tcpi_snd_cwnd
    }

    pub fn ssthresh(&self) -> u32 {
        self.tcp.tcpi_snd_ssthresh
    }

    /// In Mbit/s.
    pub fn pacing_rate(&self) -> f64 {
        self.tcp.tcpi_pacing_rate as f64 * 8e-6
    }

    /// What was delivered since `earlier`, in Mbit/s of full segments.
    pub fn goodput_since(&self, earlier: &Self) -> f64 {
        let segments = self.tcp.tcpi_delivered - earlier.tcp.tcpi_delivered;
        let bits = 8.0 * f64::from(segments) * f64::from(self.tcp.tcpi_snd_mss);
        bits / (self.time - earlier.time).as_secs_f64() / 1e6
    }

    pub fn segments_sent_since(&self, earlier: &Self) -> u32 {
        self.tcp.tcpi_data_segs_out - earlier.tcp.tcpi_data_segs_out
    }
}
