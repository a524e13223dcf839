//! Checks that the counter sees this CPU's work and none of the other's, on code that both run.

use std::hint::black_box;
use std::path::Path;

use anyhow::{ensure, Result};
use rustix::thread::{sched_setaffinity, CpuSet};

use crate::mark;
use crate::profile::Profile;

const SENDER: usize = 0;
const OTHER: usize = 1;
const ROUNDS: u32 = 1_000_000;

pub fn check(counts: &Path) -> Result<()> {
    let alone = count(&[SENDER], counts)?;
    ensure!(alone >= ROUNDS.into(), "the counter saw only {alone}");
    for cpus in [[OTHER, SENDER], [SENDER, OTHER]] {
        let counted = count(&cpus, counts)?;
        ensure!(
            counted.abs_diff(alone) < alone / 100,
            "the counter confuses the CPUs: {counted} instructions after {cpus:?}, for {alone}"
        );
    }
    Ok(())
}

/// The sender's instructions in user space, while each of `cpus` spins in turn.
fn count(cpus: &[usize], counts: &Path) -> Result<u64> {
    move_to(SENDER)?;
    mark();
    for &cpu in cpus {
        move_to(cpu)?;
        spin();
    }
    move_to(SENDER)?;
    mark();
    Profile::read_user_space(counts)
}

#[inline(never)]
fn spin() {
    for round in 0..ROUNDS {
        black_box(round);
    }
}

fn move_to(cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu);
    Ok(sched_setaffinity(None, &only)?)
}
