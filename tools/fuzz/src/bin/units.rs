//! Quantities as people type them, and text files as they save them.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use estp_units::{decode, Rate, Share, Size, Span};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = decode(bytes) else { return };
    assert!(!text.contains(['\r', '\0', '\u{feff}']));
    reads_back::<Rate>(&text);
    reads_back::<Size>(&text);
    reads_back::<Span>(&text);
    reads_back::<Share>(&text);
});

/// What is accepted prints in a form that gives the same value, and a refusal is one short line.
fn reads_back<T: FromStr<Err: Display> + Display + Debug + PartialEq>(text: &str) {
    match text.parse::<T>() {
        Ok(value) => {
            assert!(format!("{value:.1}").starts_with(|c: char| c.is_ascii_digit()));
            assert_eq!(value.to_string().parse().ok(), Some(value));
        }
        Err(refusal) => {
            let refusal = refusal.to_string();
            assert!(refusal.len() < 1000 && !refusal.contains(char::is_control));
        }
    }
}
