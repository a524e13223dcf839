//! `estpctl doctor`: why a line isn't full, and the cure.

mod buffers;
mod finding;
mod learned;
mod local;
mod selection;
mod subject;
mod traffic;

use crate::kernel::installation::Installation;
use crate::kernel::module::Module;
use crate::measure::{Interval, Look};
use crate::output::Output;
use crate::routing::Routing;
use anyhow::{ensure, Result};
use estp_units::Span;
use finding::{Finding, Findings};
use std::collections::{HashMap, HashSet};
use std::process::ExitCode;
use subject::Subject;

/// Find why a line isn't full, and print the cure
///
/// Run it while a transfer is under way, since it learns most from live connections. It changes
/// nothing, and exits with 1 if it finds a problem.
#[derive(clap::Args)]
pub struct Args {
    /// The round trip of a line that has no connection to measure it by
    #[arg(long, value_name = "TIME")]
    rtt: Option<Span>,

    #[command(flatten)]
    interval: Interval,
}

impl Args {
    pub fn run(self, output: Output) -> Result<ExitCode> {
        let is_possible = |rtt: Span| !rtt.is_zero() && rtt <= Span::from_secs(10);
        ensure!(
            self.rtt.is_none_or(is_possible),
            "--rtt is out of range: give up to 10s"
        );
        let findings = Findings::new(self.examine()?);
        output.print(&findings)?;
        Ok(if findings.healthy {
            ExitCode::SUCCESS
        } else {
            ExitCode::FAILURE
        })
    }

    fn examine(&self) -> Result<Vec<Finding>> {
        let Some(module) = Module::find()? else {
            let obstacle = Installation::inspect().obstacle();
            let finding = Finding::problem("module", obstacle.cause, obstacle.cure);
            return Ok(vec![finding.by(obstacle.command)]);
        };
        let measured = Look::at_all(&module)?.advance(&module, &self.interval)?;
        let mut by_contract = HashMap::<_, Vec<_>>::new();
        for flow in &measured.flows {
            by_contract.entry(flow.contract).or_default().push(flow);
        }
        let outer: HashSet<_> = measured
            .contracts
            .values()
            .filter_map(|it| it.definition.within)
            .collect();
        let subjects = measured.usages.iter().map(|(key, usage)| {
            let mut flows = by_contract.remove(&Some(*key)).unwrap_or_default();
            let longest = flows.iter().filter_map(|flow| flow.socket.min_rtt).max();
            flows.retain(|flow| flow.is_sending());
            Subject {
                is_outer: outer.contains(key),
                spec: &measured.contracts[key],
                usage,
                flows,
                rtt: (longest.map(|micros| f64::from(micros) / 1e6)).or(self.rtt.map(Span::secs)),
            }
        });
        let subjects: Vec<_> = subjects.collect();
        let uncovered = by_contract.remove(&None).unwrap_or_default();

        let mut findings = vec![Finding::ok("module", "the estp module is loaded".into())];
        if module.is_older() {
            let cause = "it is older than this estpctl, and knows only prefixes with a cir".into();
            let cure = "An upgrade leaves it loaded: reboot, or unload it and load it again";
            findings.push(Finding::note("module", cause, cure));
        }
        findings.extend(selection::contracts(&subjects, &uncovered));
        if !subjects.is_empty() {
            let mut routing = Routing::new()?;
            findings.extend(selection::routes(&subjects, &mut routing)?);
            findings.extend(local::check(&subjects, &mut routing)?);
            findings.extend(buffers::check(&subjects)?);
            findings.extend(traffic::check(&subjects));
            findings.extend(subjects.iter().filter_map(learned::check));
        }
        Ok(findings)
    }
}
