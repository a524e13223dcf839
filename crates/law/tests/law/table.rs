// SPDX-License-Identifier: GPL-2.0

use crate::random::for_seeds;
use estp_law::table::Table;
use estp_law::terms::{MAX_RATE, MIN_RATE};
use estp_law::units::{Bytes, Rate, Segments};

/// The tables of Angulo (2013), which the generator's tests keep.
const PUBLISHED: &str = include_str!("../../../../tables/tests/angulo2013-critical-alphas.csv");

pub fn criticals(table: Table) -> Vec<u64> {
    let alphas = (0..=u8::MAX).map_while(|index| table.critical(index));
    alphas.map(|alpha| alpha.0).collect()
}

/// Written from the definition, apart from the generator.
fn assert_follows_the_formula(cir: Rate, mss: Bytes) {
    let (table, tau) = (Table::new(cir, mss), cir.0 as f64 / 1e6 * mss.0 as f64);
    for index in 0..33 {
        let wanted = (1.0 - tau * (1.0 - f64::from(index) / 33.0).ln()).round() as u64;
        let got = table.critical(index).unwrap().0;
        assert!(got.abs_diff(wanted) <= 1, "{cir:?}, {mss:?}, row {index}");
    }
}

#[test]
fn the_module_holds_all_3300_published_values() {
    let mut compared = 0;
    for row in PUBLISHED.lines().skip(1) {
        let numbers: Vec<u64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
        let table = Table::new(Rate::mbit(numbers[0]), Bytes(1460));
        assert!(matches!(table, Table::Generated(_)));
        assert_eq!(criticals(table), numbers[1..]);
        compared += numbers.len() - 1;
    }
    assert_eq!(compared, 3300);
}

#[test]
fn every_cir_from_1_to_400000_is_within_1_of_the_formula() {
    (1..=400_000).for_each(|mbit| assert_follows_the_formula(Rate::mbit(mbit), Bytes(1460)));
}

#[test]
fn every_mss_is_within_1_of_the_formula() {
    for mss in 48..=65_495 {
        assert_follows_the_formula(Rate::mbit(100), Bytes(mss));
    }
    for_seeds(20_000, |random| {
        assert_follows_the_formula(Rate(random.spread(MIN_RATE.0, MAX_RATE.0)), random.mss());
    });
}

#[test]
fn the_index_is_the_first_row_above_alpha() {
    // At 10 Mbit/s the table runs 1, 450, 914, … 40,930, 51,050.
    let table = Table::new(Rate::mbit(10), Bytes(1460));
    let alphas = [0, 1, 449, 450, 40_929, 40_930, 51_050, u64::MAX];
    let indices = alphas.map(|alpha| table.decrease(Segments(alpha)).index());
    assert_eq!(indices, [0, 1, 1, 2, 31, 32, 32, 32]);
}

#[test]
fn row_i_removes_128_less_4i_of_256() {
    let table = Table::new(Rate::mbit(500), Bytes(1460));
    for (row, critical) in (0..).zip(criticals(table)) {
        let decrease = table.decrease(Segments(critical - 1));
        assert_eq!(decrease.apply(256), 256 - (128 - 4 * row));
    }
}
