//! The `estp-testbed` command.

use std::fmt::Write as _;
use std::io::{ErrorKind, Write as _};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{anyhow, Context, Result};
use clap::{Args, Parser};

use estp_testbed::campaign::{self, Options, Shard};
use estp_testbed::checkout::Checkout;
use estp_testbed::figures::Figures;
use estp_testbed::guests::{Guests, Kernel};
use estp_testbed::predict::Predict;
use estp_testbed::scenario::{ready, Scenario};
use estp_testbed::text::{for_terminal, printable};
use estp_testbed::{agent, hosts, report, speed};

/// Runs real kernel TCP over an emulated contract line, and reports on it.
#[derive(Parser)]
#[command(version, arg_required_else_help = true)]
enum Cli {
    /// Run a scenario, or go on with an interrupted one, and write its report
    Run(RunArgs),
    /// Check a scenario and list its runs, without running any
    Check(ScenarioArgs),
    /// Show the ready scenarios, or print the one named
    List { name: Option<PathBuf> },
    /// Gather the shards of one campaign, and write its report
    Merge {
        /// The shards' folders
        #[arg(required = true, value_name = "DIR")]
        parts: Vec<PathBuf>,
        /// The folder for the whole campaign
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Draw the report of stored runs again
    Report { dir: PathBuf },
    /// Measure the manual's tables and plots again, and rewrite them
    Docs(Figures),
    /// Give the goodput that the models expect of a line, without a guest
    Predict(Predict),
    /// Measure how many seconds of a gigabit line one core simulates in a second
    Speed,
    #[command(hide = true)]
    Agent { folder: PathBuf },
    #[command(hide = true)]
    Watch(hosts::Watch),
}

#[derive(Args)]
struct ScenarioArgs {
    /// A TOML file, or the name of a ready scenario
    scenario: PathBuf,
    /// Set a key, such as duration=10s or algorithms=estp,bbr (repeatable)
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Keep only this one of the scenario's cases (repeatable)
    #[arg(long, value_name = "NAME")]
    case: Vec<String>,
}

#[derive(Args)]
struct RunArgs {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Guests at once [default: one for each core; 1 with --stock]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Do only the Ith of N parts of the campaign
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    #[command(flatten)]
    kernel: Kernel,
    /// Delete the results that the folder holds, and start again
    #[arg(long, conflicts_with = "shard")]
    replace: bool,
    #[command(flatten)]
    hosts: hosts::HostOptions,
}

fn main() -> ExitCode {
    match answer(Cli::parse()).and_then(|text| print(&text)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("estp-testbed: {}", for_terminal(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        // A reader that has seen enough, such as `head`, is no failure.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write the output"),
    }
}

fn answer(command: Cli) -> Result<String> {
    let checkout = Checkout::find();
    match command {
        Cli::Run(arguments) => run(&checkout, &arguments),
        Cli::Check(arguments) => {
            let scenario = arguments.load(&checkout)?;
            Ok(scenario
                .plans()
                .map(|plan| campaign::describe(&plan) + "\n")
                .collect())
        }
        Cli::List { name: Some(name) } => Ok(ready::find(&checkout, &name)?.text),
        Cli::List { name: None } => list(&checkout),
        Cli::Merge { parts, out } => {
            let missing = campaign::merge(&parts, &out)?;
            if missing > 0 {
                eprintln!(
                    "runs still missing: {missing}. Merge their shards too, or `run` them here."
                );
            }
            write_report(&out)
        }
        Cli::Report { dir } => write_report(&dir),
        Cli::Docs(figures) => figures.rewrite(&checkout),
        Cli::Predict(question) => question.answer(),
        Cli::Speed => speed::table(&checkout, &std::env::current_exe()?),
        Cli::Agent { folder } => agent::run(&folder).map(|()| String::new()),
        Cli::Watch(watch) => watch.run().map(|()| String::new()),
    }
}

impl ScenarioArgs {
    fn load(&self, checkout: &Checkout) -> Result<Scenario> {
        let source = ready::find(checkout, &self.scenario)?.edited(&self.set, &self.case)?;
        let edited = !self.set.is_empty() || !self.case.is_empty();
        (source.check(&checkout.own_algorithms())).map_err(|error| match edited {
            true => anyhow!("{error}\n  That is the file as --set and --case have changed it."),
            false => error,
        })
    }
}

fn run(checkout: &Checkout, arguments: &RunArgs) -> Result<String> {
    let scenario = arguments.scenario.load(checkout)?;
    let hosts = hosts::Hosts::prepare(&arguments.hosts, &scenario)?;
    let options = Options {
        jobs: match hosts {
            Some(_) => NonZeroUsize::MIN,
            None => arguments.kernel.jobs(arguments.jobs)?,
        },
        renew: false,
        shard: arguments.shard.unwrap_or(Shard::WHOLE),
        replace: arguments.replace,
    };
    if let Some(hosts) = hosts {
        campaign::run(&scenario, &arguments.out, options, &hosts)?;
    } else {
        // Whatever the shard, so that all the runs of a campaign name one build.
        let module = scenario.plans().any(|plan| plan.needs_module());
        let guests = Guests::prepare(
            checkout,
            &std::env::current_exe()?,
            arguments.kernel.clone(),
            module,
        )?;
        campaign::run(&scenario, &arguments.out, options, &guests)?;
    }
    match options.shard {
        Shard::WHOLE => write_report(&arguments.out),
        shard => Ok(format!(
            "Shard {shard} is done. `merge` gathers the shards and reports.\n"
        )),
    }
}

fn write_report(folder: &Path) -> Result<String> {
    let table = report::write(folder)?.table();
    eprintln!("Report: {}", folder.join("report.html").display());
    Ok(table)
}

fn list(checkout: &Checkout) -> Result<String> {
    let (names, algorithms) = (ready::names(checkout)?, checkout.own_algorithms());
    let width = names.iter().map(String::len).max().unwrap_or(0);
    let mut table = format!("{:width$}  {:>4}  Description\n", "Name", "Runs");
    for name in names {
        let scenario = ready::load(checkout, &name)?.check(&algorithms)?;
        writeln!(
            table,
            "{name:width$}  {:>4}  {}",
            scenario.runs(),
            printable(&scenario.description)
        )?;
    }
    Ok(table)
}
