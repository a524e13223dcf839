//! Many connections at once, all with data waiting.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::process::Command;

use anyhow::{ensure, Context, Result};
use socket2::{SockAddr, Socket};

use estp_test_tools::ends::{begin_connecting, Peer, PATIENCE};

/// Handshakes under way at once, well within the listener's backlog.
const BATCH: usize = 200;

/// What each connection sends: little enough that no write blocks.
const BYTES: usize = 4000;

#[derive(clap::Args)]
pub struct Crowd {
    #[command(flatten)]
    peer: Peer,
    #[arg(long)]
    connections: usize,
    /// The congestion control of the senders.
    #[arg(long)]
    algorithm: String,
    /// A command to run when all are open and have begun to send.
    #[arg(last = true, required = true)]
    command: Vec<String>,
}

impl Crowd {
    pub fn run(self) -> Result<()> {
        let listener = self.peer.listen()?;
        let (mut senders, mut receivers) = (Vec::new(), Vec::new());
        while senders.len() < self.connections {
            for _ in 0..BATCH.min(self.connections - senders.len()) {
                let sender = self.peer.socket()?;
                sender.set_tcp_congestion(self.algorithm.as_bytes())?;
                begin_connecting(&sender, &listener)?;
                senders.push(sender);
            }
            while receivers.len() < senders.len() {
                receivers.push(listener.accept().context("no connection came")?);
            }
        }
        for mut sender in &senders {
            let data = data_from(&sender.local_addr()?);
            sender.write_all(&data).context("cannot send")?;
        }

        let status = Command::new(&self.command[0])
            .args(&self.command[1..])
            .status()?;
        ensure!(status.success(), "{}: {status}", self.command[0]);

        for sender in &senders {
            sender.shutdown(Shutdown::Write)?;
        }
        receivers
            .iter()
            .try_for_each(|(receiver, sender)| check(receiver, sender))
    }
}

fn check(mut receiver: &Socket, sender: &SockAddr) -> Result<()> {
    let mut data = Vec::with_capacity(2 * BYTES);
    receiver.set_read_timeout(Some(PATIENCE))?;
    receiver.read_to_end(&mut data).context("cannot receive")?;
    ensure!(data == data_from(sender), "a connection's data is wrong");
    Ok(())
}

/// Random data that both ends can make from the sender's port.
fn data_from(sender: &SockAddr) -> Vec<u8> {
    let port = sender.as_socket().map_or(0, |address| address.port());
    let mut data = vec![0; BYTES];
    fastrand::Rng::with_seed(port.into()).fill(&mut data);
    data
}
