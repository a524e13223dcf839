//! Runs `estp-testbed` as a user does, and loads what it wrote.

// Each test file uses a part of this.
#![allow(dead_code)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use estp_testbed::checkout::Checkout;
use estp_testbed::report::{Group, Means, Summary};
use estp_testbed::results::{Run, Store, Trace};
use tempfile::TempDir;

/// A finished campaign. Its folder is deleted when this is dropped.
pub struct Campaign {
    pub summary: Summary,
    scratch: TempDir,
}

/// Runs the scenario in `text`, and insists that every run is valid.
pub fn run(text: &str) -> Campaign {
    run_unchecked(text).valid()
}

/// Runs the scenario in `text`, whose runs may be invalid.
pub fn run_unchecked(text: &str) -> Campaign {
    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("scenario.toml");
    fs::write(&file, text).unwrap();
    Campaign::of(scratch, &file, &[])
}

/// Runs a ready scenario with `options` such as `--set`, and insists that every run is valid.
pub fn run_ready(name: &str, options: &[&str]) -> Campaign {
    Campaign::of(tempfile::tempdir().unwrap(), name.as_ref(), options).valid()
}

impl Campaign {
    fn of(scratch: TempDir, scenario: &Path, options: &[&str]) -> Self {
        let out = scratch.path().join("out");
        let mut command = testbed();
        command.arg("run").arg(scenario).args(options);
        succeed(command.arg("--out").arg(&out));
        let summary = Summary::load(&out).unwrap();
        Self { summary, scratch }
    }

    fn valid(self) -> Self {
        for run in &self.summary.runs {
            assert_eq!(run.invalid, None, "run {} is invalid", run.index);
        }
        self
    }

    pub fn dir(&self) -> PathBuf {
        self.scratch.path().join("out")
    }

    /// The means of an algorithm that ran at one point only. Index them by `Metric`.
    pub fn means(&self, algorithm: &str) -> &Means {
        &self.only(|group| group.algorithm == algorithm).means
    }

    /// The one group of an algorithm in the case of this name.
    pub fn case(&self, name: &str, algorithm: &str) -> &Group {
        self.only(|group| {
            let is_named = (group.swept.iter()).any(|it| it.key == "case" && it.bare() == name);
            is_named && group.algorithm == algorithm
        })
    }

    /// A run's counters and its trace.
    pub fn stored(&self, index: u32) -> (Run, Trace) {
        let store = Store::new(&self.dir());
        (store.load(index).unwrap(), store.load_trace(index).unwrap())
    }

    fn only(&self, wanted: impl Fn(&Group) -> bool) -> &Group {
        let groups: Vec<_> = self.summary.groups.iter().filter(|it| wanted(it)).collect();
        assert_eq!(groups.len(), 1, "expected one such group of runs");
        groups[0]
    }
}

pub fn testbed() -> Command {
    Command::new(env!("CARGO_BIN_EXE_estp-testbed"))
}

/// Builds the tools that a guest has on its PATH, if this is a fresh checkout.
pub fn need_estpctl() {
    let profile = Path::new(env!("CARGO_BIN_EXE_estp-testbed"))
        .parent()
        .unwrap();
    if !profile.with_file_name("release").join("estpctl").exists() {
        let mut guest = Checkout::find().guest().unwrap();
        succeed(
            guest
                .env("ESTP_NO_BUILD", "0")
                .args(["--no-module", "/dev/null"]),
        );
    }
}

/// Returns the standard output of a command that must succeed.
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{complaint}");
    String::from_utf8(output.stdout).unwrap()
}

/// Returns the standard error of a command that must be refused.
pub fn refuse(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{command:?}:\n{complaint}");
    complaint
}

/// Holds `measured` to within `percent` of `expected`.
#[track_caller]
pub fn assert_near(what: &str, measured: f64, expected: f64, percent: f64) {
    assert!(
        (measured - expected).abs() <= expected.abs() * percent / 100.0,
        "{what} is {measured}, which is not within {percent} % of {expected}"
    );
}
