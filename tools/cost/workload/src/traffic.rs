//! Bulk traffic that is never copied, so that the count is of TCP and not of `memcpy`.

use std::fs::File;
use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use estp_test_tools::options;
use libc::{SOL_SOCKET, SO_RCVLOWAT};
use rustix::buffer::spare_capacity;
use rustix::event::{epoll, Timespec};
use rustix::fs::{memfd_create, sendfile, MemfdFlags};
use rustix::io::Errno;
use rustix::net::{self, sockopt, AddressFamily, RecvFlags, SocketFlags, SocketType};

const CHUNK: usize = 1 << 17;
const EVENTS: usize = 64;

/// Connections that always have data to send.
pub struct Source {
    sockets: Vec<OwnedFd>,
    poller: OwnedFd,
    data: File,
}

impl Source {
    pub fn connect(address: SocketAddr, algorithm: &str, flows: u64) -> Result<Self> {
        let poller = epoll::create(epoll::CreateFlags::empty())?;
        let mut data = File::from(memfd_create("data", MemfdFlags::empty())?);
        data.write_all(&vec![0; CHUNK])?;
        let open = |index| {
            let (family, kind) = (AddressFamily::INET, SocketType::STREAM);
            let socket = net::socket_with(family, kind, SocketFlags::NONBLOCK, None)?;
            sockopt::set_tcp_congestion(&socket, algorithm)
                .with_context(|| format!("the kernel has no {algorithm}"))?;
            // Closing then discards what is queued, which would else run into the next case.
            sockopt::set_socket_linger(&socket, Some(Duration::ZERO))?;
            unless_busy(net::connect(&socket, &address))?;
            let data = epoll::EventData::new_u64(index);
            epoll::add(&poller, &socket, data, epoll::EventFlags::OUT)?;
            Ok(socket)
        };
        let sockets = (0..flows).map(open).collect::<Result<_>>()?;
        Ok(Self {
            sockets,
            poller,
            data,
        })
    }

    pub fn send_for(&self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        let mut events = Vec::with_capacity(EVENTS);
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            let left = Timespec::try_from(left)?;
            epoll::wait(&self.poller, spare_capacity(&mut events), Some(&left))?;
            for event in events.drain(..) {
                let socket = &self.sockets[event.data.u64() as usize];
                unless_busy(sendfile(socket, &self.data, Some(&mut 0), CHUNK))?;
            }
        }
        Ok(())
    }
}

fn unless_busy<T>(result: rustix::io::Result<T>) -> Result<()> {
    match result {
        Ok(_) | Err(Errno::AGAIN | Errno::INPROGRESS) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Accepts connections and discards their data, for ever. It looks at each ten times a second,
/// since waking for each packet would cost more than all that is to be measured.
pub fn sink(address: SocketAddr) -> Result<()> {
    let listener = TcpListener::bind(address)?;
    net::listen(&listener, 4096)?;
    // Linux delays the ACKs of a connection that has more than this unread.
    options::set(&listener, SOL_SOCKET, SO_RCVLOWAT, 1 << 27)?;
    listener.set_nonblocking(true)?;
    let mut streams: Vec<TcpStream> = Vec::new();
    // The kernel writes nothing here, so it takes no memory.
    let mut nowhere = vec![0; 1 << 28];
    loop {
        streams.extend(listener.incoming().map_while(Result::ok));
        streams.retain(|stream| {
            let flags = RecvFlags::TRUNC | RecvFlags::DONTWAIT;
            let result = net::recv(stream, &mut nowhere[..], flags);
            matches!(result, Ok((_, 1..)) | Err(Errno::AGAIN))
        });
        std::thread::sleep(Duration::from_millis(100));
    }
}
