use serde_json::{json, Value};
use tempfile::TempDir;

use super::*;
use crate::analysis::fixtures::{add_flow, empty_run, span};
use crate::results::{HostPair, Run, Setting, StoredLoss, Swept, Trace};

fn run(algorithm: &str, rtt_ms: f64, mbit: f64) -> (Run, Trace) {
    let mut case = empty_run();
    add_flow(&mut case, algorithm, span(0.0, 20.0), |_| mbit);
    case.0.algorithm = algorithm.into();
    case.0.line.rtt_s = rtt_ms / 1e3;
    case.0.swept = vec![Swept {
        key: "path.rtt".into(),
        value: Setting::Seconds(rtt_ms / 1e3),
    }];
    case
}

fn report(runs: impl IntoIterator<Item = (Run, Trace)>) -> (TempDir, Summary) {
    let dir = tempfile::tempdir().unwrap();
    for (index, (run, trace)) in (0..).zip(runs) {
        let run = Run { index, ..run };
        Store::new(dir.path()).save(&run, &trace).unwrap();
    }
    let summary = write(dir.path()).unwrap();
    (dir, summary)
}

fn read(dir: &TempDir, name: &str) -> String {
    fs::read_to_string(dir.path().join(name)).unwrap()
}

fn column(dir: &TempDir, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_path(dir.path().join("summary.csv")).unwrap();
    let position = reader.headers().unwrap().iter().position(|h| h == name);
    let cell = |row: csv::Result<csv::StringRecord>| row.unwrap()[position.unwrap()].to_owned();
    reader.records().map(cell).collect()
}

/// Each SVG file's text, once it has been parsed as XML.
fn plots(dir: &TempDir) -> Vec<String> {
    let files = fs::read_dir(dir.path().join("plots")).unwrap();
    let texts: Vec<_> = files
        .map(|file| fs::read_to_string(file.unwrap().path()).unwrap())
        .collect();
    for text in &texts {
        roxmltree::Document::parse(text).unwrap();
        assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
    }
    texts
}

#[test]
fn an_invalid_run_is_listed_but_stays_out_of_the_mean() {
    let mut spoiled = run("reno", 70.0, 1.0);
    spoiled.0.invalid = Some("memory pressure".into());
    let (dir, summary) = report([run("reno", 70.0, 40.0), spoiled, run("reno", 70.0, 60.0)]);
    assert_eq!(column(&dir, "goodput_mbit"), ["40", "1", "60"]);
    assert_eq!(column(&dir, "rtt_ms"), ["70"; 3]);
    assert_eq!(column(&dir, "valid"), ["true", "false", "true"]);
    // t(0.975, 1) = 12.706, and the standard error is 10.
    assert!(summary.table().contains("2 of 3  50.00 ±127.06"));
    assert!(summary.table().contains("is invalid: memory pressure"));
    assert!(read(&dir, "report.html").contains("memory pressure"));

    let stored: Value = serde_json::from_str(&read(&dir, "summary.json")).unwrap();
    assert_eq!(stored["format"], 1);
    assert_eq!(stored["groups"][0]["swept"], json!({"path_rtt_ms": 70.0}));
    assert_eq!(stored["groups"][0]["means"]["goodput_mbit"]["mean"], 50.0);
}

#[test]
fn a_sweep_is_plotted_with_its_contract_and_its_model() {
    let runs = [10.0, 70.0].map(|rtt_ms| {
        let mut case = run("reno", rtt_ms, 2.0);
        case.0.line.loss = StoredLoss::Random(0.01);
        case.0.line.policer.as_mut().unwrap().cir_bps = 5e6;
        case
    });
    let (dir, summary) = report(runs);
    // 1.31/(0.1 s·√0.01) segments of 1448 bytes are 1.5175 Mbit/s, against 2.
    assert_eq!(summary.groups[0].means[Metric::ModelError].round(), -24.0);
    let plot = read(&dir, "plots/goodput_mbit-by-path_rtt_ms.svg");
    assert!(plot.contains("reno, model: Mathis, within 25 %") && plot.contains("CIR"));
    let page = read(&dir, "report.html");
    assert!(plots(&dir).iter().all(|svg| page.contains(svg)));

    write(dir.path()).unwrap();
    assert_eq!(read(&dir, "report.html"), page);
}

#[test]
fn a_mixed_run_shows_each_algorithm() {
    let mut case = run("estp", 30.0, 70.0);
    add_flow(&mut case, "cubic", span(0.0, 20.0), |_| 20.0);
    let (dir, summary) = report([case]);
    assert_eq!(column(&dir, "goodput_mbit_cubic"), ["20"]);
    assert_eq!(read(&dir, "flows.csv").lines().count(), 3);
    assert!(summary.table().contains("1 × cubic"));
    // 20 Mbit/s, where an equal share is 45.
    assert_eq!(
        summary.groups[0].by_algorithm["cubic"][Metric::FairShare].round(),
        44.0
    );
    assert!(read(&dir, "plots/goodput_mbit.svg").contains("cubic, with estp"));
}

