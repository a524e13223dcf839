// SPDX-License-Identifier: GPL-2.0

//! What holds for each algorithm in the module's list, and so for any that is added to it.

use crate::random::{for_seeds, Random};
use crate::sender::Sender;
use crate::settings::settings;
use estp_law::algorithm::{Algorithm, Clocked, Paced};
use estp_law::connection::Ack;
use estp_law::units::{Rate, Segments};

/// Far above what 400 Gbit/s hold in 10 s, and far below where a `u64` saturates.
const ABSURD_WINDOW: Segments = Segments(1 << 44);

/// Runs random events. `on_ack` gives the algorithm one ACK, and returns its window.
fn check<A: Algorithm>(on_ack: impl Fn(&mut A, &Sender, &mut Random) -> Segments) {
    assert!(A::NAME.count_bytes() <= 15);
    for_seeds(500, |random| {
        let mut settings = settings("");
        settings.rtt_average = random.0.bool();
        settings.tau = Some(random.window()).filter(|_| random.0.bool());
        settings.gaimd_alpha = Some(random.0.u16(1..)).filter(|_| random.0.bool());
        settings.gaimd_beta = random.0.u8(..);
        let (mut algorithm, mut sender) = (A::new(&settings), Sender::starting(10));
        for _ in 0..100 {
            disturb(&mut sender, random);
            let window = match random.0.u8(..4) {
                0 => lose(&mut algorithm, &sender, random),
                _ => on_ack(&mut algorithm, &sender, random),
            };
            assert!((Segments(1)..ABSURD_WINDOW).contains(&window), "{window:?}");
            sender.window = window.min(Segments(i32::MAX as u64));
        }
    });
}

fn disturb(sender: &mut Sender, random: &mut Random) {
    sender.now += random.rtt();
    match random.0.u8(..16) {
        0 => *sender = sender.with_rtt(random.rtt()),
        1 => sender.mss = random.mss(),
        2 => sender.window = random.window(),
        3 => sender.threshold = random.window(),
        4 => sender.in_flight = random.window(),
        5 => sender.is_window_limited = random.0.bool(),
        _ => {}
    }
}

fn lose<A: Algorithm>(algorithm: &mut A, sender: &Sender, random: &mut Random) -> Segments {
    let alpha = random.alpha();
    let after_larger = { *algorithm }
        .on_loss(sender, alpha + random.alpha())
        .window;
    let window = algorithm.on_loss(sender, alpha).window;
    assert!(after_larger >= window, "a larger α gave a smaller window");
    assert!(window >= Segments::MIN_WINDOW);
    if random.0.u8(..8) == 0 {
        algorithm.on_timeout();
    }
    window
}

fn clocked(algorithm: &mut impl Clocked, sender: &Sender, random: &mut Random) -> Segments {
    if random.0.u8(..20) == 0 {
        algorithm.set_contract(Some(&random.contract()));
    }
    algorithm.on_ack(sender, Segments(random.spread(1, 100_000)))
}

fn paced(algorithm: &mut impl Paced, sender: &Sender, random: &mut Random) -> Segments {
    let ack = Ack {
        delivered: Segments(random.spread(0, 100_000)),
        rtt: Some(random.rtt()).filter(|_| random.0.bool()),
    };
    algorithm
        .on_ack(sender, &ack)
        .map_or(sender.window, |pace| {
            assert!(Rate::ZERO < pace.rate && pace.rate < Rate::MAX, "{pace:?}");
            pace.window
        })
}

macro_rules! a_test_for_each {
    (Clocked) => { clocked };
    (Paced) => { paced };
    ($($style:ident $file:ident::$state:ident,)+) => {$(
        #[test]
        fn $file() {
            check::<estp_law::$file::$state>(a_test_for_each!($style));
        }
    )+};
}

estp_law::with_algorithms!(a_test_for_each);
