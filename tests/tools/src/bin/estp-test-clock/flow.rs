//! Connections over the line, and what they carry in a span of time.

use std::io::Write;
use std::mem::MaybeUninit;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use estp_tcp_info::{SocketInfo, TcpInfo};
use estp_test_tools::command::run;
use estp_test_tools::ends::{Peer, PATIENCE};
use estp_test_tools::options;
use socket2::{Domain, Socket, Type};

/// The payload of a full segment, and all else that the policer counts of it.
const MSS: f64 = 1448.0;
const FRAMING: f64 = 70.0;

/// System calls are what costs real time in virtual time, so both ends move this much at once.
pub static ZEROS: [u8; 1 << 18] = [0; 1 << 18];

pub fn sleep(seconds: f64) {
    thread::sleep(Duration::from_secs_f64(seconds));
}

pub struct Line {
    pub peer: Peer,
    /// Its rate, in Mbit/s of frames.
    pub mbit: f64,
    listener: Socket,
}

impl Line {
    pub fn new(peer: Peer, mbit: f64) -> Result<Self> {
        let listener = peer.socket_there()?;
        listener.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)).into())?;
        listener.listen(16)?;
        listener.set_read_timeout(Some(PATIENCE))?;
        Ok(Self {
            peer,
            mbit,
            listener,
        })
    }

    /// The most goodput that it can carry, in Mbit/s.
    pub fn limit(&self) -> f64 {
        self.mbit * MSS / (MSS + FRAMING)
    }

    /// A new connection that runs `estp`.
    pub fn open(&self) -> Result<Flow> {
        self.connect(socket_with("estp")?, self.peer.address)
    }

    pub fn connect(&self, sender: Socket, address: IpAddr) -> Result<Flow> {
        let port = self.listener.local_addr()?.as_socket().context("no port")?;
        sender.connect(&SocketAddr::new(address, port.port()).into())?;
        let (receiver, _) = self.listener.accept()?;
        receiver.set_read_timeout(None)?;
        Flow::new(sender, receiver)
    }

    /// `count` connections that send without end.
    pub fn bulk(&self, count: usize) -> Result<Vec<Flow>> {
        (0..count).map(|_| self.open()?.endless()).collect()
    }

    /// The policer falls to half the rate.
    pub fn halve_policer(&self) -> Result<()> {
        run("tc -n router filter delete dev lan ingress")?;
        run(&format!(
            "tc -n router filter add dev lan ingress matchall action police rate {}mbit \
             burst 64000 overhead 18 mtu 65535 conform-exceed drop/ok",
            self.mbit / 2.0
        ))?;
        Ok(())
    }
}

pub fn socket_with(algorithm: &str) -> Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_tcp_congestion(algorithm.as_bytes())?;
    Ok(socket)
}

pub struct Flow {
    pub sender: Socket,
    pub receiver: Socket,
}

impl Flow {
    pub fn new(sender: Socket, receiver: Socket) -> Result<Self> {
        // Closing is to let go of the module at once.
        for socket in [&sender, &receiver] {
            socket.set_linger(Some(Duration::ZERO))?;
        }
        Ok(Self { sender, receiver })
    }

    /// Has a thread write without end, and another read.
    pub fn endless(self) -> Result<Self> {
        keep_writing(&self.sender)?;
        keep_reading(&self.receiver)?;
        Ok(self)
    }

    /// Queues `bytes` at once, which needs no thread. The receiver's buffer holds a megabyte.
    pub fn load(&self, bytes: usize) -> Result<()> {
        options::set(
            &self.sender,
            libc::SOL_SOCKET,
            libc::SO_SNDBUFFORCE,
            1 << 30,
        )?;
        Ok((&self.sender).write_all(&vec![0; bytes])?)
    }

    /// The receiver ignores this share of the segments, chosen at random.
    pub fn drop_at_the_receiver(&self, share: f64) -> Result<()> {
        use libc::{BPF_ABS, BPF_JGT, BPF_JMP, BPF_LD, BPF_RET, SKF_AD_OFF, SKF_AD_RANDOM};
        let step = |code: u32, jt, k| libc::sock_filter {
            code: code as u16,
            jt,
            jf: 0,
            k,
        };
        Ok(self.receiver.attach_filter(&[
            step(BPF_LD | BPF_ABS, 0, (SKF_AD_OFF + SKF_AD_RANDOM) as u32),
            step(BPF_JMP | BPF_JGT, 1, (share * f64::from(u32::MAX)) as u32),
            step(BPF_RET, 0, 0),
            step(BPF_RET, 0, u32::MAX),
        ])?)
    }

    fn totals(&self) -> Result<Carried> {
        let (here, there) = (TcpInfo::of(&self.sender)?, TcpInfo::of(&self.receiver)?);
        Ok(Carried {
            goodput: there.tcpi_bytes_received as f64,
            frames: here.tcpi_bytes_sent as f64 + FRAMING * f64::from(here.tcpi_segs_out),
            resent: here.tcpi_bytes_retrans as f64,
        })
    }
}

/// The thread ends with the connection, or with the process.
pub fn keep_writing(socket: &Socket) -> Result<()> {
    let mut socket = socket.try_clone()?;
    thread::spawn(move || while socket.write_all(&ZEROS).is_ok() {});
    Ok(())
}

/// As [`keep_writing`].
pub fn keep_reading(socket: &Socket) -> Result<()> {
    let socket = socket.try_clone()?;
    thread::spawn(move || {
        let mut buffer = vec![MaybeUninit::uninit(); ZEROS.len()];
        let flags = libc::MSG_TRUNC | libc::MSG_WAITALL;
        while matches!(socket.recv_with_flags(&mut buffer, flags), Ok(1..)) {}
    });
    Ok(())
}

/// Rates in Mbit/s.
#[derive(Clone, Copy, Default)]
pub struct Carried {
    /// What arrived in order.
    pub goodput: f64,
    /// What was sent, as the policer counts it.
    pub frames: f64,
    /// The payload that was sent again.
    pub resent: f64,
}

impl Carried {
    pub fn sum(all: &[Self]) -> Self {
        all.iter().fold(Self::default(), |sum, it| Self {
            goodput: sum.goodput + it.goodput,
            frames: sum.frames + it.frames,
            resent: sum.resent + it.resent,
        })
    }

    pub fn resent_percent(&self) -> f64 {
        100.0 * self.resent / (self.goodput + self.resent)
    }
}

/// What each of `flows` carries in the next `seconds`.
pub fn measure(flows: &[Flow], seconds: f64) -> Result<Vec<Carried>> {
    let read = |flow: &Flow| Ok((Instant::now(), flow.totals()?));
    let before = flows.iter().map(read).collect::<Result<Vec<_>>>()?;
    sleep(seconds);
    let since = |(flow, (start, before)): (&Flow, (Instant, Carried))| {
        let (end, after) = read(flow)?;
        let mbit = |bytes: f64| bytes * 8e-6 / (end - start).as_secs_f64();
        Ok(Carried {
            goodput: mbit(after.goodput - before.goodput),
            frames: mbit(after.frames - before.frames),
            resent: mbit(after.resent - before.resent),
        })
    };
    flows.iter().zip(before).map(since).collect()
}

/// What `flows` carry together in the next `seconds`.
pub fn measure_all(flows: &[Flow], seconds: f64) -> Result<Carried> {
    Ok(Carried::sum(&measure(flows, seconds)?))
}
