//! The module and the line, as a test changes them.

use std::cell::RefCell;
use std::process::Command;

use anyhow::{ensure, Result};
pub use estp_test_tools::command::run;
use estp_test_tools::ends::Peer;

/// The line's round trip, in milliseconds.
pub const RTT: u64 = 50;

/// The contract of most tests. No policer enforces it, so that only a test causes a loss.
pub const CONTRACT: &str = "cir=10 eir=20 cbs=6000";
/// What its rates leave of 1518-byte frames, in Mbit/s.
pub const COMMITTED: f64 = 10.0 * 1448.0 / 1518.0;
pub const CEILING: f64 = 2.0 * COMMITTED;

pub struct Lab {
    pub peer: Peer,
    loaded: RefCell<Option<String>>,
}

/// A change, which is taken back when this is dropped.
#[must_use]
pub struct Change(Vec<String>);

impl Change {
    pub fn new(change: &str, back: &[&str]) -> Result<Self> {
        run(change)?;
        Ok(Self(back.iter().map(|&command| command.into()).collect()))
    }

    /// Sets the round trip in milliseconds, by the delay of the ACKs.
    pub fn rtt(rtt: u64) -> Result<Self> {
        let netem = "tc -n router qdisc change dev lan root netem limit 1000000 delay";
        let [change, back] = [rtt, RTT].map(|rtt| format!("{netem} {}ms", rtt - RTT / 2));
        Self::new(&change, &[&back])
    }

    /// Loses `percent` of the data at random.
    pub fn loss(percent: u32) -> Result<Self> {
        let netem = "tc -n router qdisc change dev wan root netem limit 1000000 delay";
        let [change, back] = [percent, 0].map(|loss| format!("{netem} {}ms loss {loss}%", RTT / 2));
        Self::new(&change, &[&back])
    }

    /// Sets `net.ipv4.NAME`.
    pub fn sysctl(name: &str, value: u32) -> Result<Self> {
        let old = std::fs::read_to_string(format!("/proc/sys/net/ipv4/{name}"))?;
        let set = format!("sysctl net.ipv4.{name}=");
        Self::new(&format!("{set}{value}"), &[&format!("{set}{old}")])
    }
}

impl Drop for Change {
    fn drop(&mut self) {
        for command in &self.0 {
            run(command).expect("later tests would run on the wrong line");
        }
    }
}

impl Lab {
    pub fn new(peer: Peer) -> Self {
        let loaded = RefCell::default();
        Self { peer, loaded }
    }

    /// Loads the module, unless it has these parameters already.
    pub fn load(&self, parameters: &str) -> Result<()> {
        let mut loaded = self.loaded.borrow_mut();
        if loaded.as_deref() == Some(parameters) {
            return Ok(());
        }
        if loaded.take().is_some() {
            run("rmmod estp")?;
        }
        let mut insmod = Command::new("insmod");
        insmod.arg(std::env::var("ESTP_KO")?);
        let status = insmod.args(parameters.split_whitespace()).status()?;
        ensure!(status.success(), "cannot load with {parameters}");
        *loaded = Some(parameters.into());
        Ok(())
    }
}
