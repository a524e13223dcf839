//! One connection, which a test drives and watches in steps of virtual time.

use std::io::ErrorKind;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::thread;
use std::time::Duration;

use anyhow::{bail, Result};
use estp_test_tools::options;
use socket2::{Domain, Socket, Type};

use crate::lab::{Lab, RTT};
use crate::reading::Reading;

const TICK_MS: u64 = 10;
const BACKLOG: usize = 128 << 10;
/// What a bulk sender offers.
pub const BULK: usize = BACKLOG;

static ZEROS: [u8; BACKLOG] = [0; BACKLOG];

/// What the router does to a packet, which it reads from the TTL.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Pass = 64,
    LoseOne = 101,
    MarkOne = 102,
    LoseAll = 103,
}

pub struct Flow {
    pub socket: Socket,
    /// The bytes that the application tries to write in each tick.
    pub offer: usize,
    /// A reading for each tick.
    pub trace: Vec<Reading>,
}

/// The readings around a decrease.
pub struct Decrease {
    pub before: Reading,
    /// The first that shows it.
    pub at: Reading,
    /// The first after recovery.
    pub after: Reading,
}

fn socket_with(algorithm: &str) -> Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_tcp_congestion(algorithm.as_bytes())?;
    Ok(socket)
}

pub fn listen_here(address: IpAddr) -> Result<Socket> {
    let address = SocketAddr::new(address, 0);
    let listener = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    listener.bind(&address.into())?;
    listener.listen(1)?;
    Ok(listener)
}

impl Flow {
    pub fn open(lab: &Lab, algorithm: &str) -> Result<Self> {
        Self::connect(socket_with(algorithm)?, &lab.peer.listen()?)
    }

    /// A flow whose sequence numbers wrap after `bytes`.
    pub fn open_wrapping(lab: &Lab, algorithm: &str, bytes: u32) -> Result<Self> {
        let socket = socket_with(algorithm)?;
        options::set_first_sequence(&socket, bytes.wrapping_neg())?;
        Self::connect(socket, &lab.peer.listen()?)
    }

    pub fn connect(socket: Socket, listener: &Socket) -> Result<Self> {
        socket.connect(&listener.local_addr()?)?;
        Self::new(socket, listener.accept()?.0)
    }

    pub fn new(socket: Socket, receiver: Socket) -> Result<Self> {
        thread::spawn(move || {
            let mut buffer = vec![MaybeUninit::uninit(); 4 << 20];
            let flags = libc::MSG_TRUNC | libc::MSG_WAITALL;
            while matches!(receiver.recv_with_flags(&mut buffer, flags), Ok(1..)) {}
        });
        // Closing is to let go of the module at once.
        socket.set_linger(Some(Duration::ZERO))?;
        socket.set_nonblocking(true)?;
        socket.set_nodelay(true)?;
        options::set(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, 8 << 20)?;
        options::set(
            &socket,
            libc::SOL_TCP,
            libc::TCP_NOTSENT_LOWAT,
            BACKLOG as u32,
        )?;
        let (offer, trace) = (BULK, vec![Reading::of(&socket)?]);
        Ok(Self {
            socket,
            offer,
            trace,
        })
    }

    /// Ends slow start with a loss, and runs on. It ends at 10 to 20 Mbit/s, and slowly growing.
    pub fn settled(mut self) -> Result<Self> {
        self.run(RTT + RTT / 2)?;
        self.provoke(Fate::LoseOne)?;
        self.run(1500)?;
        Ok(self)
    }

    pub fn now(&self) -> Reading {
        self.trace[self.trace.len() - 1]
    }

    pub fn write(&self) -> Result<()> {
        match self.socket.send(&ZEROS[..self.offer]) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// Runs for `millis`, and returns the goodput in Mbit/s.
    pub fn run(&mut self, millis: u64) -> Result<f64> {
        let start = Reading::of(&self.socket)?;
        for _ in 0..millis / TICK_MS {
            self.write()?;
            thread::sleep(Duration::from_millis(TICK_MS));
            self.trace.push(Reading::of(&self.socket)?);
        }
        Ok(self.now().goodput_since(&start))
    }

    pub fn run_until(&mut self, what: &str, done: impl Fn(&Reading) -> bool) -> Result<Reading> {
        for _ in 0..60_000 / TICK_MS {
            if done(&self.now()) {
                return Ok(self.now());
            }
            self.run(TICK_MS)?;
        }
        bail!("gave up waiting for {what}")
    }

    /// Stops writing, and waits until all is acknowledged.
    pub fn pause(&mut self) -> Result<Reading> {
        self.offer = 0;
        self.run_until("an empty queue", |it| {
            it.tcp.tcpi_notsent_bytes + it.tcp.tcpi_unacked == 0
        })
    }

    pub fn set_fate(&self, fate: Fate) -> Result<()> {
        Ok(self.socket.set_ttl(fate as u32)?)
    }

    /// Has one packet lost or marked, and runs to the end of the recovery.
    pub fn provoke(&mut self, fate: Fate) -> Result<Decrease> {
        const FIRST_DECREASED_STATE: u8 = 2;
        let is_recovering = |it: &Reading| it.tcp.tcpi_ca_state >= FIRST_DECREASED_STATE;
        self.trace.push(Reading::of(&self.socket)?);
        let start = self.now();
        self.set_fate(fate)?;
        self.run_until("a packet", |it| it.segments_sent_since(&start) > 0)?;
        self.set_fate(Fate::Pass)?;
        let at = self.run_until("a recovery", is_recovering)?;
        let before = self.trace[self.trace.len() - 2];
        let after = self.run_until("its end", |it| !is_recovering(it))?;
        Ok(Decrease { before, at, after })
    }

    /// Loses everything for `millis`. Returns the last reading before an ACK comes again.
    pub fn black_out(&mut self, millis: u64) -> Result<Reading> {
        self.set_fate(Fate::LoseAll)?;
        self.run(millis)?;
        self.set_fate(Fate::Pass)?;
        let dark = self.now();
        self.run_until("an ACK", |it| {
            it.tcp.tcpi_delivered > dark.tcp.tcpi_delivered
        })?;
        Ok(self.trace[self.trace.len() - 2])
    }
}
