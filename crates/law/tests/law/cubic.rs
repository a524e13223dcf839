// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use crate::sender::Sender;
use estp_law::cubic::Cubic;
use estp_law::units::{Counter, Nanos, Segments};

struct Flow {
    cubic: Cubic,
    sender: Sender,
}

impl Flow {
    fn new(sender: Sender) -> Self {
        let cubic = Cubic::default();
        Self { cubic, sender }
    }

    fn after_loss_at(window: u64, rtt: Nanos) -> Self {
        let mut flow = Self::new(Sender::avoiding(window).with_rtt(rtt));
        flow.lose();
        flow
    }

    fn lose(&mut self) -> u64 {
        self.sender.threshold = self.cubic.on_loss(&self.sender);
        self.sender.window = self.sender.threshold;
        self.sender.window.0
    }

    /// One segment's ACK, at the pace of a window in each round trip.
    fn ack(&mut self) {
        self.sender.now += self.sender.smoothed_rtt.unwrap() / self.sender.window.0;
        self.sender.window = self.cubic.on_ack(&self.sender, Segments(1));
    }

    fn run(&mut self, millis: u64) -> u64 {
        let end = self.sender.now + Nanos::millis(millis);
        while self.sender.now < end {
            self.ack();
        }
        self.sender.window.0
    }

    /// A round of slow start, whose ACKs come `gap` apart and each measure `rtt`. Returns the
    /// number of the ACK that ended slow start.
    fn round(&mut self, gap: Nanos, rtt: Nanos, is_paced: bool) -> Option<u64> {
        let (start, acks) = (self.sender.now, self.sender.window.0);
        for ack in 0..acks {
            self.sender.now = start + gap * ack;
            self.sender.delivered.0 = self.sender.delivered.0.wrapping_add(1);
            self.sender.in_flight = self.sender.window - Segments(1);
            if let Some(threshold) = self.cubic.on_rtt(&self.sender, rtt, is_paced) {
                assert_eq!(threshold, self.sender.window);
                return Some(ack);
            }
            self.sender.window = self.cubic.on_ack(&self.sender, Segments(1));
        }
        self.sender.now = self.sender.now.max(start + rtt);
        None
    }
}

const RTT: Nanos = Nanos::millis(100);

#[test]
fn it_is_small_enough_for_the_socket() {
    assert!(size_of::<Cubic>() <= 32 && align_of::<Cubic>() == 4);
}

#[test]
fn a_loss_keeps_seven_tenths_and_at_least_two() {
    let kept = [1, 2, 10, 99, 1000].map(|window| Flow::new(Sender::avoiding(window)).lose());
    assert_eq!(kept, [2, 2, 7, 69, 700]);
}

#[test]
fn the_window_follows_the_curve_also_when_the_clock_wraps() {
    for start in [Nanos::ZERO, Nanos::micros((1 << 32) - 3_000_000)] {
        let mut flow = Flow::after_loss_at(1000, RTT);
        flow.sender.now = start;
        let k = (300.0_f64 / 0.4).cbrt();
        for second in 1..=20 {
            let curve = 1000.0 + 0.4 * (f64::from(second) - k).powi(3);
            let window = flow.run(1000) as f64;
            assert!((window - curve).abs() < 4.0, "{second} s: {window} {curve}");
        }
    }
}

#[test]
fn a_loss_below_the_last_one_lowers_the_plateau() {
    // The second loss is at 700: the plateau is 0.85 · 700, and K = ∛((595 − 490)/0.4) = 6.4 s.
    let mut flow = Flow::after_loss_at(1000, RTT);
    assert_eq!(flow.lose(), 490);
    assert_eq!([flow.run(6000), flow.run(1000)], [595, 595]);
}

#[test]
fn on_a_short_path_it_grows_as_fast_as_reno_would() {
    // 170 round trips of 9/17 segments. The curve alone would have added 3.
    let window = Flow::after_loss_at(100, Nanos::millis(1)).run(170);
    assert!(window.abs_diff(70 + 90) <= 1, "{window}");
}

#[test]
fn the_mean_window_under_periodic_loss_is_the_response_function() {
    for (rtt_ms, period) in [(10, 1000), (10, 10_000), (100, 100_000), (300, 10_000)] {
        let (rtt, p) = (rtt_ms as f64 / 1000.0, 1.0 / f64::from(period));
        let cubic = (0.4_f64 * 3.7 / 1.2).powf(0.25) * (rtt / p).powf(0.75);
        let expected = cubic.max((1.5 / p).sqrt());
        let mut flow = Flow::after_loss_at(expected as u64, Nanos::millis(rtt_ms));
        for _ in 0..40 {
            (0..period).for_each(|_| flow.ack());
            flow.lose();
        }
        let mean = 40.0 / p * rtt / (flow.sender.now.0 as f64 / 1e9);
        // The formula leaves out fast convergence, which costs a lone flow up to a sixth.
        let ratio = mean / expected;
        assert!((0.8..1.05).contains(&ratio), "{rtt_ms} ms, {p}: {ratio}");
    }
}

