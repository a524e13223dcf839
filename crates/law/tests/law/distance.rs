// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use estp_law::distance::Distance;
use estp_law::units::{Counter, Segments};

#[test]
fn alpha_runs_from_one_loss_to_the_next() {
    let mut distance = Distance::new(Counter(1000));
    let alphas = [1300, 1300, 1307].map(|delivered| distance.on_loss(Counter(delivered)).0);
    assert_eq!(alphas, [300, 0, 7]);
}

#[test]
fn a_spurious_loss_does_not_split_alpha() {
    let mut distance = Distance::new(Counter(0));
    distance.on_loss(Counter(100));
    distance.on_loss(Counter(400));
    distance.on_undo();
    distance.on_undo();
    assert_eq!(distance.on_loss(Counter(450)), Segments(350));
}

#[test]
fn each_segment_counts_in_exactly_one_alpha() {
    for_seeds(500, |random| {
        let mut now = random.0.u32(..);
        let (mut distance, mut uncounted) = (Distance::new(Counter(now)), 0);
        for _ in 0..100 {
            let delivered = random.spread(0, u32::MAX.into());
            now = now.wrapping_add(delivered as u32);
            uncounted += delivered;
            if random.0.bool() {
                distance.on_ack(Counter(now));
                continue;
            }
            assert_eq!(distance.on_loss(Counter(now)).0, uncounted);
            match random.0.bool() {
                true => distance.on_undo(),
                false => uncounted = 0,
            }
        }
    });
}
