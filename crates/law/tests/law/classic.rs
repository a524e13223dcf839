// SPDX-License-Identifier: GPL-2.0

use crate::contract::contract;
use crate::random::for_seeds;
use crate::sender::Sender;
use crate::settings::settings;
use estp_law::algorithm::{Algorithm, Clocked};
use estp_law::classic::Classic;
use estp_law::reno::Reno;
use estp_law::units::{Nanos, Segments};
use estp_law::Contract;

pub fn classic(contract: Contract, arguments: &str) -> Classic {
    let mut classic = Classic::new(&settings(arguments));
    classic.set_contract(Some(&contract));
    classic
}

pub fn clamps(classic: &Classic, sender: &Sender) -> (u64, u64) {
    let clamps = classic.clamps(sender).unwrap();
    (clamps.floor.0, clamps.ceiling.0)
}

/// At 100 ms its clamps are 10⁶/8/1460 = 85.6 and 856.2 segments.
pub fn ten_of_a_hundred() -> Classic {
    classic(contract(10, 100), "")
}

#[test]
fn the_clamps_count_in_the_parameter_mss_and_the_least_rtt() {
    let mut sender = Sender::avoiding(10);
    sender.smoothed_rtt = Some(Nanos::millis(250));
    assert_eq!(clamps(&ten_of_a_hundred(), &sender), (85, 856));
}

#[test]
fn a_loss_shrinks_only_the_part_above_the_floor() {
    // The window is 85 + 500. The table runs 1, 450, … 4650, 5272, … 40,930, 51,050.
    for (alpha, index, window) in [
        (0, 0, 85 + 250),       // 500 × 128/256
        (100, 1, 85 + 257),     // 500 × 132/256 = 257.8
        (5000, 10, 85 + 328),   // 500 × 168/256 = 328.1
        (60_000, 32, 85 + 500), // 500 × 256/256
    ] {
        let reduction = ten_of_a_hundred().on_loss(&Sender::avoiding(585), Segments(alpha));
        assert_eq!((reduction.index, reduction.window.0), (index, window));
    }
}

#[test]
fn a_loss_below_the_floor_sets_the_threshold_to_the_floor() {
    assert_eq!(Sender::starting(20).lose(&mut ten_of_a_hundred(), 10), 85);
}

#[test]
fn between_losses_the_window_grows_by_one_each_round_trip() {
    let windows = [199, 200].map(|acked| Sender::avoiding(200).ack(&mut ten_of_a_hundred(), acked));
    assert_eq!(windows, [200, 201]);
}

#[test]
fn a_line_that_holds_less_than_two_segments_still_gets_two() {
    let sender = Sender::avoiding(10).with_rtt(Nanos::micros(10));
    assert_eq!(clamps(&ten_of_a_hundred(), &sender), (2, 2));
}

#[test]
fn before_the_first_rtt_a_loss_halves() {
    let mut sender = Sender::starting(10);
    (sender.min_rtt, sender.smoothed_rtt) = (None, None);
    assert_eq!(sender.lose(&mut ten_of_a_hundred(), 0), 5);
}

#[test]
fn without_a_contract_it_is_reno() {
    for_seeds(200, |random| {
        let (mut classic, mut reno) = (ten_of_a_hundred(), Reno::default());
        classic.set_contract(None);
        let [mut ours, mut theirs] = [Sender::starting(10); 2];
        for _ in 0..20 {
            let alpha = random.spread(0, 500);
            assert_eq!(ours.ack(&mut classic, alpha), theirs.ack(&mut reno, alpha));
            assert_eq!(
                ours.lose(&mut classic, alpha),
                theirs.lose(&mut reno, alpha)
            );
        }
        assert_eq!(classic.clamps(&ours), None);
    });
}

#[test]
fn rtt_average_takes_the_floor_from_the_last_ten_losses() {
    let (mut classic, mut sender) = (
        classic(contract(10, 100), "rtt_average=1"),
        Sender::avoiding(9),
    );
    assert_eq!(clamps(&classic, &sender), (85, 856));
    let mut after_losses_at = |millis, losses| {
        sender.smoothed_rtt = Some(Nanos::millis(millis));
        (0..losses).for_each(|_| _ = sender.lose(&mut classic, 1));
        clamps(&classic, &sender)
    };
    // Each millisecond is worth 0.856 segments. The ceiling stays with the least RTT.
    assert_eq!(after_losses_at(400, 1), (342, 856));
    assert_eq!(after_losses_at(200, 1), (256, 856)); // (400 + 200)/2 = 300
    assert_eq!(after_losses_at(200, 8), (188, 856)); // (400 + 9 × 200)/10 = 220
    assert_eq!(after_losses_at(200, 1), (171, 856)); // The 400 is forgotten.
    assert_eq!(after_losses_at(5000, 10), (856, 856));
}

#[test]
fn every_decrease_is_the_formulas_with_nothing_lost_to_overflow() {
    for_seeds(20_000, |random| {
        let (contract, rtt, alpha) = (random.contract(), random.rtt(), random.alpha());
        let [floor, ceiling] = [contract.cir(), contract.ceiling()].map(|rate| {
            let bits = u128::from(rate.0) * u128::from(rtt.0) / 1_000_000_000;
            ((bits / 8) as u64 / contract.mss().0).max(2)
        });
        let window = random.spread(floor, ceiling);
        let (mut classic, sender) = (
            classic(contract, ""),
            Sender::avoiding(window).with_rtt(rtt),
        );
        assert_eq!(clamps(&classic, &sender), (floor, ceiling));

        let criticals = crate::table::criticals(contract.table());
        let index = criticals.iter().position(|critical| alpha.0 < *critical);
        let md = 128 - 4 * index.unwrap_or(32) as u64;
        let wanted = floor + (window - floor) * (256 - md) / 256;
        assert_eq!(classic.on_loss(&sender, alpha).window.0, wanted);
    });
}

#[test]
fn the_window_never_leaves_its_clamps() {
    for_seeds(2000, |random| {
        let arguments = format!("rtt_average={}", random.0.u8(..2));
        let mut classic = classic(random.contract(), &arguments);
        let mut sender = Sender::starting(random.window().0).with_rtt(random.rtt());
        for _ in 0..50 {
            match random.0.u8(..10) {
                0 => classic.set_contract(Some(&random.contract())),
                1 => sender = sender.with_rtt(random.rtt()),
                _ => sender.smoothed_rtt = sender.min_rtt.max(Some(random.rtt())),
            }
            let after_loss = sender.lose(&mut classic, random.alpha().0);
            let (floor, ceiling) = clamps(&classic, &sender);
            assert!((floor..=ceiling).contains(&after_loss));
            sender.window = classic.on_ack(&sender, random.window());
            assert!((after_loss..=ceiling).contains(&sender.window.0));
        }
    });
}
