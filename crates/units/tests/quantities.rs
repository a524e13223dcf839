use estp_units::{suggest, Burst, ParseError, Rate, Share, Size, Span, Term};
use std::fmt::{Debug, Display};
use std::str::FromStr;

fn all_mean<T: FromStr<Err = ParseError> + PartialEq + Debug + Copy>(value: T, spellings: &str) {
    for text in spellings.split('|') {
        assert_eq!(text.parse(), Ok(value), "{text}");
    }
}

fn refusal<T: FromStr<Err = ParseError> + Debug>(text: &str) -> String {
    text.parse::<T>().unwrap_err().to_string()
}

#[test]
fn spellings_agree() {
    all_mean(
        Rate::from_mbit(100),
        "100M|100m|100Mbit|100mbit|100MBit|100 Mbit/s|100Mbps|100 Mb/s|0.1G|.1Gbps| 100\u{a0}M \
         |100_000kbit|100000000bps|12.5 Mbyte/s|100 megabits per second|100 Mbits/sec",
    );
    all_mean(
        Size::from_bytes(250_000),
        "250k|250kB|250KB|250kb|250 kbytes|0.25MB|250000B|2Mbit",
    );
    all_mean(Size::from_bytes(65_536), "64KiB|64Ki");
    all_mean(Span::from_millis(70), "70ms|70 msec|0.07s|70000µs");
    all_mean(Span::from_secs(90), "1.5min|90 seconds|0.025h");
    all_mean(Share::from_percent(0.1), "0.1%|0.1 %|1000ppm|1‰");
    all_mean(Rate::ZERO, "0|0M|0.0");
}

#[test]
fn refusals_name_the_cure() {
    for (text, cure) in [
        ("100MB", "did you mean 100Mbit/s, or 100Mbyte/s?"),
        ("1 GB/s", "did you mean 1Gbit/s, or 1Gbyte/s?"),
        ("100", "has no unit: write 100Mbit"),
        ("1,500M", "write 1500M or 1.500M"),
        ("1,500", "write 1.5Mbit if it is in kbit/s, or 1.5Gbit"),
        ("1,5 furlongs", "such as 100Mbit"),
        ("-5M", "negative"),
        ("100ms", "then bit or kbit"),
        ("1.2.3M", "such as 100Mbit"),
        ("", "such as 100Mbit"),
        ("99999999999G", "too large"),
        ("0.1bit", "too small"),
        (&"9".repeat(65), "at most 64"),
    ] {
        let message = refusal::<Rate>(text);
        assert!(message.contains(cure), "{text}: {message}");
    }
    assert!(refusal::<Size>("2Mb").contains("2Mbit, or 2MB?"));
    assert!(refusal::<Span>("70").contains("70ms"));
    assert!(refusal::<Share>("0.01").contains("0.01%"));
}

#[test]
fn a_hint_is_what_was_meant_or_lists_the_choices() {
    for (text, hint) in [
        ("100000000", "write 100Mbit if it is in bit/s"),
        ("100,000,000", "write 100Mbit if it is in bit/s"),
        (
            "2048",
            "write 2.048Mbit if it is in kbit/s, or 2.048Gbit if it is in Mbit/s",
        ),
        (
            "100000",
            "write 100kbit if it is in bit/s, or 100Mbit if it is in kbit/s",
        ),
        ("0,5 Gbit/s", "write 0.5Gbit/s"),
        ("0,500G", "write 0.500G"),
        ("2,5G", "write 2.5G"),
        ("1.000,5M", "write 1000.5M"),
        ("1,000.5M", "write 1000.5M"),
        ("1,000,000 kbps", "write 1000000kbps"),
        ("1,2,3M", "such as 100Mbit"),
    ] {
        let message = refusal::<Rate>(text);
        assert!(message.ends_with(hint), "{message}");
    }
    assert!(refusal::<Size>("250000").ends_with("write 250kB if it is in bytes"));
    assert!(refusal::<Span>("30").ends_with("or 30s if it is in seconds"));
    assert!(refusal::<Share>("0.01").ends_with("or 1% if it is a fraction"));
    assert!(refusal::<Burst>("0,5 ms").ends_with("write 0.5ms"));
    assert!(refusal::<Burst>("0,5M").ends_with("write 0.5M"));
}

#[test]
fn terms_have_the_names_of_the_field() {
    for (word, term) in [
        ("PIR", Term::Eir),
        ("bc", Term::Cbs),
        ("peak_burst", Term::Ebs),
    ] {
        assert_eq!(Term::named(word), Some(term));
    }
    for (word, meant) in [("csb", "cbs"), ("exess", "excess"), ("prefx", "prefix")] {
        assert_eq!(Term::meant_by(word, &["prefix"]), Some(meant));
    }
    for other_thing in ["mir", "mbs", "tc", "ber", "cbs_kb", "cebs", "excess-bytes"] {
        assert_eq!(Term::meant_by(other_thing, &[]), None, "{other_thing}");
    }
    let bytes = |text: &str| {
        text.parse::<Burst>()
            .unwrap()
            .at(Rate::from_mbit(100))
            .bytes()
    };
    assert_eq!(
        ["10 ms", "10m", "1522"].map(bytes),
        [125_000, 10_000_000, 1522]
    );
}

#[test]
fn prints_exactly_or_to_a_precision() {
    assert_eq!(Rate::from_bps(1_544_000).to_string(), "1.544Mbit");
    assert_eq!(Size::from_bytes(100).to_string(), "100B");
    assert_eq!(Share::ZERO.to_string(), "0%");
    assert_eq!(format!("{:>8.1}", Span::from_micros(70_149)), "  70.1ms");
}

fn round_trips<T: FromStr<Err = ParseError> + Display + PartialEq + Debug>(value: T) {
    assert_eq!(value.to_string().parse(), Ok(value));
}

#[test]
fn any_value_parses_back_from_its_text() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let value = random.u64(..) >> random.u32(..64);
        round_trips(Rate::from_bps(value));
        round_trips(Size::from_bytes(value));
        round_trips(Span::from_nanos(value));
        round_trips(Share::from_fraction(random.f64()));
    }
}

#[test]
fn any_text_is_refused_or_stable() {
    let pieces: Vec<_> = "0|1|999999999999|.|,|_| |-|+|k|M|Ti|b|B|it|yte|/s|ps|µ|s|h|%|é"
        .split('|')
        .collect();
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..50_000 {
        let text: String = (0..random.usize(..7))
            .map(|_| pieces[random.usize(..pieces.len())])
            .collect();
        accepted += text.parse::<Rate>().into_iter().map(round_trips).count()
            + text.parse::<Size>().into_iter().map(round_trips).count()
            + text.parse::<Span>().into_iter().map(round_trips).count()
            + text.parse::<Share>().into_iter().map(round_trips).count();
    }
    assert!(accepted > 1_000, "{accepted}");
}

#[test]
fn suggests_only_what_is_close() {
    let keys = ["cir", "cbs", "overhead", "algorithms"];
    assert_eq!(suggest("CRI", keys), Some("cir"));
    assert_eq!(suggest("algo", keys), Some("algorithms"));
    assert_eq!(suggest("overhaed", keys), Some("overhead"));
    assert_eq!(suggest("colour", keys), None);
}

#[test]
fn a_refusal_holds_no_control_character() {
    for text in ["1,5\u{1b}[2J", "1\u{1b}[2J", "\u{2}"] {
        assert!(
            !refusal::<Rate>(text).contains(char::is_control),
            "{text:?}"
        );
    }
}
