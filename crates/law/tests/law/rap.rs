// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use crate::sender::Sender;
use estp_law::algorithm::{Algorithm, Pace, Paced};
use estp_law::connection::Ack;
use estp_law::rap::Rap;
use estp_law::terms::MAX_RATE;
use estp_law::units::{Bytes, Nanos, Rate, Segments};

/// With segments of 1250 bytes and 100 ms, a segment each round trip is 100 kbit/s.
struct Flow(Rap, Sender);

impl Flow {
    /// At ten segments a round trip: 1 Mbit/s.
    fn new() -> Self {
        let mut flow = Self(Rap::default(), Sender::starting(10));
        (flow.1.mss, flow.1.in_flight) = (Bytes(1250), Segments(1000));
        assert_eq!(flow.ack(0, 100), 1_000_000);
        flow
    }

    fn pace(&mut self, rtt: Option<Nanos>) -> Option<Pace> {
        let delivered = Segments(1);
        self.0.on_ack(&self.1, &Ack { delivered, rtt })
    }

    /// The rate after an ACK that comes `after_ms` and measures `rtt_ms`.
    fn ack(&mut self, after_ms: u64, rtt_ms: u64) -> u64 {
        self.1.now += Nanos::millis(after_ms);
        self.pace(Some(Nanos::millis(rtt_ms))).unwrap().rate.0
    }
}

#[test]
fn each_srtt_adds_one_segment_per_srtt() {
    let mut flow = Flow::new();
    let rates = [99, 1, 50, 50].map(|after| flow.ack(after, 100));
    assert_eq!(rates, [1_000_000, 1_100_000, 1_100_000, 1_200_000]);
    assert_eq!(flow.pace(None).unwrap().window, Segments(12));
}

#[test]
fn late_acks_do_not_slow_the_steps() {
    // An ACK every 30 ms for 3 s sees 30 round trips.
    let mut flow = Flow::new();
    assert_eq!((0..100).map(|_| flow.ack(30, 100)).max(), Some(4_000_000));
}

#[test]
fn a_pause_earns_one_step() {
    let mut flow = Flow::new();
    assert_eq!(
        [60_000, 1].map(|after| flow.ack(after, 100)),
        [1_100_000; 2]
    );
}

#[test]
fn a_loss_halves_the_rate_down_to_one_segment_per_srtt() {
    let mut flow = Flow::new();
    let after_losses = [(); 5].map(|()| {
        let threshold = flow.0.on_loss(&flow.1, Segments(9)).window.0;
        (flow.ack(99, 100), threshold)
    });
    let wanted = [
        (500_000, 5),
        (250_000, 2),
        (125_000, 2),
        (100_000, 2),
        (100_000, 2),
    ];
    assert_eq!(after_losses, wanted);
}

#[test]
fn the_gap_is_scaled_by_the_short_average_over_the_long() {
    // Short: 0.1 × 100 + 0.9 × 200 = 190. Long: 0.99 × 100 + 0.01 × 200 = 101.
    assert_eq!(Flow::new().ack(1, 200), 1_000_000 * 101 / 190);
    // Short: 55. Long: 99.5.
    assert_eq!(Flow::new().ack(1, 50), 1_000_000 * 995 / 550);
}

#[test]
fn a_rate_that_is_not_used_does_not_grow() {
    let mut flow = Flow::new();
    flow.1.in_flight = Segments(1);
    let first = flow.ack(100, 100);
    assert!((0..100).all(|_| flow.ack(100, 100) == first));
}

#[test]
fn there_is_no_pace_before_the_first_rtt() {
    let mut flow = Flow(Rap::default(), Sender::starting(10));
    flow.1.smoothed_rtt = None;
    assert_eq!(flow.pace(None), None);
}

#[test]
fn on_a_steady_path_of_any_size_the_rate_is_a_sawtooth() {
    for_seeds(2000, |random| {
        let (rtt, mss) = (random.rtt(), random.mss());
        let window = random.rate().window(rtt, mss).0.clamp(1, i32::MAX as u64);
        let mut flow = Flow(Rap::default(), Sender::avoiding(window).with_rtt(rtt));
        (flow.1.mss, flow.1.in_flight) = (mss, Segments::MAX);
        let step = Rate(mss.0 * 8_000_000_000 / rtt.0);
        let mut wanted = step * window;
        for _ in 0..50 {
            wanted = wanted.min(MAX_RATE).max(step);
            assert_eq!(flow.pace(Some(rtt)).unwrap().rate, wanted);
            if random.0.u8(..4) == 0 {
                flow.0.on_loss(&flow.1, random.alpha());
                wanted = wanted / 2;
            } else {
                flow.1.now += rtt;
                wanted += step;
            }
        }
    });
}
