//! The near end's socket, and its agreement with the listener.

use super::packet::{Body, Packet, PAGE_BYTES};
use super::TIME_LIMIT;
use anyhow::{bail, Context, Result};
use estp_units::Rate;
use nix::libc::{EINTR, EMSGSIZE, ENOBUFS};
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The IP packet sizes to try in turn, for paths that drop large packets without a word.
const SIZES: [usize; 7] = [1500, 1500, 1500, 1500, 1400, 1280, 1280];
const HANDSHAKE_WAIT: Duration = Duration::from_millis(700);
const BYE_GAP: Duration = Duration::from_millis(5);

pub struct Channel {
    socket: UdpSocket,
    is_agreed: bool,
    pub peer: SocketAddr,
    pub cookie: u64,
    /// The largest IP packet that gets through.
    pub packet_bytes: usize,
    /// The rate that both ends agreed not to pass.
    pub max_rate: Rate,
    pub rtt: Duration,
}

impl Channel {
    /// Returns once the listener has agreed. Until then only a few single packets are sent.
    pub fn connect(peer: SocketAddr, max_rate: Rate) -> Result<Self> {
        let mut channel = Self {
            socket: open(peer).with_context(|| format!("cannot reach {}", peer.ip()))?,
            is_agreed: false,
            peer,
            cookie: 0,
            packet_bytes: 0,
            max_rate,
            rtt: Duration::ZERO,
        };
        let port = peer.port();
        channel.greet().with_context(|| {
            format!(
                "no listener at {peer}: run `estpctl probe --listen` there, \
                 and let UDP port {port} through its firewall"
            )
        })?;
        channel.ask_leave()?;
        Ok(channel)
    }

    /// Gets a cookie, and finds how large a packet gets through.
    fn greet(&mut self) -> Result<()> {
        for size in SIZES {
            self.packet_bytes = size.min(self.path_mtu()?);
            self.send(Body::Hello, self.packet_bytes - self.header_bytes())?;
            let deadline = Instant::now() + HANDSHAKE_WAIT;
            while let Some(packet) = self.receive(deadline)? {
                if packet.body == Body::Cookie {
                    self.cookie = packet.cookie;
                    return Ok(());
                }
            }
        }
        bail!("no answer")
    }

    fn ask_leave(&mut self) -> Result<()> {
        for _ in SIZES {
            let asked = Instant::now();
            self.send(Body::Start(self.max_rate), 0)?;
            while let Some(packet) = self.receive(asked + 2 * HANDSHAKE_WAIT)? {
                match packet.body {
                    _ if packet.cookie != self.cookie => {}
                    Body::Agreed(rate) => {
                        self.is_agreed = true;
                        self.max_rate = self.max_rate.min(rate);
                        self.rtt = asked.elapsed();
                        return Ok(());
                    }
                    Body::Busy => bail!(
                        "the listener is busy with another probe: try again in {} s",
                        TIME_LIMIT.as_secs()
                    ),
                    _ => {}
                }
            }
        }
        bail!("the listener stopped answering: check that it still runs")
    }

    /// Those of IP and UDP.
    pub fn header_bytes(&self) -> usize {
        if self.peer.is_ipv4() {
            20 + 8
        } else {
            40 + 8
        }
    }

    fn path_mtu(&self) -> Result<usize> {
        // The kernel answers this IPv4 option for an IPv6 socket too.
        Ok(getsockopt(&self.socket, sockopt::IpMtu)? as usize)
    }

    pub fn send(&self, body: Body, length: usize) -> io::Result<()> {
        let cookie = self.cookie;
        match self.socket.send(&Packet { cookie, body }.encode(length)) {
            Err(error) if !is_passing(&error) => Err(error),
            _ => Ok(()),
        }
    }

    pub fn receive(&self, deadline: Instant) -> io::Result<Option<Packet>> {
        let mut datagram = [0; PAGE_BYTES];
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Ok(None);
            }
            self.socket.set_read_timeout(Some(left))?;
            match self.socket.recv(&mut datagram) {
                Ok(length) => match Packet::decode(&datagram[..length]) {
                    None => {}
                    packet => return Ok(packet),
                },
                Err(error) if is_passing(&error) => {}
                Err(error) => return Err(error),
            }
        }
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        // Should every one be lost, the listener frees itself a little later.
        for _ in 0..3 {
            if !self.is_agreed || self.send(Body::Bye, 0).is_err() {
                return;
            }
            sleep(BYE_GAP);
        }
    }
}

/// Whether the error is no worse than a lost packet.
fn is_passing(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock
        || matches!(error.raw_os_error(), Some(EINTR | EMSGSIZE | ENOBUFS))
}

fn open(peer: SocketAddr) -> io::Result<UdpSocket> {
    let socket = match peer {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
    }?;
    socket.connect(peer)?;
    socket.set_write_timeout(Some(Duration::from_secs(1)))?;
    // Room for the pages that come in while requests are still going out.
    setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
    Ok(socket)
}
