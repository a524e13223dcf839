//! One transfer with a checksum. Each end is a process, so that a test can stop either for a while.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::Arc;
use std::thread;

use anyhow::{anyhow, Context, Result};
use sha1_smol::Sha1;
use socket2::{Domain, Protocol, Socket, Type};

use estp_test_tools::options;

/// System calls are what costs real time in virtual time, so both ends move this much at once.
const CHUNK: usize = 1 << 16;

/// What both ends must agree on.
#[derive(clap::Args)]
struct Transport {
    /// The receiver's address and port.
    address: SocketAddr,
    /// Use Multipath TCP.
    #[arg(long)]
    mptcp: bool,
    /// Put data in the SYN, once the sender has a cookie.
    #[arg(long)]
    fast_open: bool,
}

impl Transport {
    fn socket(&self) -> Result<Socket> {
        let protocol = self.mptcp.then_some(Protocol::MPTCP);
        Socket::new(Domain::for_address(self.address), Type::STREAM, protocol)
            .context("cannot make a socket")
    }
}

#[derive(clap::Args)]
pub struct Send {
    #[command(flatten)]
    transport: Transport,
    /// The congestion control.
    #[arg(long)]
    algorithm: String,
    /// The sequence number of the SYN.
    #[arg(long)]
    first_sequence: Option<u32>,
    /// Choose the algorithm again while the SYN is on its way.
    #[arg(long)]
    switch_in_handshake: bool,
}

impl Send {
    pub fn run(self) -> Result<()> {
        let is_done = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register(libc::SIGTERM, is_done.clone())?;
        // The signal goes to the first thread, so that must not be the writer: a write that is
        // restarted in a Fast Open handshake sends the SYN's data a second time.
        let writer = thread::spawn(move || self.write_until(&is_done));
        writer.join().map_err(|_| anyhow!("the writer panicked"))?
    }

    fn write_until(&self, is_done: &AtomicBool) -> Result<()> {
        let mut socket = self.connect()?;
        let (mut random, mut tally) = (fastrand::Rng::with_seed(0), Tally::default());
        let mut chunk = vec![0; CHUNK];
        while !is_done.load(Ordering::Relaxed) {
            random.fill(&mut chunk);
            socket.write_all(&chunk).context("cannot send")?;
            tally.add(&chunk);
        }
        socket.shutdown(Shutdown::Write)?;
        tally.print();
        Ok(())
    }

    fn connect(&self) -> Result<Socket> {
        let socket = self.transport.socket()?;
        let choose = || {
            (socket.set_tcp_congestion(self.algorithm.as_bytes()))
                .with_context(|| format!("cannot choose {}", self.algorithm))
        };
        if let Some(sequence) = self.first_sequence {
            options::set_first_sequence(&socket, sequence)?;
        }
        if self.transport.fast_open {
            options::set(&socket, libc::SOL_TCP, libc::TCP_FASTOPEN_CONNECT, 1)?;
        }
        let address = self.transport.address.into();
        if self.switch_in_handshake {
            socket.set_nonblocking(true)?;
            // The first write waits for the outcome.
            let _in_progress = socket.connect(&address);
            choose()?;
            socket.set_nonblocking(false)?;
        } else {
            choose()?;
            socket.connect(&address).context("cannot connect")?;
        }
        Ok(socket)
    }
}

#[derive(clap::Args)]
pub struct Receive {
    #[command(flatten)]
    transport: Transport,
}

impl Receive {
    pub fn run(self) -> Result<()> {
        let listener = self.transport.socket()?;
        listener.set_reuse_address(true)?;
        if self.transport.fast_open {
            options::set(&listener, libc::SOL_TCP, libc::TCP_FASTOPEN, 1)?;
        }
        listener.bind(&self.transport.address.into())?;
        listener.listen(1)?;
        let (mut socket, _) = listener.accept()?;
        options::set(&socket, libc::SOL_SOCKET, libc::SO_RCVLOWAT, CHUNK as u32)?;

        let (mut chunk, mut tally) = (vec![0; CHUNK], Tally::default());
        loop {
            match socket.read(&mut chunk).context("cannot receive")? {
                0 => break,
                length => tally.add(&chunk[..length]),
            }
        }
        tally.print();
        Ok(())
    }
}

#[derive(Default)]
struct Tally {
    bytes: usize,
    checksum: Sha1,
}

impl Tally {
    fn add(&mut self, data: &[u8]) {
        self.bytes += data.len();
        self.checksum.update(data);
    }

    fn print(&self) {
        println!("{} {}", self.bytes, self.checksum.digest());
    }
}
