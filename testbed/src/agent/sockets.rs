//! A source and a sink that copy nothing and wake seldom, since system calls are what a guest's
//! wall time goes to.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result};
use estp_units::{Rate, Size};
use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::RcvBufForce;
use nix::{setsockopt_impl, sockopt_impl};
use rustix::fs::{memfd_create, sendfile, MemfdFlags};
use socket2::{Domain, Socket, Type};

const LONGEST_CALL: usize = 1 << 30;

sockopt_impl!(
    NotSentLowWater,
    SetOnly,
    libc::IPPROTO_TCP,
    libc::TCP_NOTSENT_LOWAT,
    usize
);
sockopt_impl!(
    ReceiveLowWater,
    SetOnly,
    libc::SOL_SOCKET,
    libc::SO_RCVLOWAT,
    usize
);

sockopt_impl!(
    MaxPacingRate,
    SetOnly,
    libc::SOL_SOCKET,
    libc::SO_MAX_PACING_RATE,
    usize
);

/// A sparse file, which `sendfile` reads as the kernel's one zero page.
pub struct Zeros(File);

impl Zeros {
    pub fn new() -> Result<Self> {
        let file = File::from(memfd_create("zeros", MemfdFlags::CLOEXEC)?);
        file.set_len(LONGEST_CALL as u64)?;
        Ok(Self(file))
    }

    /// Returns how much of `bytes` the socket took.
    pub fn send(&self, socket: &Socket, bytes: u64) -> io::Result<u64> {
        let count = bytes.min(LONGEST_CALL as u64) as usize;
        or_nothing(sendfile(socket, &self.0, Some(&mut 0), count).map_err(io::Error::from))
    }
}

/// Readies a socket to send. It asks for more data when less than half of `unsent` is left.
pub fn make_source(socket: &Socket, algorithm: &str, unsent: u64) -> Result<()> {
    (socket.set_tcp_congestion(algorithm.as_bytes()))
        .with_context(|| format!("the guest's kernel has no algorithm {algorithm}"))?;
    socket.set_nodelay(true)?;
    // Closing is to end the flow at once, not to send what is still in the buffer.
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(setsockopt(socket, NotSentLowWater, &(unsent as usize))?)
}

pub fn limit_rate(socket: &Socket, rate: Rate) -> Result<()> {
    let bytes = (rate.bytes_per_sec() as usize).min(i32::MAX as usize);
    Ok(setsockopt(socket, MaxPacingRate, &bytes)?)
}

/// Starts to connect, once `prepare` has set the socket's options.
pub fn connect(to: SocketAddr, prepare: impl FnOnce(&Socket) -> Result<()>) -> Result<Socket> {
    let socket = Socket::new(Domain::for_address(to), Type::STREAM.nonblocking(), None)?;
    prepare(&socket)?;
    match socket.connect(&to.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error.into()),
        _ => Ok(socket),
    }
}

pub fn listen(at: SocketAddr, receive_buffer: Option<Size>) -> Result<Socket> {
    let socket = Socket::new(Domain::for_address(at), Type::STREAM.nonblocking(), None)?;
    if let Some(size) = receive_buffer {
        setsockopt(&socket, RcvBufForce, &(size.bytes() as usize))?;
    }
    socket.bind(&at.into())?;
    socket.listen(65_535)?;
    Ok(socket)
}

pub struct Sink {
    pub socket: Socket,
    /// Of a transfer by size, or of the request that is coming.
    missing: Option<u64>,
    /// How much waits before the sink wakes.
    batch: u64,
    /// The size of a request, if that is what comes.
    request: Option<u64>,
}

impl Sink {
    /// Greets the sender with one byte. That tells it that the whole path is up, through any
    /// proxies, and lifts the 64 kB limit that a handshake puts on the first window.
    pub fn new(socket: Socket, size: Option<Size>, request: Option<Size>) -> Result<Self> {
        socket.set_linger(Some(Duration::ZERO))?;
        socket.set_nodelay(true)?;
        socket.send(&[0])?;
        let mut sink = Self {
            socket,
            missing: size.or(request).map(Size::bytes),
            request: request.map(Size::bytes),
            batch: u64::MAX,
        };
        sink.choose_batch()?;
        Ok(sink)
    }

    /// Leaves the draining to a thread that stays in one system call for a gigabyte at a time.
    pub fn drain_in_background(&self) -> Result<()> {
        let socket = self.socket.try_clone()?;
        let drain =
            move || while discard(&socket, libc::MSG_WAITALL).is_ok_and(|count| count > 0) {};
        std::thread::Builder::new()
            .stack_size(64 << 10)
            .spawn(drain)?;
        Ok(())
    }

    /// Discards what has come, answers each whole request with a byte, and tells whether that completed the transfer.
    pub fn drain(&mut self) -> io::Result<bool> {
        let count = take_bytes(&self.socket)?;
        if let (Some(size), Some(missing)) = (self.request, self.missing) {
            let since_answer = size - missing + count;
            if since_answer >= size {
                let answers = vec![0; (since_answer / size) as usize];
                self.socket.send_with_flags(&answers, libc::MSG_NOSIGNAL)?;
            }
            self.missing = Some(size - since_answer % size);
            self.choose_batch()?;
            return Ok(false);
        }
        self.missing = self.missing.map(|missing| missing.saturating_sub(count));
        if self.missing.is_some_and(|missing| missing < self.batch) {
            self.choose_batch()?;
        }
        Ok(count > 0 && self.missing == Some(0))
    }

    /// What waits unread is missing from the window, so it is a small part of the buffer.
    fn choose_batch(&mut self) -> io::Result<()> {
        let fitting = (self.socket.recv_buffer_size()? as u64 / 16).min(4 << 20);
        let batch = fitting.min(self.missing.unwrap_or(u64::MAX)).max(1);
        if batch != self.batch {
            self.batch = batch;
            setsockopt(&self.socket, ReceiveLowWater, &(batch as usize))?;
        }
        Ok(())
    }
}

impl Drop for Sink {
    /// Ends the thread, if there is one. It fails only if the connection is gone already.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Read);
    }
}

/// Discards what has come, and tells how much it was.
pub fn take_bytes(socket: &Socket) -> io::Result<u64> {
    or_nothing(discard(socket, libc::MSG_DONTWAIT))
}

fn discard(socket: &Socket, flags: libc::c_int) -> io::Result<usize> {
    let (fd, flags) = (socket.as_raw_fd(), flags | libc::MSG_TRUNC);
    // SAFETY: no memory is written: MSG_TRUNC makes TCP discard, and a null buffer could only fault.
    let count = unsafe { libc::recv(fd, std::ptr::null_mut(), LONGEST_CALL, flags) };
    usize::try_from(count).map_err(|_| io::Error::last_os_error())
}

fn or_nothing(outcome: io::Result<usize>) -> io::Result<u64> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        outcome => outcome.map(|count| count as u64),
    }
}
