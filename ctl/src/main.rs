use clap::Parser;
use std::process::ExitCode;

fn main() -> ExitCode {
    estpctl::Cli::parse().run().unwrap_or_else(|error| {
        if estpctl::output::is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        estpctl::output::complain(&error);
        ExitCode::FAILURE
    })
}
