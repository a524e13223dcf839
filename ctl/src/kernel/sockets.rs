//! The TCP connections of this network namespace, from `sock_diag`.

use super::netlink::Netlink;
use anyhow::{Context, Result};
use estp_tcp_info::{CcInfo, SocketInfo, TcpInfo};
use netlink_packet_sock_diag::inet::nlas::Nla;
use netlink_packet_sock_diag::inet::{
    ExtensionFlags, InetRequest, InetResponse, InetResponseBuffer, SocketId, StateFlags,
};
use netlink_packet_sock_diag::{AF_INET, AF_INET6, IPPROTO_TCP, SOCK_DIAG_BY_FAMILY};
use netlink_packet_utils::{nla::Nla as _, Emitable, Parseable};
use nix::sys::socket::SockProtocol;
use std::net::{IpAddr, SocketAddr};

/// The attribute of the module's algorithms.
const ESTP_INFO: u16 = 0x3e57;

/// Sizes are in bytes unless their name says otherwise, and times in microseconds.
#[derive(Clone, Debug)]
pub struct Socket {
    pub cookie: [u8; 8],
    pub local: SocketAddr,
    pub peer: SocketAddr,
    /// The index of the device that it is bound to, or zero.
    pub bound_device: u32,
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
    pub law: Option<CcInfo>,
}

pub fn list() -> Result<Vec<Socket>> {
    let cannot = "cannot list connections: load the modules inet_diag and tcp_diag";
    let netlink = Netlink::open(SockProtocol::NetlinkSockDiag).context(cannot)?;
    let mut sockets = Vec::new();
    for family in [AF_INET, AF_INET6] {
        let request = InetRequest {
            family,
            protocol: IPPROTO_TCP,
            // Asking for Vegas's attribute gets that of any algorithm.
            extensions: ExtensionFlags::INFO
                | ExtensionFlags::VEGASINFO
                | ExtensionFlags::CONG
                | ExtensionFlags::SKMEMINFO,
            // The states in which data is sent.
            states: StateFlags::ESTABLISHED
                | StateFlags::FIN_WAIT1
                | StateFlags::CLOSE_WAIT
                | StateFlags::LAST_ACK
                | StateFlags::CLOSING,
            socket_id: SocketId::new_v4(),
        };
        let mut bytes = vec![0; request.buffer_len()];
        request.emit(&mut bytes);
        for answer in netlink.dump(SOCK_DIAG_BY_FAMILY, &bytes).context(cannot)? {
            let response = InetResponseBuffer::new_checked(&answer[..])
                .and_then(|buffer| InetResponse::parse(&buffer));
            sockets.push(Socket::new(
                response.context("cannot read the list of connections")?,
            ));
        }
    }
    Ok(sockets)
}

impl Socket {
    fn new(InetResponse { header, nlas }: InetResponse) -> Self {
        let (mut info, mut law) = (TcpInfo::from_bytes(&[]), None);
        let (mut algorithm, mut send_buffer) = (String::new(), 0);
        for attribute in nlas {
            match attribute {
                Nla::TcpInfo(bytes) => info = TcpInfo::from_bytes(&bytes),
                Nla::Congestion(name) => algorithm = name,
                Nla::MemInfo(memory) => send_buffer = memory.send_queue_max,
                Nla::Other(ours) if ours.kind() == ESTP_INFO => {
                    let mut bytes = vec![0; ours.value_len()];
                    ours.emit_value(&mut bytes);
                    law = Some(CcInfo::from_bytes(&bytes));
                }
                _ => {}
            }
        }
        let id = header.socket_id;
        let end = |address: IpAddr, port| SocketAddr::new(address.to_canonical(), port);
        Self {
            local: end(id.source_address, id.source_port),
            peer: end(id.destination_address, id.destination_port),
            bound_device: id.interface_id,
            cookie: id.cookie,
            queued: header.send_queue,
            algorithm,
            send_buffer,
            timeouts: info.tcpi_retransmits,
            mss: info.tcpi_snd_mss,
            sacked_segments: info.tcpi_sacked,
            rtt: info.tcpi_rtt,
            cwnd_segments: info.tcpi_snd_cwnd,
            max_pacing_rate: info.tcpi_max_pacing_rate,
            acked: info.tcpi_bytes_acked,
            unsent: info.tcpi_notsent_bytes,
            min_rtt: Some(info.tcpi_min_rtt).filter(|rtt| *rtt != u32::MAX),
            time_receiver_limited: info.tcpi_rwnd_limited,
            time_buffer_limited: info.tcpi_sndbuf_limited,
            sent: info.tcpi_bytes_sent,
            retransmitted: info.tcpi_bytes_retrans,
            receiver_window: info.tcpi_snd_wnd,
            law,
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
