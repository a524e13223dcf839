//! What the kernel tells of a connection: `TcpInfo::of(&socket)` and `CcInfo::of(&socket)`.

#![warn(missing_docs)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};

/// The kernel's `struct tcp_info`.
pub type TcpInfo = libc::tcp_info;

/// The `TCP_CC_INFO` of the module's algorithms. Windows are in segments.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CcInfo {
    /// The segments delivered between the last two decreases.
    pub alpha: u32,
    /// CIR·RTT.
    pub cwnd_min: u32,
    /// EIR·RTT.
    pub cwnd_max: u32,
    /// A paced algorithm's window now; an ACK-clocked one's just before the latest decrease.
    pub window: u32,
    /// The row of the table that the latest decrease took.
    pub index: u16,
    /// The number of decreases, modulo 256.
    pub decreases: u8,
    /// Where the window stands in its contract, as `estp_law::info::Mode` numbers it.
    pub mode: u8,
}

/// A structure that the kernel fills. What an older kernel leaves out reads as zero.
///
/// # Safety
///
/// Any bytes must make a valid value of the type.
pub unsafe trait SocketInfo: Sized {
    /// The TCP socket option that returns it.
    const OPTION: libc::c_int;

    /// From the value of a `sock_diag` attribute.
    fn from_bytes(bytes: &[u8]) -> Self {
        let mut whole = bytes.to_vec();
        whole.resize(size_of::<Self>(), 0);
        // SAFETY: `whole` has the size of `Self`, for which any bytes are valid.
        unsafe { whole.as_ptr().cast::<Self>().read_unaligned() }
    }

    /// Asks `socket`.
    fn of(socket: &impl AsFd) -> io::Result<Self> {
        let mut bytes = vec![0_u8; size_of::<Self>()];
        let mut length = bytes.len() as libc::socklen_t;
        let (fd, buffer) = (socket.as_fd().as_raw_fd(), bytes.as_mut_ptr().cast());
        // SAFETY: The kernel writes at most `length` bytes, which `bytes` has.
        match unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, Self::OPTION, buffer, &mut length) }
        {
            0 => Ok(Self::from_bytes(&bytes)),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

// SAFETY: It holds only integers.
unsafe impl SocketInfo for TcpInfo {
    const OPTION: libc::c_int = libc::TCP_INFO;
}

// SAFETY: It holds only integers.
unsafe impl SocketInfo for CcInfo {
    const OPTION: libc::c_int = libc::TCP_CC_INFO;
}

#[cfg(test)]
mod tests {
    use super::*;
    use estp_law::info::{Info, Mode};
    use estp_law::units::Segments;
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};

    #[test]
    fn counts_what_a_socket_received() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut sender = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut receiver, _) = listener.accept().unwrap();
        sender.write_all(&[0; 777]).unwrap();
        receiver.read_exact(&mut [0; 777]).unwrap();
        assert_eq!(TcpInfo::of(&receiver).unwrap().tcpi_bytes_received, 777);
    }

    #[test]
    fn reads_what_the_module_writes() {
        let mut written = Info::default();
        written.last.record(Segments(900), 7);
        (written.window, written.mode) = (Segments(40), Mode::Ceiling);
        let bytes = written.to_words().map(u32::to_ne_bytes).concat();
        let read = CcInfo::from_bytes(&bytes);
        assert_eq!((read.alpha, read.window, read.index), (900, 40, 7));
        assert_eq!((read.decreases, read.mode), (1, 3));
        assert_eq!(CcInfo::from_bytes(&bytes[..4]).window, 0);
    }
}
