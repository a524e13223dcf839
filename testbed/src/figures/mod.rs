//! Runs the campaigns behind the manual's tables and plots, and rewrites those.
//!
//! `docs/figures.toml` says what each one shows, and explains its own keys.

mod cell;
mod pages;
mod records;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{bail, ensure, Context, Result};
use serde::Deserialize;

use crate::campaign::{self, Options, Shard};
use crate::checkout::Checkout;
use crate::guests::{Guests, Kernel};
use crate::report;
use crate::results::write_atomically;
use crate::scenario::{advice, ready, Scenario};
pub use pages::replace_marked;
use records::Record;
use table::TableSpec;

#[derive(clap::Args)]
pub struct Figures {
    /// Only these tables and plots, or those whose names begin with NAME-
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// The folder for the results. Runs of an older scenario or module in it are replaced
    #[arg(long, value_name = "DIR", default_value = "results/bench")]
    out: PathBuf,
    /// Guests at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Repeat the runs that are still current, too
    #[arg(long)]
    replace: bool,
    /// Run nothing, and take the stored results as they are
    #[arg(long, conflicts_with = "replace")]
    no_run: bool,
    /// Check the scenarios and the pages' markers, and list the campaigns of each figure
    #[arg(long)]
    check: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Catalogue {
    #[serde(default)]
    campaigns: BTreeMap<String, CampaignSpec>,
    #[serde(default)]
    tables: BTreeMap<String, TableSpec>,
    #[serde(default)]
    plots: BTreeMap<String, PlotSpec>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CampaignSpec {
    scenario: Option<String>,
    set: Vec<String>,
    cases: Vec<String>,
    /// In real time, on Debian's kernel of this series.
    series: Option<String>,
    /// In a scenario's place: a program that writes `summary.csv` into the folder that it is given.
    command: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PlotSpec {
    campaign: String,
    file: String,
}

/// The campaigns, each of which is run once however many figures need it.
struct Sources<'a> {
    checkout: &'a Checkout,
    options: &'a Figures,
    specs: &'a BTreeMap<String, CampaignSpec>,
    guests: BTreeMap<Option<String>, Guests>,
    records: BTreeMap<String, Vec<Record>>,
}

impl Figures {
    /// A figure that fails doesn't hold up the others.
    pub fn rewrite(&self, checkout: &Checkout) -> Result<String> {
        let file = checkout.path("docs/figures.toml");
        let catalogue: Catalogue = toml_edit::de::from_str(&estp_units::read_text(&file)?)
            .with_context(|| format!("{} has a mistake", file.display()))?;
        let pages = pages::find(checkout, catalogue.tables.keys())?;
        let mut sources = Sources {
            checkout,
            options: self,
            specs: &catalogue.campaigns,
            guests: BTreeMap::new(),
            records: BTreeMap::new(),
        };
        let chosen = self.choose(&catalogue)?;
        let mut listing = String::new();
        for (name, campaigns) in &chosen {
            let each = campaigns.iter().map(|it| sources.describe(it));
            listing += &format!("{name}: {}\n", each.collect::<Result<Vec<_>>>()?.join(", "));
        }
        if self.check {
            return Ok(listing);
        }
        let (mut tables, mut failures) = (String::new(), Vec::new());
        for (name, campaigns) in chosen {
            let mut rewrite = || {
                campaigns.iter().try_for_each(|it| sources.load(it))?;
                let Some(table) = catalogue.tables.get(name) else {
                    return self.copy_plot(checkout, name, &catalogue.plots[name]);
                };
                let text = table.markdown(&sources.records)?;
                let place = match pages::rewrite(&pages, name, &text)? {
                    0 => ", which no page has a marker for",
                    _ => "",
                };
                tables += &format!("== {name}{place}\n{text}\n\n");
                Ok(())
            };
            failures.extend(rewrite().err().map(|error| format!("{name}: {error:#}")));
            (sources.guests.values()).try_for_each(Guests::check_interrupt)?;
        }
        ensure!(
            failures.is_empty(),
            "these figures are as they were, and any others were rewritten:\n{}",
            failures.join("\n")
        );
        Ok(tables)
    }

    /// Each chosen figure, with the campaigns that it needs.
    fn choose<'a>(&self, all: &'a Catalogue) -> Result<BTreeMap<&'a str, BTreeSet<String>>> {
        let tables = (all.tables.iter()).map(|(name, it)| (name.as_str(), it.campaigns()));
        let plots =
            (all.plots.iter()).map(|(name, it)| (name.as_str(), [it.campaign.clone()].into()));
        let mut figures: BTreeMap<_, _> = tables.chain(plots).collect();
        let covers =
            |wanted: &str, name: &str| format!("{name}-").starts_with(&format!("{wanted}-"));
        for wanted in &self.names {
            if !figures.keys().any(|name| covers(wanted, name)) {
                let advice = advice(wanted, figures.keys().copied());
                bail!("there is no table or plot {wanted:?}: {advice}");
            }
        }
        if !self.names.is_empty() {
            figures.retain(|name, _| self.names.iter().any(|wanted| covers(wanted, name)));
        }
        Ok(figures)
    }

