//! The value of one key.

use std::fmt;
use std::str::FromStr;

use estp_units::{Burst, Rate, Share, Size, Span};
use toml_edit::Value as Toml;

use super::keys::{MAX_BUFFER, MAX_INT};
use super::mistake::advice;
use crate::plan::SHAPED;
use crate::results::Setting;

/// What a key takes. A pair is the least and the most.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Speed(Rate, Rate),
    Bytes(Size, Size),
    Time(Span, Span),
    Percent,
    /// A token bucket's depth: a size from this one up, or a time at its rate.
    Bucket(Size),
    Count(u64, u64),
    /// Of a queue: frames, bytes, or the time that it takes to drain.
    Depth,
    Flag,
    Word(&'static [&'static str]),
    Algorithm,
    /// Three whole numbers from this one up, as a sysctl takes them.
    Triple(u64),
    Text,
    /// From 1 to 100.
    Factor,
    /// The first if the value has its form: one of its words, or a share.
    Either(&'static Kind, &'static Kind),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Rate(Rate),
    Size(Size),
    Span(Span),
    Share(Share),
    Count(u64),
    /// In hundredths.
    Factor(u64),
    Flag(bool),
    Text(String),
}

impl Kind {
    pub fn parse(self, toml: &Toml, algorithms: &[String]) -> Result<Value, String> {
        let text = match toml {
            Toml::String(text) => text.value().trim().to_owned(),
            Toml::Integer(number) => number.value().to_string(),
            Toml::Float(number) => number.value().to_string(),
            Toml::Boolean(flag) => flag.value().to_string(),
            other => {
                return Err(format!(
                    "expected one value, not this {}",
                    other.type_name()
                ))
            }
        };
        self.parse_text(&text, algorithms)
    }

    fn parse_text(self, text: &str, algorithms: &[String]) -> Result<Value, String> {
        const LONGEST_TEXT: usize = 500;
        if text.chars().count() > LONGEST_TEXT {
            return Err(format!("a value is at most {LONGEST_TEXT} characters long"));
        }
        match self {
            Kind::Speed(least, most) => within(text, least, most).map(Value::Rate),
            Kind::Bytes(least, most) => within(text, least, most).map(Value::Size),
            Kind::Time(least, most) => within(text, least, most).map(Value::Span),
            Kind::Bucket(least) => match text.parse().map_err(|error| format!("{error}"))? {
                Burst::Size(size) => in_range(size, least, MAX_BUFFER).map(Value::Size),
                Burst::Time(time) => Ok(Value::Span(time)),
            },
            Kind::Percent => {
                within(text, Share::ZERO, Share::from_percent(100.0)).map(Value::Share)
            }
            Kind::Count(0, 1) if text == "true" || text == "false" => {
                Ok(Value::Count((text == "true").into()))
            }
            Kind::Count(least, most) => (within(text, least, most).map(Value::Count))
                .map_err(|_| format!("{text:?} is not a whole number from {least} to {most}")),
            Kind::Depth => depth(text),
            Kind::Flag => (text.parse().map(Value::Flag))
                .map_err(|_| format!("{text:?} is neither true nor false")),
            Kind::Word(words) => one_of(text, words.iter().copied(), "a choice here"),
            Kind::Algorithm => algorithm(text, algorithms),
            Kind::Factor => within(text, 1.0, 100.0)
                .ok()
                .filter(|factor: &f64| factor.is_finite())
                .map(|factor| Value::Factor((100.0 * factor).round() as u64))
                .ok_or_else(|| format!("{text:?} is not a number from 1 to 100")),
            Kind::Either(first, second) => {
                let has_form = match first {
                    Kind::Percent => text.ends_with('%'),
                    _ => text.starts_with(char::is_alphabetic),
                };
                (if has_form { first } else { second }).parse_text(text, algorithms)
            }
            Kind::Triple(least) => triple(text, least),
            Kind::Text if text.chars().any(char::is_control) => {
                Err("write it on one line, without control characters".into())
            }
            Kind::Text => Ok(Value::Text(text.into())),
        }
    }
}

fn within<T>(text: &str, least: T, most: T) -> Result<T, String>
where
    T: FromStr<Err: fmt::Display> + PartialOrd + fmt::Display,
{
    let value: T = text.parse().map_err(|error: T::Err| error.to_string())?;
    in_range(value, least, most)
}

fn in_range<T: PartialOrd + fmt::Display>(value: T, least: T, most: T) -> Result<T, String> {
    if value < least || value > most {
        return Err(format!(
            "{value} is out of range: it goes from {least} to {most}"
        ));
    }
    Ok(value)
}

fn depth(text: &str) -> Result<Value, String> {
    let frames = text
        .trim_end_matches("frames")
        .trim_end_matches("packets")
        .trim();
    if frames.parse::<u64>().is_ok() {
        within(frames, 1, 1_000_000).map(Value::Count)
    } else if text.ends_with('s') && text.parse::<Span>().is_ok() {
        within(text, Span::from_micros(1), Span::from_secs(60)).map(Value::Span)
    } else if text.parse::<Size>().is_ok() {
        within(text, Size::from_bytes(1), Size::from_bytes(1_000_000_000)).map(Value::Size)
    } else {
        Err(format!(
            "{text:?} is no depth: write frames (200), a size (\"300kB\") or a time (\"20ms\")"
        ))
    }
}

