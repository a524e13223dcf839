//! Failed allocations, by the kernel's `fail-nth`. Each command prints how many it failed.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use estpctl::contract::file;
use estpctl::kernel::module::Module;

use estp_test_tools::ends::{Peer, PATIENCE};
use estp_test_tools::options::{checked, has_info};

#[derive(clap::Subcommand)]
pub enum Starve {
    /// In a switch to an algorithm. The connection must work, and get its state later.
    Switch {
        #[command(flatten)]
        peer: Peer,
        algorithm: String,
    },
    /// In loading the module. A load that fails must leave no algorithm behind.
    Load { module: PathBuf, parameters: String },
    /// In replacing the contracts. That must happen whole or not at all.
    Contracts,
}

impl Starve {
    pub fn run(self) -> Result<()> {
        let mut nth = 1;
        while match &self {
            Self::Switch { peer, algorithm } => switch(nth, peer, algorithm),
            Self::Load { module, parameters } => load(nth, module, parameters),
            Self::Contracts => replace_contracts(nth),
        }
        .with_context(|| format!("with allocation {nth} failing"))?
        {
            nth += 1;
        }
        println!("{}", nth - 1);
        Ok(())
    }
}

/// Runs `call` with its `nth` allocation failing. Also returns whether it made that many.
fn failing<R>(nth: u32, call: impl FnOnce() -> R) -> Result<(R, bool)> {
    let control = (File::options().read(true).write(true))
        .open("/proc/thread-self/fail-nth")
        .context("this kernel can't inject faults")?;
    let (nth, mut left) = (nth.to_string(), [0; 16]);
    control.write_all_at(nth.as_bytes(), 0)?;
    let result = call();
    control.read_at(&mut left, 0)?;
    control.write_all_at(b"0", 0)?;
    Ok((result, left.starts_with(b"0\n")))
}

fn switch(nth: u32, peer: &Peer, algorithm: &str) -> Result<bool> {
    let (listener, mut sender) = (peer.listen()?, peer.socket()?);
    sender.connect(&listener.local_addr()?)?;
    let (mut receiver, _) = listener.accept()?;
    receiver.set_read_timeout(Some(PATIENCE))?;

    let (switched, has_failed) = failing(nth, || sender.set_tcp_congestion(algorithm.as_bytes()))?;
    switched.context("cannot switch")?;
    // The state is the first allocation. Any after it is kmemleak's record of that one.
    ensure!(
        has_info(&sender)? == (nth > 1),
        "the first failure, and no other, should cost the algorithm's state"
    );

    let (mut sent, mut received) = (vec![0; 200_000], vec![0; 200_000]);
    fastrand::Rng::with_seed(nth.into()).fill(&mut sent);
    sender.write_all(&sent)?;
    receiver.read_exact(&mut received)?;
    ensure!(sent == received, "the data is wrong");
    ensure!(has_info(&sender)?, "the connection never got its state");
    Ok(has_failed)
}

fn load(nth: u32, module: &Path, parameters: &str) -> Result<bool> {
    let (file, parameters) = (File::open(module)?, CString::new(parameters)?);
    let insert = || -> io::Result<()> {
        let (fd, parameters) = (file.as_raw_fd(), parameters.as_ptr());
        // SAFETY: the parameters are a C string that outlives the call.
        checked(unsafe { libc::syscall(libc::SYS_finit_module, fd, parameters, 0) })
    };
    let (inserted, has_failed) = failing(nth, insert)?;
    ensure!(has_failed || inserted.is_ok(), "cannot load the module");
    if inserted.is_ok() {
        // SAFETY: the name is a C string.
        checked(unsafe { libc::syscall(libc::SYS_delete_module, c"estp".as_ptr(), 0) })?;
    }
    let offered = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control")?;
    ensure!(!offered.contains("estp"), "still offered: {offered}");
    Ok(has_failed)
}

fn replace_contracts(nth: u32) -> Result<bool> {
    let contracts = |cir, prefixes: [&str; 2]| {
        let stanza = |prefix| format!("[[contract]]\nprefix = '{prefix}'\ncir = '{cir}'\n");
        file::parse(&prefixes.map(stanza).concat(), None)
    };
    // One line is retuned, one goes, and one comes.
    let old = contracts("10Mbit", ["default", "10.1.0.0/16"])?;
    let new = contracts("20Mbit", ["default", "10.2.0.0/16"])?;
    Module::open()?.replace(&old)?;

    let module = Module::open()?;
    let (replaced, has_failed) = failing(nth, || module.replace(&new))?;
    let now = Module::open()?.contracts()?;
    // An error can also mean that only the answer was lost.
    ensure!(
        now == new || (now == old && has_failed && replaced.is_err()),
        "the contracts are now {now:?}"
    );
    Ok(has_failed)
}
