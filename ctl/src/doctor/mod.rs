//! `estpctl doctor`: why a line isn't full, and the cure.

mod buffers;
mod finding;
mod selection;
mod traffic;

use crate::kernel::installation::Installation;
use crate::kernel::module::Module;
use crate::measure::{Flow, Interval, Look, Usage};
use crate::output::Output;
use anyhow::{ensure, Result};
use estp_units::Span;
use finding::{Finding, Findings};
use std::collections::HashMap;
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

/// A line, with the connections to its prefix that have something to send.
struct Patient<'a> {
    usage: &'a Usage,
    flows: Vec<&'a Flow>,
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
        let mut by_prefix = HashMap::<_, Vec<_>>::new();
        for flow in &measured.flows {
            let prefix = flow.usage.map(|usage| usage.line.prefix);
            by_prefix.entry(prefix).or_default().push(flow);
        }
        let patients = measured.lines.iter().map(|entry| {
            let mut flows = by_prefix.remove(&Some(entry.prefix)).unwrap_or_default();
            let longest = flows.iter().filter_map(|flow| flow.socket.min_rtt).max();
            flows.retain(|flow| flow.is_sending());
            Patient {
                usage: &entry.value,
                flows,
                rtt: (longest.map(|micros| f64::from(micros) / 1e6)).or(self.rtt.map(Span::secs)),
            }
        });
        let patients: Vec<_> = patients.collect();
        let uncovered = by_prefix.remove(&None).unwrap_or_default();

        let mut findings = vec![Finding::ok("module", "the estp module is loaded".into())];
        findings.extend(selection::contracts(&patients, &uncovered));
        if !patients.is_empty() {
            findings.extend(selection::routes(&patients)?);
            findings.extend(buffers::check(&patients)?);
            findings.extend(traffic::check(&patients));
        }
        Ok(findings)
    }
}

impl Patient<'_> {
    /// Its sending connections that use `estp`.
    fn members(&self) -> impl Iterator<Item = &Flow> {
        let flows = self.flows.iter().copied();
        flows.filter(|flow| flow.socket.algorithm == "estp")
    }
}
