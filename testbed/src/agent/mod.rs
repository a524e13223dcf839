//! What runs in the guest: it builds the line, carries the flows and records them.

mod agenda;
mod ends;
mod namespace;
mod network;
mod requests;
mod sockets;
mod traffic;
mod udp;
mod validity;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use anyhow::{bail, Context, Result};

use crate::plan::Plan;
use crate::results::{Clock, Store};
use network::Network;

/// The files in the folder through which the host and the agent talk.
pub const PLAN_FILE: &str = "plan.json";
pub const MODULE_FILE: &str = "estp.ko";
/// Its length is the number of tenths of a second that are done.
pub const PROGRESS_FILE: &str = "progress";

/// Carries out the plan in `folder`, and stores the run there.
pub fn run(folder: &Path) -> Result<()> {
    // It takes the machine's network for its own.
    let clock = match std::env::var("ESTP_GUEST").as_deref() {
        Ok("stock") => Clock::Real,
        Ok(_) => Clock::Virtual,
        Err(_) => bail!("the agent runs only in a guest: use `estp-testbed run`"),
    };
    let plan: Plan = serde_json::from_slice(&fs::read(folder.join(PLAN_FILE))?)?;
    if plan.needs_module() {
        load_module(&folder.join(MODULE_FILE), &plan)?;
    }
    let mut network = Network::build(&plan, clock).context("cannot build the line")?;
    let progress = File::create(folder.join(PROGRESS_FILE))?;
    let outcome = traffic::carry(&plan, &mut network, clock, &progress)?;
    let mut run = plan.blank_run();
    run.invalid = validity::check(&plan, &mut network, outcome.limits)?;
    (run.flows, run.udp) = (outcome.flows, outcome.udp);
    run.measured.to_s = outcome.end.secs().max(run.measured.from_s);
    run.provenance.clock = clock;
    run.provenance.kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?
        .trim()
        .into();
    Store::new(folder).save(&run, &outcome.trace)
}

fn load_module(module: &Path, plan: &Plan) -> Result<()> {
    let arguments = plan.module_arguments();
    if Command::new("insmod")
        .arg(module)
        .args(&arguments)
        .status()?
        .success()
    {
        return Ok(());
    }
    let log = Command::new("dmesg").arg("--notime").output()?.stdout;
    let log = String::from_utf8_lossy(&log);
    let reason = log.lines().rfind(|line| line.starts_with("estp"));
    bail!(
        "the module refused {}: {}",
        arguments.join(" "),
        reason.unwrap_or("no reason given")
    )
}
