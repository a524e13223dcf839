//! Brings the tables and plots of `docs/angulo.md` up to date with a campaign, finished or not.
//!
//!     scripts/cargo run --example angulo -- DIR

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use estp_testbed::figures::replace_marked;
use estp_testbed::report::{self, Group, Metric, Summary};
use estp_testbed::results::{Provenance, Store};

const ESTP: &str = "estp_classic";
const PEERS: [(&str, &str); 3] = [("bic", "BIC"), ("cubic", "CUBIC"), ("reno", "Reno")];
const CIR_MBIT: f64 = 500.0;
const RUNS: usize = 152;

fn main() -> Result<()> {
    let dir = std::env::args_os().nth(1).map(PathBuf::from);
    let dir = dir.context("name the --out folder of `scripts/testbed run angulo`")?;
    let campaign = Campaign(report::write(&dir)?);
    let name = &campaign.0.provenance.scenario_name;
    ensure!(
        name == "angulo",
        "{} holds {name}, not angulo",
        dir.display()
    );
    let traced = campaign
        .group(ESTP, 70)
        .and_then(|group| group.runs.first());
    let traced = traced.context("the campaign has not reached 70 ms yet")?;
    let provenance = Store::new(&dir).load(*traced)?.provenance;

    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("docs");
    let mut page = fs::read_to_string(docs.join("angulo.md"))?;
    for (part, text) in [
        ("runs", campaign.runs(&provenance)),
        ("published", campaign.beside_published()),
        ("goodput", campaign.goodput_table()),
    ] {
        page = replace_marked(&page, part, &text)?;
    }
    for (from, to) in [
        ("goodput_mbit-by-path_rtt_ms".into(), "goodput"),
        ("mean_window-by-path_rtt_ms".into(), "windows"),
        (format!("goodput-over-time-{traced:06}"), "70ms-goodput"),
        (format!("run-{traced:06}-window"), "70ms-window"),
    ] {
        let from = dir.join(format!("plots/{from}.svg"));
        fs::copy(&from, docs.join(format!("plots/angulo-{to}.svg")))
            .with_context(|| format!("cannot copy {}", from.display()))?;
    }
    Ok(fs::write(docs.join("angulo.md"), page)?)
}

struct Campaign(Summary);

impl Campaign {
    fn rtts_ms(&self) -> BTreeSet<u32> {
        (self.0.runs.iter())
            .map(|run| run.rtt_ms.round() as u32)
            .collect()
    }

    fn group(&self, algorithm: &'static str, rtt_ms: u32) -> Option<&Group> {
        let is_there =
            |group: &&Group| group.swept("path.rtt").map(f64::round) == Some(rtt_ms.into());
        self.0.of(algorithm).find(is_there)
    }

    fn goodput(&self, algorithm: &'static str, rtt_ms: u32) -> Option<f64> {
        Some(
            self.group(algorithm, rtt_ms)?
                .means
                .get(Metric::Goodput)?
                .mean,
        )
    }

    /// In percent, and below zero if the peer is behind.
    fn lead_over_estp(&self, peer: &'static str, rtt_ms: u32) -> Option<f64> {
        Some(100.0 * (self.goodput(peer, rtt_ms)? / self.goodput(ESTP, rtt_ms)? - 1.0))
    }

    fn runs(&self, provenance: &Provenance) -> String {
        let runs = &self.0.runs;
        let invalid = runs.iter().filter(|run| run.invalid.is_some()).count();
        format!(
            "The figures are from {} of the {RUNS} runs, of which {invalid} were invalid: Linux {}, module {}, seed {}.",
            runs.len(),
            provenance.kernel,
            provenance.module_revision,
            provenance.seed
        )
    }

    fn beside_published(&self) -> String {
        let percent = |value: Option<f64>| value.map(|it| format!("{it:+.1} %").replace('-', "−"));
        let lead = |peer, rtt_ms| percent(self.lead_over_estp(peer, rtt_ms));
        let near = (1..10).filter_map(|rtt_ms| self.lead_over_estp("bic", rtt_ms));
        let leads = |rtt_ms: &u32| {
            let behind = |peer| self.lead_over_estp(peer, *rtt_ms).is_none_or(|it| it < 0.0);
            PEERS.iter().all(|peer| behind(peer.0))
        };
        let leads_from = self.rtts_ms().into_iter().rev().take_while(leads).last();
        let far = self
            .goodput(ESTP, 100)
            .map(|mbit| 100.0 * (mbit / CIR_MBIT - 1.0));
        let rows = [
            ("BIC against ESTP at 70 ms", "−35.7 %", lead("bic", 70)),
            ("CUBIC against ESTP at 70 ms", "−41.1 %", lead("cubic", 70)),
            ("Reno against ESTP at 70 ms", "−71.8 %", lead("reno", 70)),
            ("Reno against ESTP at 100 ms", "−80.7 %", lead("reno", 100)),
            (
                "BIC against ESTP under 10 ms, at most",
                "+63.5 %",
                percent(near.reduce(f64::max)),
            ),
            (
                "ESTP leads from",
                "60 ms",
                leads_from.map(|ms| format!("{ms} ms")),
            ),
            (
                "ESTP against the CIR at long round trips (here 100 ms)",
                "about −15 %",
                percent(far),
            ),
        ];
        let rows = rows.map(|(what, theirs, ours)| {
            format!(
                "\n| {what} | {theirs} | {} |",
                ours.as_deref().unwrap_or("not run")
            )
        });
        format!("| | Published | Here |\n|---|--:|--:|{}", rows.concat())
    }

    /// Each run's figure, since two are too few for an interval.
    fn goodput_table(&self) -> String {
        let cell = |algorithm, rtt_ms| {
            let indices = self
                .group(algorithm, rtt_ms)
                .map_or(&[][..], |group| &group.runs);
            let runs = self
                .0
                .runs
                .iter()
                .filter(|run| indices.contains(&run.index));
            let figures = runs.filter_map(|run| run.metrics.get(Metric::Goodput));
            figures
                .map(|mbit| format!("{mbit:.0}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let titles = PEERS.map(|peer| peer.1).join(" | ");
        let mut table = format!("| RTT, ms | `{ESTP}` | {titles} |\n|--:|--:|--:|--:|--:|");
        for rtt_ms in self.rtts_ms() {
            let peers = PEERS.map(|peer| cell(peer.0, rtt_ms)).join(" | ");
            table += &format!("\n| {rtt_ms} | {} | {peers} |", cell(ESTP, rtt_ms));
        }
        table
    }
}
