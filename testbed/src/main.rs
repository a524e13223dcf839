//! The `estp-testbed` command.

use clap::Parser;

/// Runs real kernel TCP over an emulated contract line, and reports on it.
#[derive(Parser)]
#[command(version, arg_required_else_help = true)]
struct Cli {}

fn main() {
    Cli::parse();
}
