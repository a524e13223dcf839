//! The near end's socket: agrees with the listener, sends trains, and fetches their fate.

use super::pacer::Pacer;
use super::packet::{Body, Packet, MAX_STRIDE, MAX_TRAIN, PAGE_BYTES, PAGE_GROUPS};
use super::search::{Line, Plan};
use super::train::{Sent, Train};
use super::TIME_LIMIT;
use anyhow::{bail, ensure, Context, Result};
use estp_units::Rate;
use nix::libc::{EINTR, EMSGSIZE, ENOBUFS};
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The IP packet sizes to try in turn, for paths that drop large packets without a word.
const SIZES: [usize; 7] = [1500, 1500, 1500, 1500, 1400, 1280, 1280];
const HANDSHAKE_WAIT: Duration = Duration::from_millis(700);
/// Time for reordered packets to arrive before the listener is asked for them.
const SETTLE: Duration = Duration::from_millis(20);
/// About how many packets of a train have their arrival time fetched.
const TIMED_PACKETS: usize = 240;

pub struct Client {
    socket: UdpSocket,
    pub peer: SocketAddr,
    pacer: Pacer,
    pub started: Instant,
    cookie: u64,
    train: u16,
    overruns: u32,
    overhead: usize,
    packet_bytes: usize,
    /// The rate that both ends agreed not to pass.
    pub max_rate: Rate,
    pub rtt: Duration,
    /// Frame bytes sent in trains.
    pub sent_bytes: u64,
}

