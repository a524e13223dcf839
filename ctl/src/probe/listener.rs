//! The far end's socket.

use super::packet::PAGE_BYTES;
use super::responder::{Arrival, Responder};
use anyhow::{anyhow, Context, Result};
use estp_units::Rate;
use nix::errno::Errno;
use nix::libc::{in6_pktinfo, in_pktinfo};
use nix::sys::socket::{
    bind, getsockopt, recvmmsg, sendmsg, setsockopt, socket, sockopt, AddressFamily,
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockFlag, SockType,
    SockaddrStorage,
};
use nix::sys::time::{TimeSpec, TimeVal};
use std::io::{IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, SystemTime};

const BATCH: usize = 128;
const BUFFER_BYTES: usize = 32 << 20;

pub struct Listener {
    socket: OwnedFd,
    responder: Responder,
}

/// What the kernel tells of a datagram.
struct Envelope {
    length: usize,
    from: Option<SocketAddr>,
    time: Option<Duration>,
    overruns: u32,
    /// The address that it was sent to. On a host with several, the answer must come from that one.
    to: Option<ControlMessageOwned>,
}

impl Listener {
    /// Listens on `address`, or on every IPv4 and IPv6 address.
    pub fn bind(address: Option<IpAddr>, port: u16, max_rate: Rate) -> Result<Self> {
        let open_at = |address: IpAddr| open(SocketAddr::new(address, port));
        let socket = match address {
            Some(address) => open_at(address),
            None => match open_at(Ipv6Addr::UNSPECIFIED.into()) {
                Err(Errno::EAFNOSUPPORT) => open_at(Ipv4Addr::UNSPECIFIED.into()),
                other => other,
            },
        };
        let socket = socket.map_err(|errno| match (errno, address) {
            (Errno::EADDRNOTAVAIL, Some(address)) => {
                anyhow!("{address} is not an address of this host: give --bind one that is")
            }
            _ => anyhow!(
                "cannot listen on UDP port {port} ({}): choose another with --port at both ends",
                errno.desc()
            ),
        })?;
        Ok(Self {
            socket,
            responder: Responder::new(max_rate),
        })
    }

    /// Answers probes, and calls `started` for each. With `once`, returns when the first has ended.
    pub fn serve(mut self, once: bool, mut started: impl FnMut(SocketAddr)) -> Result<()> {
        // The kernel stamps each arrival, so it is cheaper to let a few gather: as many as fill an
        // eighth of the buffer at 10 Gbit/s.
        let buffer = getsockopt(&self.socket, sockopt::RcvBuf)?;
        let gathering = Duration::from_nanos(buffer as u64 / 10).min(Duration::from_millis(2));
        // Only padding lies beyond this length.
        let mut datagrams = vec![[0; PAGE_BYTES]; BATCH];
        if once {
            // A prober that is interrupted says no goodbye, and only its silence ends the probe.
            setsockopt(&self.socket, sockopt::ReceiveTimeout, &TimeVal::new(1, 0))?;
        }
        loop {
            let envelopes = self.receive(&mut datagrams)?;
            if once && envelopes.is_empty() && self.responder.peer().is_some() {
                self.responder.expire(now());
                if self.responder.peer().is_none() {
                    return Ok(());
                }
            }
            for (envelope, datagram) in envelopes.iter().zip(&datagrams) {
                let before = self.responder.peer();
                self.answer(envelope, &datagram[..envelope.length]);
                match self.responder.peer() {
                    now if now == before => {}
                    Some(peer) => started(peer),
                    None if once => return Ok(()),
                    None => {}
                }
            }
            if envelopes.len() < BATCH {
                std::thread::sleep(gathering);
            }
        }
    }

    fn receive(&self, datagrams: &mut [[u8; PAGE_BYTES]]) -> Result<Vec<Envelope>> {
        let control = nix::cmsg_space!(TimeSpec, u32, in6_pktinfo, in_pktinfo);
        let mut headers = MultiHeaders::<SockaddrStorage>::preallocate(BATCH, Some(control));
        let mut slices: Vec<_> = datagrams.iter_mut().map(|d| [IoSliceMut::new(d)]).collect();
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE);
        let messages = match recvmmsg(socket, &mut headers, &mut slices, flags, None) {
            Err(Errno::EINTR | Errno::EAGAIN) => return Ok(Vec::new()),
            other => other.context("cannot receive")?,
        };
        let envelopes = messages.map(|message| {
            let mut envelope = Envelope {
                length: message.bytes,
                from: message.address.as_ref().and_then(socket_address),
                time: None,
                overruns: 0,
                to: None,
            };
            for control in message.cmsgs().into_iter().flatten() {
                match control {
                    ControlMessageOwned::ScmTimestampns(time) => envelope.time = Some(time.into()),
                    ControlMessageOwned::RxqOvfl(count) => envelope.overruns = count,
                    other => envelope.to = Some(other),
                }
            }
            envelope
        });
        Ok(envelopes.collect())
    }

    fn answer(&mut self, envelope: &Envelope, datagram: &[u8]) {
        let Some(from) = envelope.from else { return };
        let Some(answer) = self.responder.answer(&Arrival {
            datagram,
            from,
            time: envelope.time.unwrap_or_else(now),
            overruns: envelope.overruns,
        }) else {
            return;
        };
        // With no interface named, the routes choose the way back.
        let (v4, v6);
        let source = match envelope.to {
            Some(ControlMessageOwned::Ipv4PacketInfo(to)) => {
                v4 = in_pktinfo {
                    ipi_ifindex: 0,
                    ..to
                };
                Some(ControlMessage::Ipv4PacketInfo(&v4))
            }
            Some(ControlMessageOwned::Ipv6PacketInfo(to)) => {
                v6 = in6_pktinfo {
                    ipi6_ifindex: 0,
                    ..to
                };
                Some(ControlMessage::Ipv6PacketInfo(&v6))
            }
            _ => None,
        };
        // An answer that can't be sent is a lost one: the prober asks again.
        let _ = sendmsg(
            self.socket.as_raw_fd(),
            &[IoSlice::new(&answer)],
            source.as_slice(),
            MsgFlags::MSG_DONTWAIT,
            Some(&SockaddrStorage::from(from)),
        );
    }
}

/// The time on the clock by which the kernel stamps arrivals.
fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn open(address: SocketAddr) -> nix::Result<OwnedFd> {
    let family = match address {
        SocketAddr::V4(_) => AddressFamily::Inet,
        SocketAddr::V6(_) => AddressFamily::Inet6,
    };
    let socket = socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    if address.is_ipv6() {
        setsockopt(&socket, sockopt::Ipv6V6Only, &false)?;
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    } else {
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
    }
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    setsockopt(&socket, sockopt::RxqOvfl, &1)?;
    setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES)
        .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES))?;
    bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket)
}

fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| v4.into());
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
}
