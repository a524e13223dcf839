//! Connections with both ends in this process, and the far one in another network namespace.

use std::fs::File;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::Duration;

use anyhow::{anyhow, Context, Result};
use socket2::{Domain, Socket, Type};

use crate::options::checked;

/// Long enough for a slow machine, so that only a stuck connection runs into it.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// Where the far ends live.
#[derive(clap::Args)]
pub struct Peer {
    /// The namespace of the far ends, as `ip netns` names it.
    namespace: String,
    /// Its address.
    pub address: IpAddr,
}

impl Peer {
    /// A socket in the namespace.
    pub fn socket_there(&self) -> Result<Socket> {
        let namespace = File::open(format!("/run/netns/{}", self.namespace))
            .with_context(|| format!("no namespace {}", self.namespace))?;
        let create = || {
            // SAFETY: `setns` takes no pointer, and moves only this thread, which then ends.
            checked(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) })?;
            self.socket()
        };
        let created = thread::scope(|scope| scope.spawn(create).join());
        Ok(created.map_err(|_| anyhow!("a thread panicked"))??)
    }

    /// A listener in the namespace, on a port of its own.
    pub fn listen(&self) -> Result<Socket> {
        let listener = self.socket_there()?;
        listener.bind(&SocketAddr::new(self.address, 0).into())?;
        listener.listen(1024)?;
        listener.set_read_timeout(Some(PATIENCE))?;
        Ok(listener)
    }

    /// A socket that can connect to the peer.
    pub fn socket(&self) -> io::Result<Socket> {
        let domain = Domain::for_address(SocketAddr::new(self.address, 0));
        Socket::new(domain, Type::STREAM, None)
    }
}

/// Sends the SYN to `listener`, and doesn't wait for the answer. `socket` stays non-blocking.
pub fn begin_connecting(socket: &Socket, listener: &Socket) -> Result<()> {
    socket.set_nonblocking(true)?;
    match socket.connect(&listener.local_addr()?) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
            Err(error).context("cannot connect")
        }
        _ => Ok(()),
    }
}