#[test]
fn neither_a_pause_nor_an_unused_window_counts_as_time() {
    let [mut busy, mut paused, mut thin] = [(); 3].map(|()| Flow::after_loss_at(1000, RTT));
    let before = [&mut busy, &mut paused, &mut thin].map(|flow| flow.run(3000))[0];
    paused.sender.now += Nanos::secs(60);
    thin.sender.is_window_limited = false;
    assert_eq!(thin.run(60_000), before);
    thin.sender.is_window_limited = true;
    let expected = busy.run(2000);
    assert!(expected > before + 50);
    assert_eq!(thin.run(2000), expected);
    assert!(paused.run(2000).abs_diff(expected) <= 3);
}

#[test]
fn without_a_loss_to_aim_at_it_grows_by_a_twentieth_each_round_trip() {
    let mut fresh = Flow::new(Sender::avoiding(700));
    let mut timed_out = Flow::after_loss_at(10_000, RTT);
    timed_out.cubic.on_timeout();
    timed_out.sender = fresh.sender;
    for flow in [&mut fresh, &mut timed_out] {
        (0..700).for_each(|_| flow.ack());
        assert_eq!(flow.sender.window, Segments(735));
    }
}

#[test]
fn slow_start_stops_at_the_threshold() {
    let mut flow = Flow::after_loss_at(100, RTT);
    flow.sender.window = Segments(60);
    let windows = [4, 10, 11].map(|acked| flow.cubic.on_ack(&flow.sender, Segments(acked)).0);
    assert_eq!(windows, [64, 70, 70]);
}

#[test]
fn a_queue_ends_slow_start() {
    // An eighth of 100 ms is a queue. The ACKs are too far apart to be a train.
    let exit = |window, rtt_ms| {
        Flow::new(Sender::starting(window)).round(Nanos::millis(3), Nanos::millis(rtt_ms), false)
    };
    assert_eq!(exit(20, 112), None);
    assert_eq!(exit(20, 113), Some(8));
    assert_eq!(exit(10, 200), None);
}

#[test]
fn each_round_looks_for_a_queue_anew_also_when_the_counter_wraps() {
    let mut flow = Flow::new(Sender::starting(20));
    flow.sender.delivered = Counter(u32::MAX - 5);
    assert_eq!(flow.round(Nanos::millis(3), RTT, false), None);
    assert_eq!(flow.round(Nanos::millis(3), RTT * 2, false), Some(8));
}

#[test]
fn a_train_of_half_a_round_trip_ends_slow_start_unless_pacing_made_it() {
    let exit = |is_paced| Flow::new(Sender::starting(200)).round(Nanos::millis(1), RTT, is_paced);
    assert_eq!([exit(false), exit(true)], [Some(51), Some(102)]);
}

#[test]
fn whatever_happens_an_ack_adds_no_more_than_slow_start_or_half_of_itself() {
    for_seeds(500, |random| {
        let mut flow = Flow::new(Sender::starting(10));
        for _ in 0..200 {
            let sender = &mut flow.sender;
            sender.now += random.rtt() * random.spread(0, 1000);
            match random.0.u8(..16) {
                0 => *sender = sender.with_rtt(random.rtt()),
                1 => sender.window = random.window(),
                2 => sender.threshold = random.window(),
                3 => (sender.min_rtt, sender.smoothed_rtt) = (None, None),
                4 => flow.cubic.on_timeout(),
                5 => assert!(sender.window.0.max(3) > flow.lose()),
                _ => {}
            }
            let (sender, acked) = (&mut flow.sender, Segments(random.spread(1, 100_000)));
            let exit = flow.cubic.on_rtt(sender, random.rtt(), random.0.bool());
            sender.threshold = exit.unwrap_or(sender.threshold);
            let slow_start = acked.min(sender.threshold - sender.window);
            let least = sender.window + slow_start;
            let window = flow.cubic.on_ack(sender, acked);
            assert!((least..=least + (acked - slow_start) / 2 + Segments(1)).contains(&window));
            sender.window = window.min(Segments(i32::MAX as u64));
        }
    });
}
