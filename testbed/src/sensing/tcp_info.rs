//! What the kernel tells of a connection: `TCP_INFO`, and the module's `TCP_CC_INFO`.

use std::io;
use std::os::fd::AsRawFd;

use socket2::Socket;

/// `TCP_CA_CWR`. From this state on, the window has been decreased.
const FIRST_DECREASED_STATE: u8 = 2;
const INFINITE_SSTHRESH: u32 = 0x7fff_ffff;
const TCP_CC_INFO: libc::c_int = 26;

#[derive(Clone, Copy, Debug, Default)]
pub struct TcpInfo {
    /// In recovery, after a timeout, or answering an ECN mark.
    pub recovering: bool,
    pub mss: u32,
    pub sacked: u32,
    pub rtt_us: u32,
    pub ssthresh: Option<u32>,
    pub cwnd: u32,
    pub bytes_acked: u64,
    pub bytes_received: u64,
    pub busy_us: u64,
    pub receive_window_limited_us: u64,
    pub send_buffer_limited_us: u64,
    pub delivered_segments: u32,
    pub bytes_sent: u64,
    pub bytes_retransmitted: u64,
    /// Repeated timeouts of one segment count once.
    pub timeouts: u16,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ModuleInfo {
    pub alpha: u32,
    pub cwnd_min: u32,
    pub cwnd_max: u32,
    pub window: u32,
    pub index: u16,
    pub decreases: u8,
    pub mode: u8,
}

impl TcpInfo {
    /// The offsets are those of `struct tcp_info`, which only ever grows.
    pub fn of(socket: &Socket) -> io::Result<Self> {
        let bytes = Fields::<248>::read(socket, libc::TCP_INFO)?;
        Ok(Self {
            recovering: bytes.0[1] >= FIRST_DECREASED_STATE,
            mss: bytes.u32(16),
            sacked: bytes.u32(28),
            rtt_us: bytes.u32(68),
            ssthresh: Some(bytes.u32(76)).filter(|it| *it < INFINITE_SSTHRESH),
            cwnd: bytes.u32(80),
            bytes_acked: bytes.u64(120),
            bytes_received: bytes.u64(128),
            busy_us: bytes.u64(168),
            receive_window_limited_us: bytes.u64(176),
            send_buffer_limited_us: bytes.u64(184),
            delivered_segments: bytes.u32(192),
            bytes_sent: bytes.u64(200),
            bytes_retransmitted: bytes.u64(208),
            timeouts: u16::from_ne_bytes(bytes.at(242)),
        })
    }

    /// Payload sent for the first time.
    pub fn bytes_new(&self) -> u64 {
        self.bytes_sent - self.bytes_retransmitted
    }

    /// Payload known to have arrived. What lies behind a hole counts, or else filling the hole
    /// would look like a burst above the line's rate.
    pub fn bytes_delivered(&self) -> u64 {
        let in_order = self.bytes_acked.saturating_sub(1); // The SYN.
        (in_order + u64::from(self.sacked) * u64::from(self.mss)).min(self.bytes_new())
    }
}

impl ModuleInfo {
    pub fn of(socket: &Socket) -> io::Result<Self> {
        let bytes = Fields::<20>::read(socket, TCP_CC_INFO)?;
        Ok(Self {
            alpha: bytes.u32(0),
            cwnd_min: bytes.u32(4),
            cwnd_max: bytes.u32(8),
            window: bytes.u32(12),
            index: u16::from_ne_bytes(bytes.at(16)),
            decreases: bytes.0[18],
            mode: bytes.0[19],
        })
    }
}

struct Fields<const N: usize>([u8; N]);

impl<const N: usize> Fields<N> {
    /// What the kernel doesn't fill stays zero.
    fn read(socket: &Socket, option: libc::c_int) -> io::Result<Self> {
        let mut bytes = [0; N];
        let mut length = N as libc::socklen_t;
        let (fd, buffer) = (socket.as_raw_fd(), bytes.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `length` bytes, which is the size of `bytes`.
        match unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, option, buffer, &mut length) } {
            0 => Ok(Self(bytes)),
            _ => Err(io::Error::last_os_error()),
        }
    }

    fn at<const WIDTH: usize>(&self, offset: usize) -> [u8; WIDTH] {
        std::array::from_fn(|index| self.0[offset + index])
    }

    fn u32(&self, offset: usize) -> u32 {
        u32::from_ne_bytes(self.at(offset))
    }

    fn u64(&self, offset: usize) -> u64 {
        u64::from_ne_bytes(self.at(offset))
    }
}
