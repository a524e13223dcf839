//! Scenario files as people write and save them. Nothing here boots.

mod common;

use std::fs;

use common::{refuse, succeed, testbed};
use estp_testbed::checkout::Checkout;
use estp_testbed::plan::Plan;
use estp_testbed::scenario::ready;
use estp_units::{Rate, Share, Size, Span};

const EXAMPLE: &str = r#"algorithms = ["estp", "cubic", "bbr"]
duration = "30s"

[contract]
cir = "100Mbit"
cbs = "250kB"

[path]
rtt = ["10ms", "70ms"]
loss = "1%"
"#;

fn plans(bytes: impl AsRef<[u8]>) -> Vec<Plan> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let source = ready::find(&Checkout::find(), file.path()).unwrap();
    source.check(&[]).unwrap().plans().collect()
}

/// What `run` says, in a checkout that has no guest to boot.
fn refusal(text: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("x.toml"), text).unwrap();
    let mut command = testbed();
    command
        .current_dir(&folder)
        .env("ESTP_CHECKOUT", folder.path());
    let complaint = refuse(command.args(["run", "x.toml", "--out", "out"]));
    assert!(!folder.path().join("out").exists());
    complaint
}

fn list_of(count: usize, unit: &str) -> String {
    let values: Vec<_> = (1..=count).map(|n| format!("\"{n}{unit}\"")).collect();
    format!("[{}]", values.join(", "))
}

#[test]
fn a_list_is_a_sweep_and_a_contract_brings_its_policer() {
    let plans = plans(EXAMPLE);
    let points: Vec<_> = (plans.iter())
        .map(|plan| format!("{} {}", plan.line.rtt, plan.algorithm))
        .collect();
    assert_eq!(
        points.join(", "),
        "10ms estp, 10ms cubic, 10ms bbr, 70ms estp, 70ms cubic, 70ms bbr"
    );
    let (plan, policer) = (&plans[0], plans[0].line.policer.unwrap());
    assert_eq!(plan.duration, Span::from_secs(30));
    assert_eq!(
        (policer.cir, policer.excess),
        (Rate::from_mbit(100), Rate::ZERO)
    );
    assert_eq!(
        (policer.cbs, policer.excess_loss),
        (Size::from_bytes(250_000), Share::ZERO)
    );
    assert_eq!(
        plan.module_arguments(),
        ["cir=100", "eir=100", "cbs=250000", "overhead=18"]
    );
}

#[test]
fn every_point_runs_once_before_any_is_repeated() {
    let plans = plans(format!("repetitions = 2\n{EXAMPLE}"));
    let (first, second) = plans.split_at(6);
    for (a, b) in first.iter().zip(second) {
        assert_eq!((a.repetition, b.repetition), (0, 1));
        assert_eq!((&a.algorithm, &a.swept), (&b.algorithm, &b.swept));
        assert_ne!(a.seed, b.seed);
    }
}

#[test]
fn a_file_gives_the_same_runs_however_it_was_saved() {
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let forms: [Vec<u8>; 6] = [
        windows.clone().into(),
        EXAMPLE.replace('\n', "\r").into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(EXAMPLE, u16::to_le_bytes),
        [b"# L\xednea de Concepci\xf3n\n", EXAMPLE.as_bytes()].concat(),
    ];
    for form in forms {
        assert_eq!(plans(form), plans(EXAMPLE));
    }
}

#[test]
fn a_rate_can_be_spelt_in_any_usual_way() {
    for rate in [
        "100M",
        "100 Mbit/s",
        "100Mbps",
        "0.1G",
        "100000 kbit",
        " 100mbit ",
    ] {
        assert_eq!(
            plans(EXAMPLE.replace("100Mbit", rate)),
            plans(EXAMPLE),
            "{rate}"
        );
    }
}

#[test]
fn a_mistake_is_refused_with_its_line_and_a_suggestion() {
    for (right, wrong, line, suggestion) in [
        ("duration", "duraton", 2, "did you mean duration?"),
        ("[path]", "[paht]", 8, "did you mean path?"),
        (
            "loss",
            "cbs",
            10,
            "did you mean contract.cbs, in [contract]?",
        ),
        (
            "loss = \"1%\"",
            "seed = 2",
            10,
            "goes above the first [table]",
        ),
        ("\"cubic\"", "\"qubic\"", 1, "did you mean cubic?"),
        ("\"30s\"", "30", 2, "has no unit"),
        ("\"70ms\"", "\"70\"", 9, "write 70ms"),
        ("\"1%\"", "0.01", 10, "has no unit"),
        ("\"1%\"", "\"0,5%\"", 10, "0.5%"),
        ("\"1%\"", "\"101%\"", 10, "from 0% to 100%"),
        (
            "100Mbit",
            "100MB",
            5,
            "did you mean 100Mbit/s, or 100Mbyte/s?",
        ),
        ("\"100Mbit\"", "100Mbit", 5, "goes in quotes"),
        ("\"100Mbit\"", "“100Mbit”", 5, "straight quotes"),
        ("100Mbit", "2G", 5, "set port under [path]"),
        ("100Mbit", "1.5M", 5, "whole Mbit/s"),
        ("cbs = \"250kB\"", "eir = \"50M\"", 6, "eir = \"150Mbit\""),
        ("[path]", "[sysctl]\ntcp_ecn = 9\n[path]", 9, "from 0 to 5"),
        ("250kB", "1kB", 6, "one frame (1518B)"),
        ("\"70ms\"", "\"0.01s\"", 9, "listed twice"),
    ] {
        let text = EXAMPLE.replace(right, wrong);
        let complaint = refusal(&text);
        let quote = format!("{line} | {}", text.lines().nth(line - 1).unwrap());
        for part in [&format!("x.toml:{line}: "), suggestion, &quote] {
            assert!(complaint.contains(part), "{part:?} is not in: {complaint}");
        }
    }
}

