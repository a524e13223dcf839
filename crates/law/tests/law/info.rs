// SPDX-License-Identifier: GPL-2.0

use estp_law::info::{Clamps, Info, LastDecrease, Mode};
use estp_law::units::Segments;

#[test]
fn the_layout_is_the_documented_one() {
    let mut last = LastDecrease::default();
    last.record(Segments(70_000), 520);
    let (floor, ceiling) = (Segments(599), Segments(1 << 40));
    let info = Info {
        last,
        clamps: Clamps { floor, ceiling },
        window: Segments(800),
        mode: Mode::Excess,
    };
    let bytes = info.to_words().map(u32::to_ne_bytes).concat();
    let words = [70_000, 599, u32::MAX, 800].map(u32::to_ne_bytes).concat();
    assert_eq!(bytes[..16], words);
    assert_eq!(bytes[16..18], 520_u16.to_ne_bytes());
    assert_eq!(bytes[18..], [1, 2]);
}

#[test]
fn the_count_wraps_and_alpha_saturates() {
    let mut last = LastDecrease::default();
    (0..257).for_each(|_| last.record(Segments(1 << 33), 0));
    assert_eq!((last.count, last.alpha), (1, u32::MAX));
}

#[test]
fn the_mode_tells_where_the_window_stands() {
    let modes = [9, 10, 11, 20].map(|window| Mode::between(window, 10, 20) as u8);
    assert_eq!(modes, [1, 1, 2, 3]);
    assert_eq!(Mode::between(10, 10, 10), Mode::Floor);
    (0..=5).for_each(|number| assert_eq!(Mode::from_number(number) as u8, number));
}
