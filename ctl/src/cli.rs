//! The command line.

use crate::output::Output;
use crate::{generate, probe};
use anyhow::Result;
use clap::{Parser, Subcommand};
use std::process::ExitCode;

/// Measure a Carrier Ethernet line, tell ESTP its contract, and check that the line is full
#[derive(Parser)]
#[command(name = "estpctl", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print JSON instead of text
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Probe(probe::Args),
    Generate(generate::Args),
}

impl Cli {
    pub fn run(self) -> Result<ExitCode> {
        let output = Output { json: self.json };
        match self.command {
            Command::Probe(args) => args.run(output)?,
            Command::Generate(args) => args.run()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
