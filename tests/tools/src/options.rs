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
pub fn set(socket: &impl AsRawFd, level: c_int, name: c_int, value: u32) -> io::Result<()> {
    let (pointer, length) = ((&raw const value).cast(), size_of::<u32>() as _);
    // SAFETY: the kernel reads `length` bytes, which is the size of `value`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, length) })
}

/// Reads a TCP option, and how many bytes of it the kernel filled. The rest is zero.
///
/// # Safety
///
/// Any bytes must be a valid `T`.
pub unsafe fn get<T>(socket: &Socket, name: c_int) -> io::Result<(T, usize)> {
    // SAFETY: zeros are a valid `T`.
    let mut value: T = unsafe { std::mem::zeroed() };
    let mut length = size_of::<T>() as libc::socklen_t;
    let (fd, pointer) = (socket.as_raw_fd(), (&raw mut value).cast());
    // SAFETY: the kernel writes at most `length` bytes, which is the size of `value`.
    checked(unsafe { libc::getsockopt(fd, libc::SOL_TCP, name, pointer, &mut length) })?;
    Ok((value, length as usize))
}

/// Whether the congestion control has anything to show in `TCP_CC_INFO`.
pub fn has_info(socket: &Socket) -> io::Result<bool> {
    // SAFETY: any bytes are an array of bytes.
    Ok(unsafe { get::<[u8; 64]>(socket, libc::TCP_CC_INFO) }?.1 > 0)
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
