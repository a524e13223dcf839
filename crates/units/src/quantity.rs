//! What all quantities share: a decimal number, then a unit.

use std::fmt;
use std::ops::Range;

/// The longest text that is taken for a quantity.
const MAX_QUANTITY_BYTES: usize = 64;

/// Why a text is not a quantity. The message quotes the text, and says what to write.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError(pub(crate) String);

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ParseError {}

/// How one kind of quantity is written.
pub(crate) struct Notation {
    /// The kind's name in a message.
    pub noun: &'static str,
    /// The unit of the examples in a message.
    pub usual_unit: &'static str,
    /// What a bare number may have been meant in: for numbers in a range, a unit and its worth.
    pub bare: &'static [(Range<f64>, &'static str, u64)],
    /// The units that it prints in, smallest first, each with its worth: a power of ten.
    pub printed: &'static [(&'static str, u64)],
    /// Interprets a unit as typed, without its spaces.
    pub unit: fn(&str) -> Unit,
}

/// What a typed unit turned out to be.
pub(crate) enum Unit {
    /// This many of the smallest unit.
    Worth(u64),
    /// Bits or bytes: the two units to choose from.
    Ambiguous(String, String),
    Unknown,
}

impl Notation {
    /// The value in the smallest unit, rounded to nearest.
    pub fn parse(&self, text: &str) -> Result<u64, ParseError> {
        if text.len() > MAX_QUANTITY_BYTES {
            return Err(ParseError(format!(
                "a {} is at most {MAX_QUANTITY_BYTES} characters long, such as 100{}",
                self.noun, self.usual_unit
            )));
        }
        let text = text.trim();
        self.evaluate(&ungrouped(text))
            .map_err(|fault| ParseError(format!("{text:?} {fault}")))
    }

    fn evaluate(&self, text: &str) -> Result<u64, String> {
        let (noun, usual) = (self.noun, self.usual_unit);
        if text.starts_with(['-', '−']) {
            return Err(format!("is negative: a {noun} is zero or more"));
        }
        let text = text.strip_prefix('+').unwrap_or(text);
        let in_number = |c: char| c.is_ascii_digit() || ".,_".contains(c);
        let (number, unit) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
        let unit: String = unit.split_whitespace().collect();
        let meaning = (self.unit)(&unit);
        if number.contains(',') && (unit.is_empty() || !matches!(meaning, Unit::Unknown)) {
            match (with_marks(number, ',', '.'), with_marks(number, '.', ',')) {
                (Some(plain), _) | (_, Some(plain)) if unit.is_empty() => {
                    return Err(self.without_unit(&plain))
                }
                (Some(large), Some(small)) if large != small => {
                    return Err(format!(
                        "has a comma, which could mark thousands or decimals: \
                         write {large}{unit} or {small}{unit}"
                    ))
                }
                (Some(plain), _) | (_, Some(plain)) => {
                    return Err(format!("has a comma: write {plain}{unit}"))
                }
                (None, None) => {}
            }
        }
        let (digits, divisor) = decimal(number).ok_or_else(|| {
            format!("is not a {noun}: write a number and a unit, such as 100{usual}")
        })?;
        let worth = match meaning {
            // Zero is the same in every unit.
            _ if unit.is_empty() && digits == 0 => 0,
            _ if unit.is_empty() => return Err(self.without_unit(number)),
            Unit::Worth(worth) => worth,
            Unit::Ambiguous(bits, bytes) => {
                return Err(format!(
                    "could be bits or bytes: did you mean {number}{bits}, or {number}{bytes}?"
                ))
            }
            Unit::Unknown => {
                let known: Vec<_> = self.printed.iter().map(|unit| unit.0).collect();
                return Err(format!(
                    "is not a {noun}: write a number, then {}",
                    known.join(" or ")
                ));
            }
        };
        let value = digits
            .checked_mul(worth.into())
            .and_then(|product| product.checked_add(divisor / 2))
            .and_then(|product| u64::try_from(product / divisor).ok())
            .ok_or_else(|| format!("is too large for a {noun}: check its unit"))?;
        if value == 0 && digits != 0 {
            return Err(format!("is too small for a {noun}: check its unit"));
        }
        Ok(value)
    }

    /// The fault of a bare `number`, with each thing that it is likely to mean.
    fn without_unit(&self, number: &str) -> String {
        let number: f64 = number.replace('_', "").parse().unwrap_or(f64::INFINITY);
        let likely = self.bare.iter().filter(|it| it.0.contains(&number));
        let readings: Vec<_> = likely
            .map(|(_, unit, worth)| {
                let value = Printed(self, (number * *worth as f64).round() as u64);
                format!("{value} if it is {unit}")
            })
            .collect();
        match readings.is_empty() {
            true => format!("has no unit: add one, as in 100{}", self.usual_unit),
            false => format!("has no unit: write {}", readings.join(", or ")),
        }
    }

