//! Runs a scenario's plans side by side, and keeps each result as soon as it is there.

mod folder;
mod identity;
mod interrupt;
mod merge;
mod progress;
mod shard;

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::Mutex;

use anyhow::{Context, Result};
use estp_units::Span;

pub use interrupt::Interrupt;
pub use merge::merge;
pub use shard::Shard;

use crate::plan::{Plan, SHAPED};
use crate::results::{Clock, Counters, Provenance, Run, Store, Trace};
use crate::scenario::Scenario;
use crate::text::printable;
use folder::Folder;
use identity::Identity;
use progress::Progress;

/// A way to carry out one plan.
pub trait Executor: Sync {
    fn clock(&self) -> Clock;

    /// Tells builds of the module apart: a campaign keeps to one. Empty if none is used.
    fn module_build(&self) -> String;

    /// For a reader: the commit, and the build.
    fn module_revision(&self) -> String;

    /// Fills in [`Plan::blank_run`], with the kernel's name, and tells `progress` how far it is.
    fn execute(&self, plan: &Plan, progress: &dyn Fn(Span)) -> Result<(Run, Trace)>;
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub jobs: NonZeroUsize,
    pub shard: Shard,
    /// Results of another campaign in the folder are deleted, not refused.
    pub replace: bool,
    /// Only results that are out of date are deleted. A new module outdates just the runs that loaded it.
    pub renew: bool,
}

/// Does the runs of the shard that `out` doesn't hold yet.
pub fn run(
    scenario: &Scenario,
    out: &Path,
    options: Options,
    executor: &dyn Executor,
) -> Result<()> {
    let identity = Identity::new(scenario, executor);
    let (folder, store) = (
        Folder::lock(out, options.shard, options.replace)?,
        Store::new(out),
    );
    let old = options
        .renew
        .then(|| Identity::read(out))
        .transpose()?
        .flatten();
    match old.filter(|old| identity.difference(old).is_some()) {
        Some(old) if identity.differs_only_in_module(&old) => {
            keep_runs_without_module(scenario, &store, executor)?
        }
        Some(_) => folder.clear()?,
        None => folder.check(&identity)?,
    }
    folder.mark(&identity)?;
    let own = || (0..scenario.runs()).filter(|index| options.shard.has(*index));
    let missing =
        || (own().filter(|index| !store.contains(*index))).filter_map(|index| scenario.plan(index));
    let progress = Progress::new(own().count(), missing(), executor.clock());
    let provenance = Provenance {
        scenario_name: scenario.name.clone(),
        description: scenario.description.clone(),
        scenario: scenario.text.clone(),
        seed: scenario.seed,
        kernel: String::new(),
        module_revision: executor.module_revision(),
        testbed_version: identity.testbed_version.clone(),
        clock: executor.clock(),
    };

    let (queue, failed) = (Mutex::new(missing()), AtomicBool::new(false));
    let next = || {
        queue
            .lock()
            .ok()?
            .next()
            .filter(|_| !failed.load(Ordering::Relaxed))
    };
    let carry_out = |plan: &Plan| {
        let (mut run, trace) = best_attempt(plan, executor, &|done| progress.advance(plan, done))?;
        run.provenance = Provenance {
            kernel: run.provenance.kernel,
            ..provenance.clone()
        };
        store.save(&run, &trace)?;
        progress.finish(plan, run.invalid.as_deref());
        anyhow::Ok(())
    };
    let work = || {
        while let Some(plan) = next() {
            let outcome = carry_out(&plan).inspect_err(|_| failed.store(true, Ordering::Relaxed));
            outcome.with_context(|| {
                format!(
                    "{} did not finish, and the same command goes on from there",
                    describe(&plan)
                )
            })?;
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..options.jobs.get()).map(|_| scope.spawn(work)).collect();
        let join = |worker: std::thread::ScopedJoinHandle<Result<()>>| {
            worker
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        workers.into_iter().try_for_each(join)
    })
}

fn keep_runs_without_module(
    scenario: &Scenario,
    store: &Store,
    executor: &dyn Executor,
) -> Result<()> {
    for plan in scenario.plans().filter(|plan| store.contains(plan.index)) {
        let (mut run, trace) = (store.load(plan.index)?, store.load_trace(plan.index)?);
        store.remove(plan.index)?;
        if !plan.needs_module() {
            // All runs of a campaign name one build.
            run.provenance.module_revision = executor.module_revision();
            store.save(&run, &trace)?;
        }
    }
    Ok(())
}

/// A shaper is tried at each rate that an operator might choose, and the run is the best of them.
fn best_attempt(
    plan: &Plan,
    executor: &dyn Executor,
    progress: &dyn Fn(Span),
) -> Result<(Run, Trace)> {
    // Of two settings that fill the line, the one that retransmits less is to win.
    let merit = |run: &Run| {
        let shaped = (run.flows.iter()).filter(|flow| flow.algorithm.ends_with(SHAPED));
        let net = |it: Counters| it.delivered_bytes as i64 - it.retransmitted_bytes as i64 / 4;
        let net: i64 = shaped.map(|flow| net(flow.counters)).sum();
        (run.invalid.is_none(), net as f64 / run.measured.seconds())
    };
    let attempts = plan.attempts();
    let mut best: Option<(Run, Trace)> = None;
    for (done_before, attempt) in (0..).zip(&attempts) {
        let outcome = executor.execute(attempt, &|done| {
            let all = done_before * plan.duration.nanos() + done.nanos();
            progress(Span::from_nanos(all / attempts.len() as u64));
        })?;
        if (best.as_ref()).is_none_or(|best| merit(&outcome.0) > merit(&best.0)) {
            best = Some(outcome);
        }
    }
    best.context("the plan has no attempt")
}

/// One line that tells a run from the others.
pub fn describe(plan: &Plan) -> String {
    use crate::results::Setting::*;
    use estp_units::{Rate, Share, Size};
    let mut parts = vec![plan.algorithm.clone()];
    parts.extend(plan.swept.iter().map(|swept| {
        let value = match &swept.value {
            Seconds(seconds) => Span::from_nanos((seconds * 1e9).round() as u64).to_string(),
            BitsPerSecond(bps) => Rate::from_bps(*bps as u64).to_string(),
            Bytes(bytes) => Size::from_bytes(*bytes as u64).to_string(),
            Fraction(fraction) => Share::from_fraction(*fraction).to_string(),
            Number(number) => number.to_string(),
            Text(text) if swept.key == "case" => return text.clone(),
            Text(text) => text.clone(),
        };
        format!("{} {value}", swept.key)
    }));
    parts.extend((plan.repetition > 0).then(|| format!("repetition {}", plan.repetition + 1)));
    printable(&format!("run {} ({})", plan.index, parts.join(", ")))
}
