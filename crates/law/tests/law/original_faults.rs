// SPDX-License-Identifier: GPL-2.0

//! The faults of the C module that was published with the law (Angulo, 2013).
//!
//! Those that also depend on how the socket is read are tested in a kernel too, by
//! `tests/guest/module-algorithms.sh`.

use crate::classic::{clamps, classic, ten_of_a_hundred};
use crate::contract::contract;
use crate::sender::Sender;
use crate::table::criticals;
use estp_law::distance::Distance;
use estp_law::units::{Counter, Nanos, Segments};

#[test]
fn shifting_before_multiplying_sent_every_loss_to_the_floor() {
    // 200 above the floor: 200 × 132/256 = 103, but (200 >> 8) × 132 and 200 × (132 >> 8) are 0.
    assert_eq!(
        Sender::avoiding(285).lose(&mut ten_of_a_hundred(), 100),
        85 + 103
    );
}

#[test]
fn all_sockets_shared_one_state() {
    let [mut far, mut near] = [(); 2].map(|()| classic(contract(10, 100), "rtt_average=1"));
    let mut sender = Sender::avoiding(200);
    sender.ack(&mut near, 199);
    Sender::avoiding(600)
        .with_rtt(Nanos::millis(500))
        .lose(&mut far, 1);
    assert_eq!(sender.ack(&mut near, 1), 201);
    assert_eq!(clamps(&near, &sender), (85, 856));
}

#[test]
fn cir_times_rtt_overflowed_32_bits() {
    // 400 Gbit/s × 10 s = 5·10¹¹ bytes; in bit/s × ns it passes 64 bits too.
    for (mbit, millis, segments) in [(1000, 100, 8561), (400_000, 10_000, 342_465_753)] {
        let sender = Sender::avoiding(10).with_rtt(Nanos::millis(millis));
        assert_eq!(
            clamps(&classic(contract(mbit, 0), ""), &sender),
            (segments, segments)
        );
    }
}

#[test]
fn alpha_went_wrong_when_the_count_wrapped() {
    let mut distance = Distance::new(Counter(u32::MAX - 99));
    assert_eq!(distance.on_loss(Counter(400)), Segments(500));
    // At 400 Gbit/s the count goes all the way round in two minutes.
    for quarter in 1..=9_u32 {
        distance.on_ack(Counter(quarter.wrapping_mul(1 << 30)));
    }
    assert_eq!(
        distance.on_loss(Counter((1 << 30) + 400)),
        Segments(9 << 30)
    );
}

#[test]
fn the_rtt_was_read_in_jiffies() {
    // Any tick makes these 0 or 1 jiffy. 1 Gbit/s × 250 µs = 21.4 segments.
    let floors = [250, 500, 750].map(|micros| {
        let sender = Sender::avoiding(10).with_rtt(Nanos::micros(micros));
        clamps(&classic(contract(1000, 0), ""), &sender).0
    });
    assert_eq!(floors, [21, 42, 64]);
}

#[test]
fn a_cir_off_the_grid_got_an_empty_table() {
    // The last row is 1 + 1460 × CIR × ln 33.
    for (mbit, last) in [(1, 5106), (155, 791_261), (1010, 5_155_951)] {
        let alphas = criticals(contract(mbit, 0).table());
        assert!(alphas.is_sorted_by(|a, b| a < b));
        assert_eq!((alphas.len(), alphas[0], alphas[32]), (33, 1, last));
    }
}

#[test]
fn cwnd_max_was_never_enforced() {
    for mut sender in [
        Sender::starting(10),
        Sender::avoiding(850),
        Sender::avoiding(5000),
    ] {
        assert_eq!(sender.ack(&mut ten_of_a_hundred(), 20_000), 856);
    }
}
