//! What the kernel tells of a sender's socket at one instant.

use estp_tcp_info::{CcInfo, SocketInfo, TcpInfo};

/// `TCP_CA_CWR`. From this state on, the window has been decreased.
const FIRST_DECREASED_STATE: u8 = 2;
const INFINITE_SSTHRESH: u32 = 0x7fff_ffff;

#[derive(Clone, Copy)]
pub struct Reading {
    pub time_s: f64,
    pub tcp: TcpInfo,
    /// Of the module's algorithms.
    pub module: Option<CcInfo>,
}

impl Default for Reading {
    fn default() -> Self {
        let mut tcp = TcpInfo::from_bytes(&[]);
        tcp.tcpi_snd_ssthresh = INFINITE_SSTHRESH;
        Self {
            time_s: 0.0,
            tcp,
            module: None,
        }
    }
}

impl Reading {
    /// In recovery, after a timeout, or answering an ECN mark.
    pub fn is_recovering(&self) -> bool {
        self.tcp.tcpi_ca_state >= FIRST_DECREASED_STATE
    }

    pub fn ssthresh(&self) -> Option<u32> {
        Some(self.tcp.tcpi_snd_ssthresh).filter(|it| *it < INFINITE_SSTHRESH)
    }

    /// Payload sent for the first time.
    pub fn bytes_new(&self) -> u64 {
        (self.tcp.tcpi_bytes_sent).saturating_sub(self.tcp.tcpi_bytes_retrans)
    }

    /// Payload acknowledged in order. The kernel counts the SYN too.
    pub fn bytes_acked(&self) -> u64 {
        self.tcp.tcpi_bytes_acked.saturating_sub(1)
    }

    /// Payload known to have arrived. What lies behind a hole counts, or else filling the hole
    /// would look like a burst above the line's rate.
    pub fn bytes_delivered(&self) -> u64 {
        let sacked = u64::from(self.tcp.tcpi_sacked) * u64::from(self.tcp.tcpi_snd_mss);
        (self.bytes_acked().saturating_add(sacked)).min(self.bytes_new())
    }
}
