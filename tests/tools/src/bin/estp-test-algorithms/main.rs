//! Tests the module's algorithms on real connections. `tests/guest/module-algorithms.sh` runs it.
//!
//! Each test loads `$ESTP_KO` with its own parameters, and works its expectations out from the
//! published formulas, not from the module's code.

mod contracts;
mod events;
mod flow;
mod lab;
mod laws;
mod reading;
mod switch;
mod visibility;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use estp_test_tools::ends::Peer;

use lab::Lab;

const ALL: &[&str] = &[
    "estp",
    "estp_classic",
    "estp_reno",
    "estp_gaimd",
    "estp_adaptive",
    "estp_rap",
];

type Test = fn(&Lab, &str) -> Result<()>;

macro_rules! tests {
    ($($test:path: $algorithms:expr,)+) => {
        &[$((stringify!($test), $test, $algorithms)),+]
    };
}

const TESTS: &[(&str, Test, &[&str])] = tests! {
    events::loss: ALL,
    events::ecn_mark: ALL,
    events::passive_open: ALL,
    events::timeout: ALL,
    events::undo: ALL,
    events::idle: ALL,
    events::application_limited: ALL,
    events::changed_mss: ALL,
    switch::takes_over_and_hands_back: ALL,
    switch::route_takes_it_away: ALL,
    switch::route_brings_it_in: ALL,
    visibility::inet_diag_and_ss: ALL,
    visibility::debug_log: ALL,
    contracts::none_means_a_stock_algorithm: &["estp", "estp_classic"],
    contracts::loopback_is_not_covered: &["estp", "estp_classic"],
    contracts::back_at_the_cir_after_a_timeout: &["estp"],
    contracts::clamps_at_the_extremes: &["estp_classic"],
    contracts::rtt_average: &["estp_classic"],
    laws::trace_follows_the_table: &["estp_classic"],
    laws::ceiling_holds_in_recovery: &["estp_classic"],
    laws::slope: &["estp_classic", "estp_reno", "estp_gaimd", "estp_adaptive", "estp_rap"],
    laws::gaimd_parameters: &["estp_gaimd"],
    laws::fixed_tau: &["estp_adaptive"],
    laws::mean_tau: &["estp_adaptive"],
    laws::matches_the_kernels_reno: &["estp_reno"],
};

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    peer: Peer,
    /// Runs the tests whose names, as in "events::idle estp_rap", contain one of these.
    #[arg(default_value = "::")]
    patterns: Vec<String>,
}

fn main() -> ExitCode {
    let Arguments { peer, patterns } = Arguments::parse();
    let lab = Lab::new(peer);
    let (mut passed, mut failed) = (0, 0);
    for (test_name, test, algorithms) in TESTS {
        for algorithm in *algorithms {
            let name = format!("{test_name} {algorithm}");
            if !patterns.iter().any(|pattern| name.contains(pattern)) {
                continue;
            }
            println!("{name}");
            match test(&lab, algorithm) {
                Ok(()) => passed += 1,
                Err(error) => {
                    println!("FAILED: {name}: {error:#}");
                    failed += 1;
                }
            }
        }
    }
    println!("{passed} passed, {failed} failed");
    ExitCode::from(u8::from(failed > 0 || passed == 0))
}
