//! The socket options that `socket2` lacks.

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::Socket;

/// The result of a system call that returns -1 on failure.
pub fn checked(result: impl Into<i64>) -> io::Result<()> {
    match result.into() {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Sets an option whose value is a number.
pub fn set(socket: &Socket, level: c_int, name: c_int, value: u32) -> io::Result<()> {
    let (pointer, length) = ((&raw const value).cast(), size_of::<u32>() as _);
    // SAFETY: the kernel reads `length` bytes, which is the size of `value`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) })
}

/// Whether the congestion control has anything to show in `TCP_CC_INFO`.
pub fn has_info(socket: &Socket) -> io::Result<bool> {
    let mut info = [0_u8; 64];
    let mut length = info.len() as libc::socklen_t;
    let (fd, pointer) = (socket.as_raw_fd(), info.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes, which is the size of `info`.
    checked(unsafe {
        libc::getsockopt(fd, libc::SOL_TCP, libc::TCP_CC_INFO, pointer, &mut length)
    })?;
    Ok(length > 0)
}

/// Chooses the sequence number of the SYN, as a program that restores a checkpoint does.
pub fn set_first_sequence(socket: &Socket, sequence: u32) -> io::Result<()> {
    const SEND_QUEUE: u32 = 2;
    set(socket, libc::SOL_TCP, libc::TCP_REPAIR, 1)?;
    set(socket, libc::SOL_TCP, libc::TCP_REPAIR_QUEUE, SEND_QUEUE)?;
    set(socket, libc::SOL_TCP, libc::TCP_QUEUE_SEQ, sequence)?;
    set(socket, libc::SOL_TCP, libc::TCP_REPAIR, 0)
}

/// Aborts the connection, and leaves the socket ready for another.
pub fn disconnect(socket: &Socket) -> io::Result<()> {
    let nowhere = libc::sockaddr {
        sa_family: libc::AF_UNSPEC as _,
        sa_data: [0; 14],
    };
    // SAFETY: the kernel reads one `sockaddr`.
    checked(unsafe { libc::connect(socket.as_raw_fd(), &nowhere, size_of_val(&nowhere) as _) })
}
