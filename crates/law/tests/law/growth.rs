// SPDX-License-Identifier: GPL-2.0

//! Slow start and additive increase, through `estp_reno`, which is nothing else.

use crate::random::for_seeds;
use crate::sender::Sender;
use estp_law::algorithm::Clocked;
use estp_law::reno::Reno;
use estp_law::units::Segments;

#[test]
fn slow_start_doubles_each_round_trip() {
    let (mut reno, mut sender) = (Reno::default(), Sender::starting(10));
    assert_eq!([10, 20].map(|acked| sender.ack(&mut reno, acked)), [20, 40]);
}

#[test]
fn one_ack_can_end_slow_start_and_go_on() {
    // Of 12 segments, 2 lift the window from 8 to the threshold, and the other 10 buy one more.
    let mut sender = Sender::avoiding(10);
    sender.window = Segments(8);
    assert_eq!(Reno::default().on_ack(&sender, Segments(12)), Segments(11));
}

#[test]
fn a_whole_window_of_acks_buys_one_segment() {
    let (mut reno, mut sender) = (Reno::default(), Sender::avoiding(100));
    let windows = [99, 1, 100, 1].map(|acked| sender.ack(&mut reno, acked));
    assert_eq!(windows, [100, 101, 101, 102]);
}

#[test]
fn a_loss_halves_down_to_two_and_forfeits_what_was_earned() {
    let (mut reno, mut sender) = (Reno::default(), Sender::avoiding(101));
    sender.ack(&mut reno, 100);
    assert_eq!(sender.lose(&mut reno, 100), 50);
    assert_eq!(sender.ack(&mut reno, 49), 50);
    assert_eq!(Sender::avoiding(3).lose(&mut reno, 100), 2);
}

#[test]
fn a_window_that_is_not_used_does_not_grow() {
    for mut sender in [Sender::starting(10), Sender::avoiding(10)] {
        sender.is_window_limited = false;
        assert_eq!(sender.ack(&mut Reno::default(), 1000), 10);
    }
}

#[test]
fn what_a_large_window_earned_does_not_burst_the_restart_after_a_pause() {
    let (mut reno, mut sender) = (Reno::default(), Sender::avoiding(1000));
    sender.ack(&mut reno, 999);
    sender.window = Segments(10);
    assert_eq!(sender.ack(&mut reno, 10), 20);
}

#[test]
fn stretched_acks_earn_as_much_as_single_ones() {
    for_seeds(200, |random| {
        let start = Sender::avoiding(random.spread(50, 500));
        let (mut reno, mut sender, mut total) = (Reno::default(), start, 0);
        for _ in 0..200 {
            let acked = random.0.u64(1..=45);
            sender.window = reno.on_ack(&sender, Segments(acked));
            total += acked;
        }
        assert_eq!(sender.window.0, { start }.ack(&mut Reno::default(), total));
    });
}