#[test]
fn each_limit_is_refused_by_name() {
    let base = "algorithms = \"reno\"\npath.rtt = \"10ms\"\n";
    let tables = |count: usize, table: &str| -> String {
        (1..=count)
            .map(|n| table.replace("N", &n.to_string()))
            .collect()
    };
    let change = "[[changes]]\nat = \"Nms\"\npath.loss = \"1%\"\n";
    let (ports, losses) = (list_of(1000, "M"), list_of(1000, "ppm"));
    // Each limit, with the rest of a scenario that is just at it if that is cheap, and just over.
    let limits = [
        (
            "1000000 runs",
            None,
            format!("path.port = {ports}\npath.loss = {losses}"),
        ),
        (
            "at most 5000000",
            None,
            format!(
                "duration = [\"9s\", \"8s\"]\npath.port = {ports}\n{}",
                tables(1000, change)
            ),
        ),
        (
            "at most 1000000 bytes",
            Some("#".repeat(1_000_000 - base.len())),
            "#".repeat(1_000_000),
        ),
        (
            "at most 1000 [[changes]]",
            Some(tables(1000, change)),
            tables(1001, change),
        ),
        (
            "at most 1000 [[cases]]",
            Some(tables(1000, "[[cases]]\nname = \"N\"\n")),
            tables(1001, "[[cases]]\nname = \"N\"\n"),
        ),
        (
            "at most 256 [[flows]]",
            Some(tables(256, "[[flows]]\n")),
            tables(257, "[[flows]]\n"),
        ),
        (
            "at most 5000 flows",
            Some("flows.count = 5000".into()),
            "flows = [{ count = 5000 }, {}]".into(),
        ),
        (
            "or 20000",
            Some("flows = { size = \"1kB\", every = \"1.5ms\" }".into()),
            "flows = { size = \"1kB\", every = \"1.4ms\" }".into(),
        ),
        (
            "at most 14 round trips",
            Some(tables(14, "[[flows]]\nrtt = \"Nms\"\n")),
            tables(15, "[[flows]]\nrtt = \"Nms\"\n"),
        ),
        (
            "at most 2000000 samples",
            Some("duration = \"2000s\"\ntrace.interval = \"1ms\"".into()),
            "duration = \"2001s\"\ntrace.interval = \"1ms\"".into(),
        ),
        (
            "recursion limit",
            None,
            format!("seed = {}", "[".repeat(100_000)),
        ),
    ];
    for (limit, at, over) in limits {
        if let Some(at) = at {
            assert!(!plans(format!("{base}{at}")).is_empty());
        }
        let complaint = refusal(&format!("{base}{over}"));
        assert!(
            complaint.contains(limit),
            "{limit:?} is not in: {complaint}"
        );
    }
}

#[test]
fn the_command_line_sets_keys_and_picks_cases() {
    let check = |options: &[&str]| {
        let mut command = testbed();
        command.args(["check", "angulo"]).args(options);
        command
    };
    let options = [
        "--set",
        "algorithms=estp,bbr",
        "--set",
        "path.rtt=5ms",
        "--set",
        "repetitions=1",
    ];
    assert_eq!(succeed(&mut check(&options)), "run 0 (estp)\nrun 1 (bbr)\n");
    assert!(refuse(&mut check(&["--set", "path.rt=5ms"])).contains("did you mean rtt?"));
    assert!(refuse(&mut check(&["--case", "x"])).contains("has no [[cases]]"));
    assert!(refuse(testbed().args(["check", "angullo"])).contains("did you mean angulo?"));
}

#[test]
fn every_ready_scenario_is_sound_and_listed_with_a_description() {
    let (checkout, list) = (Checkout::find(), succeed(testbed().arg("list")));
    let names = ready::names(&checkout).unwrap();
    assert_eq!(list.lines().count(), names.len() + 1);
    for name in &names {
        let scenario = ready::load(&checkout, name)
            .unwrap()
            .check(&checkout.own_algorithms());
        let description = scenario.unwrap().description;
        assert!(
            !description.is_empty() && list.contains(&description),
            "{name}"
        );
    }
    assert_eq!(
        names.iter().filter(|it| it.starts_with("peers/")).count(),
        11
    );
    assert_eq!(
        succeed(testbed().args(["check", "angulo"])).lines().count(),
        152
    );
}
