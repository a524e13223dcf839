//! The TCP connections of this network namespace, from `sock_diag`.

use super::netlink::{Fields, Netlink};
use anyhow::{Context, Result};
use estp_law::info::Mode;
use nix::libc;
use nix::sys::socket::SockProtocol;
use std::net::{IpAddr, SocketAddr};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
/// The sizes of `struct inet_diag_req_v2` and `struct inet_diag_msg`.
const REQUEST_BYTES: usize = 56;
const HEADER_BYTES: usize = 72;
/// ESTABLISHED, FIN_WAIT1, CLOSE_WAIT, LAST_ACK and CLOSING: the states in which data is sent.
const SENDING_STATES: u32 = 1 << 1 | 1 << 4 | 1 << 8 | 1 << 9 | 1 << 11;

const INET_DIAG_INFO: u16 = 2;
/// Asking for this gets any algorithm's own attribute.
const INET_DIAG_VEGASINFO: u16 = 3;
const INET_DIAG_CONG: u16 = 4;
const INET_DIAG_SKMEMINFO: u16 = 7;
/// The attribute of the module's algorithms.
const ESTP_INFO: u16 = 0x3e57;

/// Sizes are in bytes unless their name says otherwise, and times in microseconds.
#[derive(Clone, Debug)]
pub struct Socket {
    pub cookie: u64,
    pub local: SocketAddr,
    pub peer: SocketAddr,
    pub algorithm: String,
    pub mss: u32,
    pub cwnd_segments: u32,
    pub rtt: u32,
    pub min_rtt: Option<u32>,
    /// How often in a row the retransmission timer has run out.
    pub timeouts: u8,
    pub acked: u64,
    pub sacked_segments: u32,
    pub sent: u64,
    pub retransmitted: u64,
    /// Written, and not yet acknowledged.
    pub queued: u32,
    pub unsent: u32,
    pub receiver_window: u32,
    pub send_buffer: u32,
    /// `SO_MAX_PACING_RATE`, in bytes a second.
    pub max_pacing_rate: u64,
    pub time_receiver_limited: u64,
    pub time_buffer_limited: u64,
    pub law: Option<Law>,
}

/// What the module's algorithms tell. Windows are in segments.
#[derive(Clone, Copy, Debug)]
pub struct Law {
    pub alpha: u32,
    pub cwnd_min: u32,
    pub cwnd_max: u32,
    pub window: u32,
    pub index: u16,
    pub mode: Mode,
}

pub fn list() -> Result<Vec<Socket>> {
    let cannot = "cannot list connections: load the modules inet_diag and tcp_diag";
    let netlink = Netlink::open(SockProtocol::NetlinkSockDiag).context(cannot)?;
    let wanted = [
        INET_DIAG_INFO,
        INET_DIAG_VEGASINFO,
        INET_DIAG_CONG,
        INET_DIAG_SKMEMINFO,
    ];
    let extensions = wanted.iter().map(|kind| 1 << (kind - 1)).sum();
    let mut sockets = Vec::new();
    for family in [libc::AF_INET, libc::AF_INET6] {
        let mut request = vec![family as u8, libc::IPPROTO_TCP as u8, extensions, 0];
        request.extend(SENDING_STATES.to_ne_bytes());
        request.resize(REQUEST_BYTES, 0);
        let answers = netlink
            .dump(SOCK_DIAG_BY_FAMILY, &request)
            .context(cannot)?;
        sockets.extend(answers.iter().map(|answer| Socket::parse(Fields(answer))));
    }
    Ok(sockets)
}

impl Socket {
    /// The offsets are those of `inet_diag_msg`, `tcp_info` and `SK_MEMINFO_*`, which only grow.
    fn parse(message: Fields) -> Self {
        let attribute = |kind| message.attribute(HEADER_BYTES, kind);
        let end = |port, address| {
            let address = match message.u8(0).into() {
                libc::AF_INET => IpAddr::from(message.bytes::<4>(address)),
                _ => IpAddr::from(message.bytes::<16>(address)).to_canonical(),
            };
            SocketAddr::new(address, u16::from_be_bytes(message.bytes(port)))
        };
        let info = attribute(INET_DIAG_INFO).unwrap_or_default();
        Self {
            local: end(4, 8),
            peer: end(6, 24),
            cookie: message.u64(44),
            queued: message.u32(60),
            algorithm: attribute(INET_DIAG_CONG).unwrap_or_default().text(),
            send_buffer: attribute(INET_DIAG_SKMEMINFO).unwrap_or_default().u32(12),
            timeouts: info.u8(2),
            mss: info.u32(16),
            sacked_segments: info.u32(28),
            rtt: info.u32(68),
            cwnd_segments: info.u32(80),
            max_pacing_rate: info.u64(112),
            acked: info.u64(120),
            unsent: info.u32(144),
            min_rtt: Some(info.u32(148)).filter(|rtt| *rtt != u32::MAX),
            time_receiver_limited: info.u64(176),
            time_buffer_limited: info.u64(184),
            sent: info.u64(200),
            retransmitted: info.u64(208),
            receiver_window: info.u32(228),
            law: attribute(ESTP_INFO).map(|law| Law {
                alpha: law.u32(0),
                cwnd_min: law.u32(4),
                cwnd_max: law.u32(8),
                window: law.u32(12),
                index: law.u16(16),
                mode: Mode::from_number(law.u8(19)),
            }),
        }
    }

    /// Payload known to have arrived. What lies behind a hole counts, or else filling the hole
    /// would look like a burst above the line's rate.
    pub fn delivered(&self) -> u64 {
        self.acked + u64::from(self.sacked_segments) * u64::from(self.mss)
    }

    /// Whether the connection stays in this host, as far as its addresses tell.
    pub fn is_loopback(&self) -> bool {
        self.peer.ip().is_loopback() || self.peer.ip() == self.local.ip()
    }
}
