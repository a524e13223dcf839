use clap::Parser;
use std::process::ExitCode;

fn main() -> ExitCode {
    estpctl::Cli::parse().run().unwrap_or_else(|error| {
        if estpctl::output::is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        // A message may quote a file, which must not steer the terminal.
        let message = format!("{error:#}").replace(char::is_control, " ");
        eprintln!("estpctl: {message}");
        ExitCode::FAILURE
    })
}