#[test]
fn only_a_real_difference_is_significant() {
    let runs = [("estp", 90.0), ("bbr", 90.5), ("reno", 40.0)];
    let repeated = runs.map(|(name, mbit)| [-1.0, 0.0, 1.0].map(|d| run(name, 70.0, mbit + d)));
    let (_dir, summary) = report(repeated.concat());
    let differ = summary
        .comparisons
        .iter()
        .map(|c| c.p_values[&Metric::Goodput] < 0.05);
    assert_eq!(differ.collect::<Vec<_>>(), [false, true, true]);
}

#[test]
fn proxies_gain_over_the_direct_runs_of_the_same_line() {
    let through = |proxies: usize, rtt_ms, mbit| {
        let mut case = run("reno", rtt_ms, mbit);
        case.0.swept.push(Swept {
            key: "proxies.count".into(),
            value: Setting::Number(proxies as f64),
        });
        case.0.line.legs = vec![Default::default(); 2 * proxies];
        case
    };
    let direct = [through(0, 10.0, 1.0), through(0, 10.0, 3.0)];
    let proxied = [through(1, 10.0, 5.0), through(1, 70.0, 5.0)];
    let (dir, _) = report([direct, proxied].concat());
    assert_eq!(column(&dir, "proxy_gain"), ["0.5", "1.5", "2.5", ""]);
}

#[test]
fn a_users_text_stays_text() {
    let text = "=1+1</title></svg></pre><script>&x;]]>\u{1b}[2J\u{ffff}\u{202e},\"\n=2;@3";
    let runs = ["a", "b"].map(|value| {
        let mut case = run(text, 10.0, 5.0);
        add_flow(&mut case, &format!("{text}2"), span(0.0, 20.0), |_| 1.0);
        let run = &mut case.0;
        let about = &mut run.provenance;
        for field in [
            &mut about.scenario_name,
            &mut about.scenario,
            &mut about.description,
            &mut about.kernel,
        ] {
            *field = text.into();
        }
        about.module_revision = format!("{text}{value}");
        run.hosts = Some(HostPair {
            sender: text.into(),
            receiver: text.into(),
            bare: true,
        });
        run.invalid = (value == "b").then(|| text.into());
        run.swept[0].key = "../x".into();
        run.swept[0].value = Setting::Text(format!("{text}{value}"));
        case
    });
    let (dir, summary) = report(runs);
    let page = read(&dir, "report.html");
    assert!(!page.contains("<script>") && page.contains("&lt;script&gt;"));
    // `plots` parses each as XML.
    assert!(plots(&dir).iter().any(|svg| svg.contains("&lt;script&gt;")));
    assert!(!summary.table().contains(['\u{1b}', '\u{202e}']));
    for name in ["algorithm", "scenario", "kernel", "swept_x"] {
        assert!(column(&dir, name)[0].starts_with("'=1+1"));
    }
    for file in ["summary.csv", "flows.csv"] {
        let text = read(&dir, file);
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(text.as_bytes());
        for row in reader.records().map(Result::unwrap) {
            let is_inert =
                |cell: &str| !cell.starts_with(['=', '@']) && !cell.contains(char::is_control);
            assert!(
                row.iter().flat_map(|it| it.split(';')).all(is_inert),
                "{row:?}"
            );
        }
    }
}

#[test]
fn runs_with_nothing_in_them_still_give_a_report() {
    let mut spoiled = run("reno", 10.0, 0.0);
    spoiled.0.invalid = Some("no ACK came".into());
    let (dir, summary) = report([Default::default(), spoiled, run("bbr", 10.0, 0.0)]);
    assert!(summary.table().contains("0 of 1"));
    assert!(!plots(&dir).is_empty());
}

#[test]
fn a_folder_without_runs_is_refused_and_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    assert!(write(dir.path()).unwrap_err().to_string().contains("--out"));
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn a_later_report_takes_away_its_old_plots_and_no_others() {
    let (dir, _) = report([run("reno", 10.0, 5.0)]);
    let has = |name: &str| dir.path().join("plots").join(name).exists();
    assert!(has("goodput_mbit.svg"));
    fs::write(dir.path().join("plots/mine.svg"), "").unwrap();
    let (run, trace) = run("reno", 70.0, 5.0);
    Store::new(dir.path())
        .save(&Run { index: 1, ..run }, &trace)
        .unwrap();
    write(dir.path()).unwrap();
    assert!(has("goodput_mbit-by-path_rtt_ms.svg") && has("mine.svg"));
    assert!(!has("goodput_mbit.svg"));
}

#[test]
fn points_that_round_alike_are_not_repetitions() {
    let (_dir, summary) = report([run("reno", 1000.001, 5.0), run("reno", 1000.002, 7.0)]);
    assert_eq!(summary.groups.len(), 2);
}

#[test]
fn a_sweep_of_absurd_numbers_is_still_drawn() {
    let (dir, _) = report([run("reno", 1e-300, 5.0), run("reno", 1e300, 7.0)]);
    assert!(!plots(&dir).is_empty());
}
