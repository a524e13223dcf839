// SPDX-License-Identifier: GPL-2.0

use crate::contract::contract;
use estp_law::settings::{Checked, Parameters, Settings};
use estp_law::units::Segments;

/// Checks `arguments` as `insmod` would pass them.
fn check(arguments: &str) -> Checked<Settings> {
    let value = |name: &str, default| {
        let mut pairs = arguments.split(' ').filter_map(|pair| pair.split_once('='));
        let given = pairs.find(|pair| pair.0 == name);
        given.map_or(default, |pair| pair.1.parse().unwrap())
    };
    Settings::new(&Parameters {
        cir: value("cir", 0),
        eir: value("eir", 0),
        mss: value("mss", 1460),
        cbs: value("cbs", 0),
        overhead: value("overhead", 18),
        rtt_average: value("rtt_average", 0),
        tau: value("tau", 0),
        gaimd_alpha: value("gaimd_alpha", 0),
        gaimd_beta: value("gaimd_beta", 224),
        debug: value("debug", 0),
    })
}

pub fn settings(arguments: &str) -> Settings {
    check(arguments).unwrap()
}

#[test]
fn zero_means_none() {
    let plain = settings("");
    assert_eq!(plain.contract, None);
    assert_eq!((plain.tau, plain.gaimd_alpha), (None, None));
    assert!(!plain.debug && !plain.rtt_average);
}

#[test]
fn each_parameter_arrives() {
    let set = settings("cir=100 eir=150 rtt_average=1 tau=7 gaimd_alpha=9 gaimd_beta=11 debug=1");
    assert_eq!(set.contract, Some(contract(100, 150)));
    assert_eq!(set.tau, Some(Segments(7)));
    assert_eq!((set.gaimd_alpha, set.gaimd_beta), (Some(9), 11));
    assert!(set.debug && set.rtt_average);
}

#[test]
fn the_carriers_eir_is_refused_with_the_sum_to_use() {
    assert_eq!(
        check("cir=100 eir=50").unwrap_err().to_string(),
        "eir=50 is below cir=100. eir is the ceiling: for 50 Mbit/s of excess, use eir=150"
    );
}

#[test]
fn a_ceiling_needs_a_committed_rate() {
    let message = check("eir=50").unwrap_err().to_string();
    assert!(message.starts_with("eir=50 has no cir. "), "{message}");
}

#[test]
fn each_range_is_taken_to_its_ends_and_no_further() {
    let ranges = [
        ("cir", 0, 400_000),
        ("eir", 0, 400_000),
        ("mss", 48, 65_495),
        ("cbs", 64, u32::MAX.into()),
        ("overhead", 0, 512),
        ("rtt_average", 0, 1),
        ("tau", 0, u32::MAX.into()),
        ("gaimd_alpha", 0, 65_535),
        ("gaimd_beta", 0, 255),
        ("debug", 0, 1),
    ];
    for (name, least, most) in ranges {
        let with = |value: i64| check(&format!("{name}={value} cir=1"));
        assert!(with(least).is_ok() && with(most).is_ok(), "{name}");
        for value in [least - 1, most + 1, (1 << 32) + 1, i64::MIN, i64::MAX] {
            let message = with(value).unwrap_err().to_string();
            let (cause, cure) = message.split_once(". ").unwrap();
            assert!(cause.starts_with(&format!("{name}={value} ")), "{message}");
            assert!(!cure.is_empty() && !message.contains('\n'), "{message}");
        }
    }
}

#[test]
fn sizes_are_checked_without_a_contract_too() {
    for arguments in ["mss=0", "cbs=1", "overhead=513"] {
        assert!(check(arguments).is_err(), "{arguments}");
    }
}
