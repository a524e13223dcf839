//! `estpctl doctor`: why a line isn't full, and the cure.

mod buffers;
mod finding;
mod learned;
mod local;
mod selection;
mod traffic;

use crate::contract::Spec;
use crate::kernel::installation::Installation;
use crate::kernel::module::Module;
use crate::measure::{Interval, Look, SocketUsage, Usage};
use crate::output::Output;
use crate::routing::Routing;
use anyhow::{ensure, Result};
use estp_units::Span;
use finding::{Finding, Findings};
use std::collections::{HashMap, HashSet};
use std::process::ExitCode;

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

/// A contract, with the connections under it that have something to send.
struct Subject<'a> {
    spec: &'a Spec,
    usage: &'a Usage,
    flows: Vec<&'a SocketUsage>,
    /// Whether other contracts are within it.
    is_outer: bool,
    /// In seconds.
    rtt: Option<f64>,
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

impl Subject<'_> {
    /// Its sending connections that use `estp`.
    fn members(&self) -> impl Iterator<Item = &SocketUsage> {
        let flows = self.flows.iter().copied();
        flows.filter(|flow| flow.socket.algorithm == "estp")
    }
}
