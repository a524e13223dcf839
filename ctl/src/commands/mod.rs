//! The command line, and a module for each command.

mod apply;
mod contract;
mod doctor;
mod flows;
mod generate;
mod routes;
mod status;

use crate::output::Output;
use crate::probe;
use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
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
    #[command(subcommand)]
    Contract(contract::Command),
    Apply(apply::Args),
    Routes(routes::Args),
    Status(status::Args),
    Flows(flows::Args),
    Doctor(doctor::Args),
    Generate(generate::Args),
}

impl Cli {
    pub fn run(self) -> Result<ExitCode> {
        let output = Output { json: self.json };
        match self.command {
            Command::Probe(args) => args.run(output)?,
            Command::Contract(command) => command.run(output)?,
            Command::Apply(args) => args.run(output)?,
            Command::Routes(args) => args.run(output)?,
            Command::Status(args) => args.run(output)?,
            Command::Flows(args) => args.run(output)?,
            Command::Doctor(args) => return args.run(output),
            Command::Generate(args) => args.run(<Cli as CommandFactory>::command())?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
