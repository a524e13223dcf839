//! A UDP stream with both of its sockets. Each datagram carries the time when it was sent.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use anyhow::Result;
use estp_units::Span;
use nix::errno::Errno;
use nix::sys::socket::sockopt::{RcvBufForce, ReceiveTimestampns, SndBufForce};
use nix::sys::socket::{recvmmsg, setsockopt, ControlMessageOwned, MsgFlags, MultiHeaders};
use nix::sys::time::{TimeSpec, TimeValLike};

use super::network::Network;
use crate::analysis::stats::percentile;
use crate::plan::{Plan, UdpStream};
use crate::random::Random;
use crate::results::{self, Window};

/// So many are read with one system call.
const BATCH: usize = 64;
const SOCKET_BUFFER: usize = 64 << 20;

pub struct UdpSockets<'a> {
    stream: &'a UdpStream,
    source: UdpSocket,
    sink: UdpSocket,
    random: Random,
    datagram: Vec<u8>,
    due: Span,
    warmup: Span,
    /// The run's beginning, on the clock of the receiver's time stamps.
    origin: i64,
    unread: usize,
    /// These two leave the warm-up out.
    sent: u64,
    delays_s: Vec<f64>,
}

impl<'a> UdpSockets<'a> {
    pub fn open(plan: &'a Plan, index: usize, network: &Network, origin: i64) -> Result<Self> {
        let (stream, exit) = (&plan.udp[index], network.udp_exit(plan, index));
        let sink = network.receiver().within(|| Ok(UdpSocket::bind(exit)?))?;
        setsockopt(&sink, RcvBufForce, &SOCKET_BUFFER)?;
        setsockopt(&sink, ReceiveTimestampns, &true)?;
        let host = network.sender(plan.senders().len());
        let source = host.within(|| Ok(UdpSocket::bind("0.0.0.0:0")?))?;
        setsockopt(&source, SndBufForce, &SOCKET_BUFFER)?;
        source.connect(exit)?;
        Ok(Self {
            stream,
            source,
            sink,
            random: Random::new(plan.seed).fork(u64::MAX).fork(index as u64),
            datagram: vec![0; stream.payload as usize],
            due: stream.start,
            warmup: plan.warmup,
            origin,
            unread: 0,
            sent: 0,
            delays_s: Vec::new(),
        })
    }

    /// Sends one datagram, and tells when the next is due.
    pub fn send(&mut self, now: Span) -> Result<Option<Span>> {
        self.datagram[..8].copy_from_slice(&now.nanos().to_ne_bytes());
        self.source.send(&self.datagram)?;
        self.sent += u64::from(now >= self.warmup);
        self.unread += 1;
        if self.unread == BATCH {
            self.receive()?;
        }
        self.due = self.stream.arrivals.after(self.due, &mut self.random);
        Ok(Some(self.due).filter(|due| *due < self.stream.stop))
    }

    /// Call it once the line's queues are empty.
    pub fn result(mut self, end: Span) -> Result<results::StoredUdpStream> {
        self.receive()?;
        let from = self.stream.start.max(self.warmup);
        Ok(results::StoredUdpStream {
            name: self.stream.name.clone(),
            active: Window {
                from_s: from.secs(),
                to_s: self.stream.stop.min(end).max(from).secs(),
            },
            payload_bytes: self.stream.payload,
            sent: self.sent,
            received: self.delays_s.len() as u64,
            queueing_p99_s: percentile(&mut self.delays_s, 99),
        })
    }

    fn receive(&mut self) -> Result<()> {
        self.unread = 0;
        loop {
            let mut heads = [[0; 8]; BATCH];
            let mut slices = Vec::from_iter(heads.iter_mut().map(|it| [IoSliceMut::new(it)]));
            let mut headers =
                MultiHeaders::<()>::preallocate(BATCH, Some(nix::cmsg_space!(TimeSpec)));
            let (fd, flags) = (self.sink.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
            let mut arrivals = Vec::new();
            match recvmmsg(fd, &mut headers, &mut slices, flags, None) {
                Err(Errno::EAGAIN) => return Ok(()),
                messages => {
                    for message in messages? {
                        arrivals.extend(message.cmsgs()?.find_map(|it| match it {
                            ControlMessageOwned::ScmTimestampns(at) => Some(at.num_nanoseconds()),
                            _ => None,
                        }));
                    }
                }
            }
            for (head, arrival) in heads.iter().zip(arrivals) {
                let sent = u64::from_ne_bytes(*head);
                // The ACKs carry the whole round trip, so what is left of the delay is queueing.
                let delay = (arrival - self.origin - sent as i64).max(0);
                (self.delays_s).extend((sent >= self.warmup.nanos()).then_some(delay as f64 / 1e9));
            }
        }
    }
}