    fn copy_plot(&self, checkout: &Checkout, name: &str, plot: &PlotSpec) -> Result<()> {
        let from = self.out.join(&plot.campaign).join("plots").join(&plot.file);
        let svg = fs::read(&from).with_context(|| format!("cannot read {}", from.display()))?;
        let to = checkout.path(&format!("docs/plots/{name}.svg"));
        write_atomically(&to, |out| Ok(out.write_all(&svg)?))
    }
}

impl Sources<'_> {
    fn command(&self, name: &str) -> Option<&str> {
        self.specs.get(name)?.command.as_deref()
    }

    /// A campaign that the catalogue doesn't define is the ready scenario of that name.
    fn scenario(&self, name: &str) -> Result<Scenario> {
        let plain = CampaignSpec::default();
        let spec = self.specs.get(name).unwrap_or(&plain);
        ready::load(self.checkout, spec.scenario.as_deref().unwrap_or(name))?
            .edited(&spec.set, &spec.cases)?
            .check(&self.checkout.own_algorithms())
    }

    fn describe(&self, name: &str) -> Result<String> {
        Ok(match self.command(name) {
            Some(command) => command.into(),
            None => format!("{name} ({} runs)", self.scenario(name)?.runs()),
        })
    }

    fn load(&mut self, name: &str) -> Result<()> {
        if self.records.contains_key(name) {
            return Ok(());
        }
        let dir = self.options.out.join(name);
        if !self.options.no_run {
            eprintln!("== {}", self.describe(name)?);
            self.run(name, &dir)?;
        }
        let records = match self.command(name) {
            Some(_) => records::of_csv(&dir.join("summary.csv"))?,
            None => {
                let summary = report::write(&dir)?;
                ensure!(
                    summary.warnings.is_empty()
                        && summary.runs.len() as u32 == self.scenario(name)?.runs(),
                    "{} is unfinished, or of several builds: run it again, with --replace",
                    dir.display()
                );
                records::of_summary(&summary)
            }
        };
        self.records.insert(name.into(), records);
        Ok(())
    }

    fn run(&mut self, name: &str, dir: &Path) -> Result<()> {
        if let Some(command) = self.command(name) {
            let status = (Command::new(self.checkout.path(command)))
                .arg(std::path::absolute(dir)?)
                .status()
                .with_context(|| format!("cannot start {command}"))?;
            ensure!(status.success(), "{command} ended with {status}");
            return Ok(());
        }
        let series = self.specs.get(name).and_then(|spec| spec.series.clone());
        let kernel = Kernel {
            stock: series.is_some(),
            series: series.clone(),
        };
        let options = Options {
            jobs: kernel.jobs(self.options.jobs.filter(|_| !kernel.stock))?,
            shard: Shard::WHOLE,
            replace: self.options.replace,
            renew: true,
        };
        if !self.guests.contains_key(&series) {
            let guests = Guests::prepare(self.checkout, &std::env::current_exe()?, kernel, true)?;
            self.guests.insert(series.clone(), guests);
        }
        campaign::run(&self.scenario(name)?, dir, options, &self.guests[&series])
    }
}
