// SPDX-License-Identifier: GPL-2.0

//! The generator, as a user runs it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Output};

/// The 100 tables at MSS 1460 of Angulo (2013), "Implementación de Ethernet-Services Transport
/// Protocol en Linux", Universidad de Chile.
const PUBLISHED: &str = include_str!("angulo2013-critical-alphas.csv");

fn run<S: AsRef<OsStr>>(args: impl IntoIterator<Item = S>) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_estp-tables"));
    command.args(args).output().unwrap()
}

fn printed(args: &str) -> String {
    let output = run(args.split_whitespace());
    assert!(output.status.success(), "{args}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn column(csv: &str, index: usize) -> Vec<&str> {
    let rows = csv.lines().skip(1);
    rows.map(|row| row.split(',').nth(index).unwrap()).collect()
}

#[test]
fn prints_every_published_value() {
    let mut compared = 0;
    for row in PUBLISHED.lines().skip(1) {
        let (cir, alphas) = row.split_once(',').unwrap();
        let alphas: Vec<_> = alphas.split(',').collect();
        assert_eq!(column(&printed(&format!("--cir {cir} --csv")), 1), alphas);
        compared += alphas.len();
    }
    assert_eq!(compared, 3300);
}

#[test]
fn csv_has_a_header_and_33_rows() {
    // τ = 2.5 × 9000 = 22,500. 1 + τ·ln(33/32) = 693.4, and 1 + τ·ln 33 = 78,672.4.
    let csv = printed("--cir 2.5 --mss 9000 --csv");
    assert!(csv.starts_with("index,critical_alpha,md_256\n0,1,128\n1,693,124\n"));
    assert!(csv.ends_with("\n32,78672,0\n"));
    assert_eq!(csv.lines().count(), 34);
}

#[test]
fn text_holds_what_csv_does() {
    for args in ["--cir 400000 --mss 65495", "--adaptive"] {
        let row = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(",") + "\n";
        let text: String = printed(args).lines().map(row).collect();
        assert_eq!(text, printed(&format!("{args} --csv")));
    }
}

#[test]
fn the_spelling_of_a_request_makes_no_difference() {
    let plain = printed("--cir 100 --csv");
    for args in ["--csv --cir=100", "--mss=1460 --cir 100.0 --csv"] {
        assert_eq!(printed(args), plain);
    }
    assert_eq!(run(["--csv", "--cir", " 100\r"]).stdout, plain.as_bytes());
}

#[test]
fn prints_the_adaptive_table() {
    // 256/(1 + e⁰) = 128, 256/(1 + e⁻¹) = 187.2, and 256/(1 + e^−5.2) = 254.6.
    let csv = printed("--adaptive --csv");
    let factors = column(&csv, 1);
    assert_eq!(factors.len(), 521);
    assert_eq!([0, 100, 520].map(|row| factors[row]), ["128", "187", "255"]);
}

#[test]
fn prints_the_source_that_the_host_tests_use() {
    assert_eq!(printed("--rust"), estp_tables::emit::rust_source());
}

#[test]
fn a_bad_request_gets_its_cure_and_no_table() {
    let refusals = [
        ("", "Usage"),
        ("--cir", "such as --cir 100"),
        ("--cir 0", "such as --cir 100"),
        ("--cir -5", "such as --cir 100"),
        ("--cir 400001", "to 400000"),
        ("--cir nan", "such as --cir 100"),
        ("--cir 100M", "Give Mbit/s"),
        ("--cir 100 --mss 47", "48 to 65495"),
        ("--cir 100 --mss 65496", "48 to 65495"),
        ("--cir 100 --cir 200", "twice"),
        ("--cir 100 --csv=no", "unknown argument"),
        ("--cir 100 --adaptive", "Usage"),
        ("--cir 100 --rust", "Usage"),
        ("--adaptive --mss 9000", "Usage"),
        ("100", "unknown argument"),
    ];
    let outputs = refusals.map(|(args, cure)| (run(args.split_whitespace()), cure));
    let not_text = (run([OsStr::from_bytes(b"\xff")]), "unknown argument");
    for (output, cure) in outputs.into_iter().chain([not_text]) {
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains(cure), "no {cure:?} in {message}");
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0));
    }
    assert!(printed("--help").starts_with("Usage"));
}
