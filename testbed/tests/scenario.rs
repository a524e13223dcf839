//! Scenario files as people write and save them. Nothing here boots.

mod common;

use std::fs;

use common::{refuse, succeed, testbed};
use estp_testbed::checkout::Checkout;
use estp_testbed::line::Loss;
use estp_testbed::plan::Plan;
use estp_testbed::scenario::{ready, Source};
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
    let red = |probability: &str| {
        format!(
            "[bottleneck]\nkind = \"red\"\nrate = \"1G\"\nqueue = \"2MB\"\nred_probability = \"{probability}\""
        )
    };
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
            "at most 29 round trips",
            Some(tables(29, "[[flows]]\nrtt = \"Nms\"\n")),
            tables(30, "[[flows]]\nrtt = \"Nms\"\n"),
        ),
        (
            "at most 2000000 samples",
            Some("duration = \"2000s\"\ntrace.interval = \"1ms\"".into()),
            "duration = \"2001s\"\ntrace.interval = \"1ms\"".into(),
        ),
        (
            "at most 100 keys",
            Some(tables(100, "[[flows]]\ncount = [1]\n")),
            tables(101, "[[flows]]\ncount = [1]\n"),
        ),
        (
            "at most 500 characters",
            Some(format!("description = \"{}\"", "é".repeat(500))),
            format!("description = \"{}\"", "é".repeat(501)),
        ),
        (
            "at least 0.05% for each MB",
            Some(red("0.05%")),
            red("0.04%"),
        ),
        (
            "also on each leg",
            Some("path.loss_every = 4000\nproxies.count = 1".into()),
            "path.loss_every = 6000\nproxies.count = 1".into(),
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

fn plans_with(text: &str, assignment: &str) -> Vec<Plan> {
    let source = Source {
        origin: "x".into(),
        text: format!("algorithms = \"reno\"\npath.rtt = \"10ms\"\n{text}"),
    };
    let edited = source.edited(&[assignment.into()], &[]).unwrap();
    edited.check(&[]).unwrap().plans().collect()
}

#[test]
fn the_command_line_has_the_last_word_however_the_file_says_it() {
    let random = Loss::Random(Share::from_percent(2.0));
    for text in [
        "path.loss_every = 50",
        "cases = [{ name = \"a\", path.loss = \"1%\" }]",
        "[[cases]]\nname = \"a\"\npath.loss_every = 50",
        "[cases]\nname = \"a\"\npath = { loss = \"1%\" }",
    ] {
        assert_eq!(
            plans_with(text, "path.loss=2%")[0].line.loss,
            random,
            "{text}"
        );
    }
    let cases = "cases = [{ name = \"a\", flows = [{}, {}] }, { name = \"b\" }]";
    let counts = |assignment| -> Vec<Vec<u32>> {
        let of = |plan: &Plan| plan.groups.iter().map(|group| group.count).collect();
        plans_with(cases, assignment).iter().map(of).collect()
    };
    assert_eq!(counts("flows.1.count=4"), [vec![4, 1], vec![4]]);
    assert_eq!(counts("flows.2.count=4"), [vec![1, 4], vec![1]]);
}

#[test]
fn every_leg_has_the_paths_kind_of_loss() {
    let losses = |text| -> Vec<Loss> {
        let legs = plans_with(text, "proxies.count=1").remove(0).legs;
        legs.iter().map(|leg| leg.loss).collect()
    };
    assert_eq!(losses("path.blackout = true"), [Loss::Blackout; 2]);
    // Two legs that each keep √0.99 of the frames.
    assert_eq!(
        losses("path.loss_every = 100\npath.loss_burst = 2"),
        [Loss::Every(199); 2]
    );
}

#[test]
fn what_is_endless_or_nested_without_end_is_refused_in_a_few_lines() {
    let deep_key = "a.".repeat(60_000) + "a=1";
    let level = format!("{{{}a=", "a.".repeat(77));
    let deep_value = format!("seed={}1{}", level.repeat(78), "}".repeat(78));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, &deep_value).unwrap();
    for (arguments, cause) in [
        (&["/dev/zero"][..], "larger than the limit"),
        (&["/"], "neither a file nor"),
        (&["angulo", "--set", &deep_key], "nests so deep"),
        (&["angulo", "--set", &deep_value], "nests so deep"),
        (
            &[file.path().to_str().unwrap(), "--set", "duration=1s"],
            "give one value",
        ),
    ] {
        let complaint = refuse(testbed().arg("check").args(arguments));
        assert!(
            complaint.contains(cause) && complaint.len() < 2000,
            "{complaint}"
        );
    }
    let complaint = refusal(&("k".repeat(900_000) + " = 1"));
    assert!(complaint.contains("choose from") && complaint.len() < 2000);
}

#[test]
fn no_name_in_a_file_steers_the_terminal() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("\u{1b}[2J.toml");
    let case = |name| format!("{EXAMPLE}[[cases]]\nname = \"{name}\"\n");
    for (text, options, shown) in [
        (case(r"\u202eup"), &[][..], " up"),
        (case(r"\u001b[2Jx"), &["--case", "none"], "[2Jx"),
        (r#""\u009b2J" = 1"#.into(), &[], "2J"),
        ("[\"\\u001b[2J\"]\na = 1\na = 2".into(), &[], "[2J"),
    ] {
        fs::write(&file, text).unwrap();
        let output = testbed()
            .arg("check")
            .arg(&file)
            .args(options)
            .output()
            .unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            said.contains(shown) && !said.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
            "{said:?}"
        );
    }
}

#[test]
fn a_full_disk_is_a_failure() {
    let full = fs::File::create("/dev/full").unwrap();
    assert!(refuse(testbed().args(["list", "angulo"]).stdout(full)).contains("cannot write"));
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
        succeed(testbed().args(["check", "angulo"])).lines().count(),
        152
    );
}
