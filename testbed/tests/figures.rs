//! `estp-testbed docs`, on the manual's own catalogue and on a small one in a folder of its own.

mod common;

use std::fs;

use common::{refuse, succeed, testbed};
use estp_testbed::checkout::Checkout;

const SCENARIO: &str = r#"
algorithms = ["reno", "estp"]
duration = "2s"
warmup = "1s"
contract = { cir = "10M", cbs = "64kB" }
path.rtt = "10ms"
"#;

const CATALOGUE: &str = r#"
plots.rate = { campaign = "line", file = "goodput-over-time-000000.svg" }
[tables.line]
all = { campaign = "line", text = "{limit_mbit}" }
columns = [{ title = "Limit" }, { title = "RTT", text = "{rtt_ms .0}" }]
rows = [{ title = "Reno", algorithm = "reno" }, { title = "estp", algorithm = "estp" }]
"#;

const PAGE: &str = "Before.\n<!-- table: line -->\nold\n<!-- end -->\nAfter.\n";

#[test]
fn the_manuals_markers_and_scenarios_are_sound() {
    let listing = succeed(testbed().args(["docs", "--check"]));
    assert!(listing.contains("headline: peers/10m ("), "{listing}");
    assert!(refuse(testbed().args(["docs", "hedline"])).contains("did you mean headline?"));
}

#[test]
fn a_new_module_repeats_only_the_runs_that_loaded_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let read = |name| fs::read_to_string(path(name)).unwrap();
    let edit = |name, from: &str, to: &str| {
        assert!(read(name).contains(from), "{name}");
        fs::write(path(name), read(name).replace(from, to)).unwrap();
    };
    let docs = || {
        let mut command = testbed();
        command.env("ESTP_CHECKOUT", folder.path());
        command.args(["docs", "--out"]).arg(path("out"));
        command
    };
    for name in ["docs/plots", "testbed/scenarios"] {
        fs::create_dir_all(path(name)).unwrap();
    }
    std::os::unix::fs::symlink(Checkout::find().path("scripts"), path("scripts")).unwrap();
    fs::write(path("testbed/scenarios/line.toml"), SCENARIO).unwrap();
    fs::write(path("docs/figures.toml"), CATALOGUE).unwrap();
    fs::write(path("README.md"), PAGE).unwrap();
    let page = |reno_ms, estp_ms| {
        let rows = format!("| Reno | 9.54 | {reno_ms} |\n| estp | 9.54 | {estp_ms} |");
        PAGE.replace("old", &format!("|  | Limit | RTT |\n|---|--:|--:|\n{rows}"))
    };

    assert!(refuse(docs().arg("--no-run")).contains("holds no finished run"));
    assert_eq!(read("README.md"), PAGE);
    succeed(&mut docs());
    assert_eq!(read("README.md"), page(10, 10));
    assert!(read("docs/plots/rate.svg").contains("Goodput over time"));

    // The false round trip tells a run that was kept.
    for run in ["out/line/runs/000000.json", "out/line/runs/000001.json"] {
        edit(run, "\"rtt_s\": 0.01,", "\"rtt_s\": 0.07,");
    }
    edit("out/line/campaign.json", "_build\": \"", "_build\": \"old");
    succeed(&mut docs());
    assert_eq!(read("README.md"), page(70, 10));

    edit("testbed/scenarios/line.toml", "10ms", "20ms");
    succeed(&mut docs());
    assert_eq!(read("README.md"), page(20, 20));
}
