//! Connections that come, change and go, in every order that the socket interface allows.
//!
//! The threads share a pool, so that one may switch a socket while another reads its
//! `TCP_CC_INFO` and a third disconnects it. It prints how often each thing succeeded.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::{anyhow, Context, Result};
use fastrand::Rng;
use socket2::Socket;

use estp_test_tools::ends::{begin_connecting, Peer};
use estp_test_tools::options;

/// Connections that stay open while others come and go.
const POOL: usize = 32;

/// What is done to the pool's connections for each new one.
const MEDDLINGS: usize = 4;

/// The most that is written at once: enough for several bursts, so that some are still to come.
const MOST_DATA: usize = 12_000;

#[derive(clap::Args)]
pub struct Churn {
    #[command(flatten)]
    peer: Peer,
    /// How many connections to open in all.
    #[arg(long)]
    connections: u64,
    /// The algorithms to choose from.
    #[arg(long, required = true, value_delimiter = ',')]
    algorithms: Vec<String>,
    #[arg(long, default_value_t = 4)]
    threads: u64,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// The two ends of a connection, the active one first.
type Ends = Arc<[Socket; 2]>;
type Counts = BTreeMap<&'static str, u64>;

impl Churn {
    pub fn run(self) -> Result<()> {
        let pool = [const { Mutex::new(None) }; POOL];
        let mut seeds = Rng::with_seed(self.seed);
        let mut total = Counts::new();
        thread::scope(|scope| {
            let mut workers = Vec::new();
            for index in 0..self.threads {
                let worker = Worker {
                    churn: &self,
                    pool: &pool,
                    listener: self.peer.listen()?,
                    random: seeds.fork(),
                    disconnected: None,
                    counts: Counts::new(),
                };
                let share = (self.connections + index) / self.threads;
                workers.push(scope.spawn(move || worker.run(share)));
            }
            for worker in workers {
                for (what, count) in worker.join().map_err(|_| anyhow!("a thread panicked"))?? {
                    *total.entry(what).or_default() += count;
                }
            }
            anyhow::Ok(())
        })?;
        for (what, count) in total {
            println!("{what} {count}");
        }
        Ok(())
    }
}

struct Worker<'a> {
    churn: &'a Churn,
    pool: &'a [Mutex<Option<Ends>>; POOL],
    listener: Socket,
    random: Rng,
    /// A socket to use again.
    disconnected: Option<Socket>,
    counts: Counts,
}

impl Worker<'_> {
    fn run(mut self, connections: u64) -> Result<Counts> {
        for _ in 0..connections {
            let ends = self.open()?;
            if let Some(old) = self.with_slot(|slot| slot.replace(ends)) {
                self.end(old)?;
            }
            for _ in 0..MEDDLINGS {
                if let Some(ends) = self.with_slot(|slot| slot.clone()) {
                    let end = self.random.usize(..2);
                    self.meddle(&ends[end])?;
                }
            }
        }
        Ok(self.counts)
    }

    fn with_slot<R>(&mut self, action: impl FnOnce(&mut Option<Ends>) -> R) -> R {
        let slot = &self.pool[self.random.usize(..POOL)];
        action(&mut slot.lock().expect("no thread panics with a slot"))
    }

    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn open(&mut self) -> Result<Ends> {
        let client = match self.disconnected.take() {
            Some(socket) => {
                self.count("reused");
                socket
            }
            None => self.churn.peer.socket()?,
        };
        self.switch(&client)?;
        if self.random.u8(..8) == 0 {
            self.switch(&self.listener.try_clone()?)?;
        }
        begin_connecting(&client, &self.listener)?;
        if self.random.u8(..4) == 0 {
            self.switch(&client)?;
        }
        let (server, _) = self.listener.accept().context("no connection came")?;
        server.set_nonblocking(true)?;
        self.count("opened");
        self.write(&client);
        Ok(Arc::new([client, server]))
    }

    fn end(&mut self, ends: Ends) -> Result<()> {
        let end = self.random.usize(..2);
        match self.random.u8(..3) {
            0 => self.count("closed"),
            1 => {
                ends[end].set_linger(Some(Duration::ZERO))?;
                self.count("reset");
            }
            _ => {
                options::disconnect(&ends[end]).context("cannot disconnect")?;
                self.count("disconnected");
                if let (0, Some([client, _])) = (end, Arc::into_inner(ends)) {
                    self.disconnected = Some(client);
                }
            }
        }
        Ok(())
    }

    /// Another thread may have ended the connection, so reads and writes may fail.
    fn meddle(&mut self, mut socket: &Socket) -> Result<()> {
        match self.random.u8(..8) {
            0..=2 => self.switch(socket)?,
            3..=4 if options::has_info(socket)? => self.count("inspected"),
            3..=4 => {}
            5 => self.write(socket),
            6 => drop(socket.read(&mut [0; MOST_DATA])),
            _ => {
                let limit = [0, 1_000_000, u32::MAX][self.random.usize(..3)];
                options::set(socket, libc::SOL_SOCKET, libc::SO_MAX_PACING_RATE, limit)?;
            }
        }
        Ok(())
    }

    fn write(&mut self, socket: &Socket) {
        let data = &[0; MOST_DATA][..self.random.usize(1..MOST_DATA)];
        if socket.send(data).is_ok() {
            self.count("written");
        }
    }

    fn switch(&mut self, socket: &Socket) -> Result<()> {
        let algorithms = &self.churn.algorithms;
        let name = &algorithms[self.random.usize(..algorithms.len())];
        match socket.set_tcp_congestion(name.as_bytes()) {
            Ok(()) => self.count("switched"),
            // The module is not loaded, or is on its way out.
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EBUSY)) => {
                self.count("unavailable");
            }
            Err(error) => return Err(error).with_context(|| format!("cannot choose {name}")),
        }
        Ok(())
    }
}
