//! The folder `format-1` was written by the testbed of commit f9834a3, before it knew of several
//! hosts. Never write it again: it stands for the scenarios and results that users have.

mod common;

use std::fs;
use std::path::Path;

use common::{succeed, testbed};
use estp_testbed::scenario::Source;
use serde_json::Value;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1");

fn read(folder: impl AsRef<Path>, name: &str) -> String {
    fs::read_to_string(folder.as_ref().join(name)).unwrap()
}

#[test]
fn its_scenario_gives_the_same_plans() {
    let campaign: Value = serde_json::from_str(&read(FOLDER, "campaign.json")).unwrap();
    let source = Source {
        origin: "old".into(),
        text: campaign["scenario"].as_str().unwrap().into(),
    };
    let mut hash = sha1_smol::Sha1::new();
    for plan in source.check(&[]).unwrap().plans() {
        hash.update(&serde_json::to_vec(&plan).unwrap());
    }
    assert_eq!(campaign["plans"], hash.digest().to_string());
}

#[test]
fn its_runs_give_the_same_report() {
    let out = tempfile::tempdir().unwrap();
    succeed(testbed().args(["merge", FOLDER, "--out"]).arg(out.path()));
    for name in [
        "summary.csv",
        "flows.csv",
        "runs/000000.json",
        "runs/000000.losses.csv",
    ] {
        assert_eq!(read(&out, name), read(FOLDER, name), "{name}");
    }
}

#[test]
fn its_names_of_ready_scenarios_still_work() {
    for name in ["distance", "fast", "random-lines", "schedule-rtts"] {
        let runs = succeed(testbed().args(["check", &format!("bench/{name}")]));
        assert!(runs.starts_with("run 0 (estp"), "{runs}");
    }
}