    /// Prints in the largest unit that `value` fills: exactly, unless `f` has a precision.
    pub fn print(&self, value: u64, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let filled = self.printed.iter().rev().find(|unit| value >= unit.1);
        let (name, worth) = *filled.unwrap_or(&self.printed[0]);
        let number = match f.precision() {
            Some(places) => format!("{:.places$}", value as f64 / worth as f64),
            None => {
                let places = worth.ilog10() as usize;
                let exact = format!("{}.{:0places$}", value / worth, value % worth);
                exact.trim_end_matches('0').trim_end_matches('.').into()
            }
        };
        // Unlike `pad`, this doesn't cut the text to the precision.
        f.pad_integral(true, "", &(number + name))
    }
}

struct Printed<'a>(&'a Notation, u64);

impl fmt::Display for Printed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.print(self.1, f)
    }
}

/// `text` without the spaces or apostrophes between thousands, as in `1 500 kbit/s`. Unlike a comma,
/// they can mean nothing else.
pub(crate) fn ungrouped(text: &str) -> String {
    let is_mark = |c: char| c.is_whitespace() || "'’".contains(c);
    let end = text.find(|c: char| !c.is_ascii_digit() && !is_mark(c));
    let whole = text[..end.unwrap_or(text.len())].trim_end();
    let groups: Vec<_> = whole.split(is_mark).collect();
    match (1..=3).contains(&groups[0].len()) && groups[1..].iter().all(|it| it.len() == 3) {
        true => groups.concat() + &text[whole.len()..],
        false => text.into(),
    }
}

/// `number` without its marks between thousands and with a decimal point, if it is well formed
/// with these two marks.
fn with_marks(number: &str, thousands: char, decimals: char) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, fraction) = number.split_once(decimals).unwrap_or((number, ""));
    let is_grouped = whole.split_once(thousands).is_none_or(|(first, rest)| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && rest.split(thousands).all(|group| group.len() == 3)
    });
    let whole = whole.replace(thousands, "");
    let point = if fraction.is_empty() { "" } else { "." };
    (is_grouped && is_digits(&whole) && is_digits(fraction))
        .then(|| format!("{whole}{point}{fraction}"))
        .filter(|plain| !plain.is_empty())
}

/// A decimal number as its digits and the power of ten that divides them.
fn decimal(number: &str) -> Option<(u128, u128)> {
    let number = number.replace('_', "");
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    let digits = format!("{whole}{fraction}").parse().ok()?;
    Some((digits, 10u128.checked_pow(fraction.len() as u32)?))
}

/// Splits a unit such as `Mbit` or `KiB` into its multiplier's symbol and worth, and the rest.
pub(crate) fn split_multiplier(unit: &str) -> (&'static str, u64, &str) {
    const MULTIPLIERS: [(&str, &str, u64); 12] = [
        ("kilo", "k", 1_000),
        ("mega", "M", 1_000_000),
        ("giga", "G", 1_000_000_000),
        ("tera", "T", 1_000_000_000_000),
        ("ki", "Ki", 1 << 10),
        ("mi", "Mi", 1 << 20),
        ("gi", "Gi", 1 << 30),
        ("ti", "Ti", 1 << 40),
        ("k", "k", 1_000),
        ("m", "M", 1_000_000),
        ("g", "G", 1_000_000_000),
        ("t", "T", 1_000_000_000_000),
    ];
    MULTIPLIERS
        .iter()
        .find_map(|&(typed, symbol, worth)| {
            let (head, rest) = unit.split_at_checked(typed.len())?;
            head.eq_ignore_ascii_case(typed)
                .then_some((symbol, worth, rest))
        })
        .unwrap_or(("", 1, unit))
}

/// Gives a `u64` newtype its `FromStr`, `Display` and serde from a [`Notation`].
macro_rules! written_as {
    ($type:ident, $notation:ident) => {
        impl $type {
            /// Nothing.
            pub const ZERO: Self = Self(0);

            /// Whether this is nothing.
            pub const fn is_zero(self) -> bool {
                self.0 == 0
            }
        }

        impl std::str::FromStr for $type {
            type Err = crate::ParseError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $notation.parse(text).map(Self)
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $notation.print(self.0, f)
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_any(&$notation).map(Self)
            }
        }
    };
}
pub(crate) use written_as;

/// Bare numbers go through the parser too, which asks for their unit.
impl serde::de::Visitor<'_> for &Notation {
    type Value = u64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a {} such as \"100{}\"", self.noun, self.usual_unit)
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<u64, E> {
        self.parse(text).map_err(E::custom)
    }

    fn visit_i64<E: serde::de::Error>(self, number: i64) -> Result<u64, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<u64, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: serde::de::Error>(self, number: f64) -> Result<u64, E> {
        self.visit_str(&number.to_string())
    }
}
