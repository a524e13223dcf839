// SPDX-License-Identifier: GPL-2.0

use crate::sender::Sender;
use crate::settings::settings;
use estp_law::algorithm::Algorithm;
use estp_law::gaimd::{friendly_increase, Gaimd};

fn gaimd(arguments: &str) -> Gaimd {
    Gaimd::new(&settings(arguments))
}

#[test]
fn by_default_a_loss_keeps_seven_eighths() {
    // 7/8 of 80 is 70, of 101 it is 88.4, and of 102 it is 89.25.
    let kept = [80, 101, 102].map(|window| Sender::avoiding(window).lose(&mut gaimd(""), 9));
    assert_eq!(kept, [70, 88, 89]);
}

#[test]
fn by_default_a_round_trip_adds_five_sixteenths() {
    // a = 4(1 − 49/64)/3 = 5/16, so a segment costs a window of 100 all of 320 ACKs.
    let (mut gaimd, mut sender) = (gaimd(""), Sender::avoiding(100));
    let windows = [319, 1].map(|acked| sender.ack(&mut gaimd, acked));
    assert_eq!(windows, [100, 101]);
}

#[test]
fn a_loss_in_slow_start_halves() {
    assert_eq!(Sender::starting(80).lose(&mut gaimd(""), 9), 40);
}

#[test]
fn the_parameters_are_in_256ths() {
    // a = 4 and β = 1/4: 100/4 ACKs buy a segment, and 101/4 rounds to 25.
    let mut gaimd = gaimd("gaimd_alpha=1024 gaimd_beta=64");
    let mut sender = Sender::avoiding(100);
    assert_eq!(sender.ack(&mut gaimd, 25), 101);
    assert_eq!(sender.lose(&mut gaimd, 9), 25);
}

#[test]
fn the_friendly_increase_follows_the_formula_and_is_never_zero() {
    for beta in 0..=255 {
        let a = 4.0 * (1.0 - (f64::from(beta) / 256.0).powi(2)) / 3.0;
        assert_eq!(f64::from(friendly_increase(beta)), (256.0 * a).round());
    }
    assert_eq!((friendly_increase(128), friendly_increase(255)), (256, 3));
}

#[test]
fn with_any_beta_a_loss_shrinks_the_window_and_leaves_two() {
    for beta in 0..=255 {
        let mut gaimd = gaimd(&format!("gaimd_beta={beta}"));
        for window in (3..600).chain([i32::MAX as u64]) {
            let kept = Sender::avoiding(window).lose(&mut gaimd, 9);
            let exact = (window * beta / 256).max(2);
            assert!((2..window).contains(&kept) && kept.abs_diff(exact) <= 1);
        }
    }
}