fn one_of<'a>(
    text: &str,
    words: impl Iterator<Item = &'a str> + Clone,
    noun: &str,
) -> Result<Value, String> {
    match words.clone().find(|word| word.eq_ignore_ascii_case(text)) {
        Some(word) => Ok(Value::Text(word.into())),
        None => Err(format!("{text:?} is not {noun}: {}", advice(text, words))),
    }
}

fn algorithm(text: &str, known: &[String]) -> Result<Value, String> {
    let (name, rest) = text.split_once('+').unzip();
    let names = known.iter().map(String::as_str);
    let name = one_of(name.unwrap_or(text).trim(), names, "an algorithm")?;
    match rest {
        None => Ok(name),
        Some(rest) if rest.trim().eq_ignore_ascii_case(&SHAPED[1..]) => {
            Ok(Value::Text(format!("{name}{SHAPED}")))
        }
        Some(_) => Err(format!(
            "{text:?} is not an algorithm: write {name}{SHAPED}, or give each of a mix its [[flows]]"
        )),
    }
}

fn triple(text: &str, least: u64) -> Result<Value, String> {
    let numbers = (text.split_whitespace()).map(|word| within(word, least, MAX_INT));
    match numbers.collect::<Result<Vec<_>, _>>().as_deref() {
        Ok([a, b, c]) => Ok(Value::Text(format!("{a} {b} {c}"))),
        _ => Err(format!(
            "write three whole numbers from {least} to {MAX_INT} in one string, as sysctl shows them"
        )),
    }
}

impl Value {
    pub fn setting(&self) -> Setting {
        match self {
            Value::Rate(rate) => Setting::BitsPerSecond(rate.bps() as f64),
            Value::Size(size) => Setting::Bytes(size.bytes() as f64),
            Value::Span(span) => Setting::Seconds(span.secs()),
            Value::Share(share) => Setting::Fraction(share.fraction()),
            Value::Count(count) => Setting::Number(*count as f64),
            Value::Factor(hundredths) => Setting::Number(*hundredths as f64 / 100.0),
            Value::Flag(_) | Value::Text(_) => Setting::Text(self.to_string()),
        }
    }

    /// The value a `fraction` of the way to `other` on a logarithmic scale, to two digits.
    ///
    /// `None` unless both are amounts of one kind, and above zero.
    pub fn towards(&self, other: &Value, fraction: f64) -> Option<Value> {
        let between = |from: f64, to: f64| {
            let exact = from * (to / from).powf(fraction);
            let step = 10f64.powf(exact.log10().floor() - 1.0);
            let rounded = || ((exact / step).round() * step).clamp(from.min(to), from.max(to));
            (from > 0.0 && to > 0.0).then(rounded)
        };
        let whole = |from: u64, to: u64| Some(between(from as f64, to as f64)?.round() as u64);
        Some(match (self, other) {
            (Value::Rate(a), Value::Rate(b)) => {
                // The module takes whole Mbit/s.
                let step = if a.min(b).mbit() >= 1.0 { 1_000_000 } else { 1 };
                Value::Rate(Rate::from_bps(
                    whole(a.bps() / step, b.bps() / step)? * step,
                ))
            }
            (Value::Size(a), Value::Size(b)) => {
                Value::Size(Size::from_bytes(whole(a.bytes(), b.bytes())?))
            }
            (Value::Span(a), Value::Span(b)) => {
                Value::Span(Span::from_nanos(whole(a.nanos(), b.nanos())?))
            }
            (Value::Share(a), Value::Share(b)) => {
                Value::Share(Share::from_fraction(between(a.fraction(), b.fraction())?))
            }
            (Value::Count(a), Value::Count(b)) => Value::Count(whole(*a, *b)?),
            (Value::Factor(a), Value::Factor(b)) => Value::Factor(whole(*a, *b)?),
            _ => return None,
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Rate(rate) => rate.fmt(f),
            Value::Size(size) => size.fmt(f),
            Value::Span(span) => span.fmt(f),
            Value::Share(share) => share.fmt(f),
            Value::Count(count) => count.fmt(f),
            Value::Factor(hundredths) => (*hundredths as f64 / 100.0).fmt(f),
            Value::Flag(flag) => flag.fmt(f),
            Value::Text(text) => text.fmt(f),
        }
    }
}

/// A type that a key's value can be read as.
pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($variant:ident: $type:ty),*) => {$(
        impl FromValue for $type {
            fn from_value(value: &Value) -> Option<Self> {
                match value {
                    Value::$variant(inner) => inner.to_owned().try_into().ok(),
                    _ => None,
                }
            }
        }
    )*};
}

from_value!(Rate: Rate, Size: Size, Span: Span, Share: Share);
from_value!(Count: u64, Count: u32, Flag: bool, Text: String);
