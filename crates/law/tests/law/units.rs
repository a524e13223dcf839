// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use estp_law::units::{mul_div, Bytes, Counter, Nanos, Rate, Segments, Share};

fn exact(a: u64, b: u64, c: u64) -> u128 {
    u128::from(a) * u128::from(b) / u128::from(c.max(1))
}

#[test]
fn mul_div_is_exact_or_saturates_because_the_result_does_not_fit() {
    for_seeds(50_000, |random| {
        let [a, b, c] = [(); 3].map(|()| random.0.u64(..) >> random.0.u8(..64));
        for (a, b, c) in [(a, b, c), (a, u64::MAX, c), (a, b, u64::MAX), (a, b, 0)] {
            let wanted = u64::try_from(exact(a, b, c)).unwrap_or(u64::MAX);
            assert_eq!(mul_div(a, b, c), wanted, "{a}·{b}/{c}");
        }
    });
}

#[test]
fn conversions_by_hand() {
    // 100 Mbit/s × 70 ms = 875,000 bytes, which is 599.3 segments of 1460.
    let (rate, rtt) = (Rate::mbit(100), Nanos::millis(70));
    assert_eq!(rate.bytes_in(rtt), Bytes(875_000));
    assert_eq!(rate.window(rtt, Bytes(1460)), Segments(599));
    assert_eq!(Rate::of(Bytes(875_000), rtt), rate);
    // 1518 × 8 bits at 7 Mbit/s take 1,734,857.1 ns.
    assert_eq!(Rate::mbit(7).time_for(Bytes(1518)), Nanos(1_734_858));
    assert_eq!(Segments(3).share_of(Segments(200)), Share(15_000));
    assert_eq!(rate * Share::percent(3).rest(), Rate::mbit(97));
}

#[test]
fn conversions_are_exact_from_1_mbit_to_400_gbit_and_10_us_to_10_s() {
    for_seeds(20_000, |random| {
        let (rate, rtt, mss) = (random.rate(), random.rtt(), random.mss());
        let wanted = exact(rate.0, rtt.0, 8_000_000_000 * mss.0);
        assert_eq!(u128::from(rate.window(rtt, mss).0), wanted);
        let bytes = rate.bytes_in(rtt);
        let wanted = exact(bytes.0, 8_000_000_000, rtt.0);
        assert_eq!(u128::from(Rate::of(bytes, rtt).0), wanted);
        // A sender is never early, and at most a nanosecond late.
        let time = rate.time_for(bytes);
        assert!(rate.bytes_in(time) >= bytes && time <= rtt + Nanos(1));
    });
}

#[test]
fn nothing_panics_past_the_ends() {
    assert_eq!(Bytes::MAX + Bytes(1), Bytes::MAX);
    assert_eq!(Bytes(1) - Bytes(2), Bytes::ZERO);
    assert_eq!(Bytes::MAX * 2, Bytes::MAX);
    assert_eq!(Bytes(7) / 0, Bytes(7));
    assert_eq!(Bytes(1 << 32).to_u32(), u32::MAX);
    assert_eq!(Bytes(5).within(Bytes(9), Bytes(3)), Bytes(9));
}

#[test]
fn a_counter_measures_across_its_wrap() {
    let mut counter = Counter(u32::MAX - 1);
    assert_eq!(counter.advance_to(Counter(3)), Segments(5));
    assert_eq!(counter.advance_to(Counter(3)), Segments::ZERO);
}

#[test]
fn a_rate_prints_in_mbit() {
    let printed = [64_000, 1_500_000, 400_000_000_000].map(|bits| Rate(bits).to_string());
    assert_eq!(printed, ["0.064", "1.500", "400000"]);
}
