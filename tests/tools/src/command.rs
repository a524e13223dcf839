//! Other programs.

use std::process::Command;

use anyhow::{ensure, Context, Result};

/// Runs a command line, whose words are apart by spaces, and returns its output.
pub fn run(command: &str) -> Result<String> {
    let mut words = command.split_whitespace();
    let program = words.next().context("no command")?;
    let output = Command::new(program).args(words).output()?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command}: {errors}");
    Ok(String::from_utf8(output.stdout)?)
}