impl Client {
    /// Returns once the listener has agreed. Until then only a few single packets are sent.
    pub fn connect(peer: SocketAddr, max_rate: Rate, overhead: usize) -> Result<Self> {
        let socket = open(peer).with_context(|| format!("cannot reach {}", peer.ip()))?;
        let mut client = Self {
            socket,
            peer,
            pacer: Pacer::new(),
            started: Instant::now(),
            cookie: 0,
            train: 0,
            overruns: 0,
            overhead,
            packet_bytes: 0,
            max_rate,
            rtt: Duration::ZERO,
            sent_bytes: 0,
        };
        let port = peer.port();
        client.greet().with_context(|| {
            format!(
                "no listener at {peer}: run `estpctl probe --listen` there, \
                 and let UDP port {port} through its firewall"
            )
        })?;
        client.ask_leave()?;
        Ok(client)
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

    /// The agreed rate in frame bytes a second, less what a port of just that speed spends on
    /// preamble, gap and a VLAN tag, so that no queue builds at one.
    pub fn max_frame_rate(&self) -> f64 {
        let on_wire = self.packet_bytes + self.overhead.max(42);
        self.max_rate.bytes_per_sec() * self.frame_bytes() as f64 / on_wire as f64
    }

    fn time_left(&self) -> Duration {
        TIME_LIMIT.saturating_sub(self.started.elapsed())
    }

    fn header_bytes(&self) -> usize {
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

    fn send(&self, body: Body, length: usize) -> io::Result<()> {
        let cookie = self.cookie;
        match self.socket.send(&Packet { cookie, body }.encode(length)) {
            Err(error) if !is_passing(&error) => Err(error),
            _ => Ok(()),
        }
    }

    fn receive(&self, deadline: Instant) -> io::Result<Option<Packet>> {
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

    fn emit(&mut self, plan: &Plan) -> io::Result<Vec<Sent>> {
        let length = plan
            .frame
            .saturating_sub(self.overhead + self.header_bytes());
        let rate = plan.rate.min(self.max_frame_rate());
        let gap = Duration::from_secs_f64(plan.frame as f64 / rate);
        let count = plan.count.min(MAX_TRAIN as usize);
        // A host that can't keep up sends fewer packets, not for longer.
        let end = Instant::now() + gap.mul_f64(count as f64 * 1.1) + 5 * SETTLE;
        let end = end.min(self.started + TIME_LIMIT);
        let mut packets = Vec::with_capacity(count);
        self.pacer.restart();
        for index in 0..count as u32 {
            let now = self.pacer.wait(gap);
            if now > end {
                break;
            }
            let train = self.train;
            self.send(Body::Data { train, index }, length)?;
            packets.push(Sent {
                at: (now - self.started).as_secs_f64(),
                arrived: false,
                arrived_at: None,
            });
        }
        self.sent_bytes += (packets.len() * plan.frame) as u64;
        Ok(packets)
    }

    /// Fills in what became of `packets`, which were sent at `rate`.
    fn fetch(&mut self, packets: &mut [Sent], rate: f64) -> Result<()> {
        let stride = packets.len().div_ceil(TIMED_PACKETS);
        let stride = stride.clamp(1, MAX_STRIDE.into());
        let mut missing: BTreeSet<_> = (0..packets.len()).step_by(stride * PAGE_GROUPS).collect();
        // The requests cross the same policer, which the train has just emptied.
        let mut gap = Duration::from_secs_f64(8.0 * PAGE_BYTES as f64 / rate).max(SETTLE / 50);
        while !missing.is_empty() {
            ensure!(
                self.started.elapsed() < TIME_LIMIT,
                "the listener stopped answering: check that it still runs, and the line is up"
            );
            for &first in &missing {
                let request = Body::Fetch {
                    train: self.train,
                    stride: stride as u8,
                    first: first as u32,
                };
                self.send(request, PAGE_BYTES)?;
                sleep(gap.min(self.time_left()));
            }
            let deadline = Instant::now() + self.rtt.mul_f64(1.2) + 2 * SETTLE;
            while !missing.is_empty() {
                let Some(packet) = self.receive(deadline)? else {
                    break;
                };
                self.record(packet, stride, packets, &mut missing);
            }
            gap = (2 * gap).min(5 * SETTLE);
        }
        Ok(())
    }

    fn record(
        &mut self,
        packet: Packet,
        stride: usize,
        packets: &mut [Sent],
        missing: &mut BTreeSet<usize>,
    ) {
        let Body::Page {
            train,
            first,
            overruns,
            groups,
        } = packet.body
        else {
            return;
        };
        let first = first as usize;
        if (packet.cookie, train) != (self.cookie, self.train) || !missing.remove(&first) {
            return;
        }
        self.overruns = self.overruns.max(overruns);
        for (group, packets) in groups.iter().zip(packets[first..].chunks_mut(stride)) {
            for (bit, packet) in packets.iter_mut().enumerate() {
                packet.arrived = group.arrived >> bit & 1 == 1;
            }
            if let Some(lowest) = packets.iter_mut().find(|packet| packet.arrived) {
                lowest.arrived_at = Some(group.nanos as f64 / 1e9);
            }
        }
    }
}

impl Line for Client {
    fn frame_bytes(&self) -> usize {
        self.packet_bytes + self.overhead
    }

    fn seconds_left(&self) -> f64 {
        // Keep enough in hand to fetch the last train.
        self.time_left().as_secs_f64() - 1.5 - 3.0 * self.rtt.as_secs_f64()
    }

    fn rest(&mut self, seconds: f64) {
        sleep(Duration::from_secs_f64(seconds).min(self.time_left()));
    }

    fn run(&mut self, plan: &Plan) -> Result<Train> {
        self.train += 1;
        let overruns_before = self.overruns;
        let gone = "the listener went away: check that it still runs";
        let mut packets = self.emit(plan).context(gone)?;
        sleep(SETTLE);
        self.fetch(&mut packets, plan.rate).map_err(|error| {
            if error.is::<io::Error>() {
                error.context(gone)
            } else {
                error
            }
        })?;
        // The listener's own drops would pass for a policer's.
        let overruns = self.overruns - overruns_before;
        ensure!(
            overruns as usize <= packets.len() / 200,
            "the listener could not keep up with {:.0}: run it as root, or raise \
             net.core.rmem_max there, or lower --max-rate",
            Rate::from_bps((plan.rate * 8.0) as u64)
        );
        Ok(Train::new(plan.frame, packets))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // Should every one be lost, the listener frees itself a little later.
        for _ in 0..3 {
            if self.rtt.is_zero() || self.send(Body::Bye, 0).is_err() {
                return;
            }
            sleep(SETTLE / 4);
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
