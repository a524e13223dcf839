// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use crate::sender::Sender;
use crate::settings::settings;
use estp_law::adaptive::Adaptive;
use estp_law::algorithm::Algorithm;
use estp_law::table::adaptive_factor;
use estp_law::units::Segments;

fn adaptive(tau: u64) -> Adaptive {
    Adaptive::new(&settings(&format!("tau={tau}")))
}

/// The row, and what is left of a window of 256: the factor itself.
fn lose(adaptive: &mut Adaptive, alpha: u64) -> (u16, u64) {
    let reduction = adaptive.on_loss(&Sender::avoiding(256), Segments(alpha));
    (reduction.index, reduction.window.0)
}

#[test]
fn the_table_follows_the_formula() {
    for row in 0..=520 {
        let wanted = (256.0 / (1.0 + (-f64::from(row) / 100.0).exp())).round() as u8;
        assert_eq!(adaptive_factor(row.into()), (row, wanted));
    }
}

#[test]
fn tau_is_the_mean_of_alpha_with_this_loss() {
    let mut adaptive = adaptive(0);
    // τ = 100: row 99, and 256/(1 + e^−0.99) = 186.6.
    assert_eq!(lose(&mut adaptive, 100), (99, 187));
    // τ = 200: ⌊29,900/200⌋ = 149, and 256/(1 + e^−1.49) = 208.9.
    assert_eq!(lose(&mut adaptive, 300), (149, 209));
    // τ = 140: ⌊1900/140⌋ = 13, and 256/(1 + e^−0.13) = 136.3.
    assert_eq!(lose(&mut adaptive, 20), (13, 136));
}

#[test]
fn a_timeout_forgets_the_mean_but_not_a_fixed_tau() {
    for (tau, row) in [(0, 99), (50, 198)] {
        let mut adaptive = adaptive(tau);
        lose(&mut adaptive, 10_000);
        adaptive.on_timeout();
        assert_eq!(lose(&mut adaptive, 100).0, row);
    }
}

#[test]
fn at_a_fixed_tau_each_decrease_is_within_a_256th_of_1_over_map() {
    for alpha in 1..=1000 {
        let map = 1.0 + (-(alpha as f64 - 1.0) / 100.0).exp();
        let (_, kept) = lose(&mut adaptive(100), alpha);
        assert!((kept as f64 - 256.0 / map).abs() < 1.0, "α = {alpha}");
    }
}

#[test]
fn the_product_is_rounded_to_nearest_and_at_least_two() {
    // × 187/256 gives 7.3, 8.8 and 0.7.
    let kept = [10, 12, 1].map(|window| Sender::avoiding(window).lose(&mut adaptive(100), 100));
    assert_eq!(kept, [7, 9, 2]);
}

#[test]
fn losses_with_nothing_between_them_halve() {
    for (tau, alpha) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        assert_eq!(lose(&mut adaptive(tau), alpha), (0, 128));
    }
}

#[test]
fn between_losses_it_grows_as_reno_does() {
    let windows = [99, 100].map(|acked| Sender::avoiding(100).ack(&mut adaptive(0), acked));
    assert_eq!(windows, [100, 101]);
}

#[test]
fn the_published_listing_read_past_its_table() {
    for alpha in [521, 522, 65_537, (1 << 32) + 1, u64::MAX] {
        assert_eq!(lose(&mut adaptive(100), alpha), (520, 255));
    }
}

#[test]
fn the_published_listing_stuck_at_the_last_entry() {
    for (tau, row) in [(100, 9), (0, 0)] {
        let mut adaptive = adaptive(tau);
        (0..20).for_each(|_| _ = lose(&mut adaptive, 10));
        assert_eq!(lose(&mut adaptive, 1_000_000), (520, 255));
        assert_eq!(lose(&mut adaptive, 10).0, row);
    }
}

#[test]
fn the_published_listing_let_a_slow_start_loss_spoil_tau() {
    let mut adaptive = adaptive(0);
    assert_eq!(Sender::starting(5000).lose(&mut adaptive, 5000), 2500);
    // With that loss, τ would be 2550 and the row 3.
    assert_eq!(lose(&mut adaptive, 100), (99, 187));
}

#[test]
fn any_history_of_losses_reads_the_row_of_the_formula() {
    for_seeds(1000, |random| {
        let (mut adaptive, mut sum, mut losses) = (adaptive(0), 0_u128, 0);
        for _ in 0..100 {
            if random.0.u8(..30) == 0 {
                adaptive.on_timeout();
                (sum, losses) = (0, 0);
            }
            let (window, alpha) = (random.window().0, random.alpha().0.max(1));
            (sum, losses) = (sum + u128::from(alpha), losses + 1);
            let row = (100 * u128::from(alpha - 1) * losses / sum).min(520);
            let factor = adaptive_factor(row as u64).1;
            let wanted = (window as f64 * f64::from(factor) / 256.0).round().max(2.0);
            assert_eq!(
                Sender::avoiding(window).lose(&mut adaptive, alpha),
                wanted as u64
            );
        }
    });
}
