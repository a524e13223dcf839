//! Campaigns in real guests: repeatable, resumable, divisible, and never overwritten.

mod common;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::SystemTime;

use common::{refuse, run_unchecked, succeed, testbed};
use estp_testbed::report::Metric;
use estp_testbed::results::Store;
use rustix::process::{kill_process, Pid, Signal};

/// Chance enters through the loss, its bursts, the jitter, BBR's probing and the arrivals.
const SCENARIO: &str = r#"
algorithms = "estp"
duration = "3s"
repetitions = 3
contract.cir = "10M"
path = { rtt = "20ms", jitter = "1ms", loss = "1%", loss_burst = 2 }
flows = [{}, { algorithm = "bbr" }, { size = "20kB", every = "500ms", arrivals = "poisson" }]
"#;

struct Workplace(tempfile::TempDir);

impl Workplace {
    fn new(scenario: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("x.toml"), scenario).unwrap();
        fs::create_dir(folder.path().join("tmp")).unwrap();
        Self(folder)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = testbed();
        command.current_dir(&self.0).env("TMPDIR", self.path("tmp"));
        command.args(arguments.split(' '));
        command
    }

    /// Every file of a campaign's runs, and the summary.
    fn results(&self, out: &str) -> Vec<(PathBuf, String)> {
        let out = self.path(out);
        let runs = fs::read_dir(out.join("runs")).unwrap();
        let mut files: Vec<_> = runs.map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files.push(out.join("summary.csv"));
        let read = |file: &PathBuf| {
            (
                file.strip_prefix(&out).unwrap().into(),
                fs::read_to_string(file).unwrap(),
            )
        };
        files.iter().map(read).collect()
    }
}

fn modified(file: &Path) -> SystemTime {
    file.metadata().unwrap().modified().unwrap()
}

#[test]
fn a_resumed_campaign_and_merged_shards_agree_to_the_byte() {
    let place = Workplace::new(SCENARIO);
    let mut first = place.command("run x.toml --out whole --jobs 1");
    let mut first = first
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(first.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(log.any(|line| line.starts_with("1 of 3 runs")));
    kill_process(Pid::from_child(&first), Signal::INT).unwrap();
    assert!(log.any(|line| line.contains("the same command goes on from there")));
    assert!(!first.wait().unwrap().success());
    let left = fs::read_dir(place.path("tmp")).unwrap().count();
    assert_eq!(left, 0, "temporary files were left behind");

    let finished = place.path("whole/runs/000000.json");
    let written = modified(&finished);
    assert!(!Store::new(&place.path("whole")).contains(2));
    succeed(&mut place.command("run x.toml --out whole"));
    assert_eq!(modified(&finished), written);

    succeed(&mut place.command("run x.toml --out a --shard 1/2"));
    succeed(&mut place.command("run x.toml --out b --shard 2/2"));
    assert_eq!(Store::new(&place.path("a")).indices().unwrap(), [0, 2]);
    succeed(&mut place.command("merge a b --out merged"));
    let results = place.results("whole");
    assert_eq!(results.len(), 3 * 3 + 1);
    assert!(
        results == place.results("merged"),
        "the same seed gave other results"
    );
    let samples = |index| Store::new(&place.path("whole")).load_trace(index).unwrap();
    assert!(samples(0) != samples(1), "two repetitions are the same");
}

#[test]
fn results_are_replaced_only_on_request() {
    let place = Workplace::new("algorithms = \"reno\"\nduration = \"1s\"\npath = { rtt = \"10ms\", port = \"10M\", loss = \"2%\" }");
    succeed(&mut place.command("run x.toml --out out"));
    fs::write(place.path("out/notes.txt"), "mine").unwrap();
    let before = place.results("out");
    for change in ["seed=2", "duration=2s"] {
        let complaint = refuse(&mut place.command(&format!("run x.toml --out out --set {change}")));
        assert!(complaint.contains("another scenario or seed") && complaint.contains("--replace"));
    }
    succeed(&mut place.command("run x.toml --out other --set seed=2"));
    assert!(refuse(&mut place.command("merge other --out out")).contains("another campaign"));
    assert!(refuse(&mut place.command("merge out other --out both")).contains("another scenario"));
    assert!(before == place.results("out"));

    fs::create_dir(place.path("foreign")).unwrap();
    fs::write(place.path("foreign/summary.csv"), "mine").unwrap();
    assert!(refuse(&mut place.command("run x.toml --out foreign")).contains("summary.csv"));
    assert_eq!(
        fs::read(place.path("foreign/summary.csv")).unwrap(),
        b"mine"
    );

    succeed(&mut place.command("run x.toml --out out --set seed=2 --replace"));
    assert!(place.results("out") == place.results("other"));
    let trace = |results: &[(PathBuf, String)]| results[2].1.clone();
    assert!(
        trace(&before) != trace(&place.results("out")),
        "the seed changes nothing"
    );
    assert_eq!(fs::read(place.path("out/notes.txt")).unwrap(), b"mine");
}

#[test]
fn a_run_that_the_testbed_spoiled_is_invalid_and_has_no_mean() {
    let campaign = run_unchecked(
        r#"
        algorithms = "cubic"
        duration = "2s"
        path = { rtt = "50ms", port = "100M" }
        cases = [
            { name = "short of memory", sysctl.tcp_mem = "20 30 40" },
            { name = "window asked for", flows.receive_buffer = "50kB" },
        ]
        "#,
    );
    let reason = campaign.summary.runs[0].invalid.as_deref().unwrap();
    assert!(reason.contains("short of memory"), "{reason}");
    let spoiled = campaign.case("short of memory", "cubic");
    assert_eq!(spoiled.invalid_runs, [0]);
    assert!(spoiled.means.get(Metric::Goodput).is_none());
    let table = fs::read_to_string(campaign.dir().join("summary.csv")).unwrap();
    assert!(table.contains(reason));

    // A window of one to two times 50 kB in 50 ms.
    let goodput = campaign.case("window asked for", "cubic").means[Metric::Goodput];
    assert!((7.0..16.0).contains(&goodput), "{goodput}");
}
