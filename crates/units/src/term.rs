//! The terms of a contract, as order forms and routers spell them.

use crate::quantity::ungrouped;
use crate::{ParseError, Rate, Size, Span};
use std::fmt;
use std::str::FromStr;

/// One term of a contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    /// The committed rate.
    Cir,
    /// The ceiling.
    Eir,
    /// The carrier's figure on top of the committed rate.
    Excess,
    /// The burst allowance.
    Cbs,
    /// The burst allowance of the excess.
    Ebs,
    /// The bytes counted beside each IP packet.
    Overhead,
}

impl Term {
    /// Every term.
    pub const ALL: [Self; 6] = [
        Self::Cir,
        Self::Eir,
        Self::Excess,
        Self::Cbs,
        Self::Ebs,
        Self::Overhead,
    ];

    /// Our name for it, then those of RFC 2698, Cisco, Junos and `tc`.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Cir => &["cir", "bandwidth-limit", "committed-information-rate"],
            Self::Eir => &[
                "eir",
                "pir",
                "peak-rate",
                "peak-information-rate",
                "ceiling",
                "ceil",
            ],
            Self::Excess => &["excess"],
            Self::Cbs => &[
                "cbs",
                "bc",
                "burst",
                "burst-size-limit",
                "committed-burst-size",
            ],
            Self::Ebs => &[
                "ebs",
                "pbs",
                "be",
                "peak-burst",
                "excess-burst",
                "peak-burst-size",
                "excess-burst-size",
            ],
            Self::Overhead => &["overhead"],
        }
    }

    /// Our name for it.
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// The term that `word` is a name of, in any case.
    pub fn named(word: &str) -> Option<Self> {
        let word = plain(word);
        Self::ALL
            .into_iter()
            .find(|it| it.names().contains(&&*word))
    }

    /// The name that `word` is a slip for, among those of the terms and `others`.
    ///
    /// The field's abbreviations lie one letter apart and mean different things (CIR, EIR, MIR).
    /// So a short word is taken for a slip only if two letters are swapped, and no word is if it
    /// is as near to two meanings.
    pub fn meant_by(word: &str, others: &[&'static str]) -> Option<&'static str> {
        let word = plain(word);
        let letters = |word: &str| word.chars().collect::<std::collections::BTreeSet<_>>();
        let is_slip = |name: &&str| match word.len() {
            0..=2 | 65.. => false,
            3 => letters(&word) == letters(name) && strsim::osa_distance(&word, name) == 1,
            length => strsim::osa_distance(&word, name) <= (length / 4).min(2),
        };
        let meanings = Self::ALL
            .map(Self::names)
            .into_iter()
            .chain(others.chunks(1));
        let mut near = meanings.filter_map(|names| names.iter().copied().find(is_slip));
        near.next().filter(|_| near.next().is_none())
    }
}

fn plain(word: &str) -> String {
    // An order form puts a colon after each term.
    let word = word.trim().trim_end_matches(':');
    word.to_lowercase().replace(['_', ' '], "-")
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A burst allowance: `250kB`, `250000` or `10ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Burst {
    /// In bytes.
    Size(Size),
    /// What the bucket's rate sends in this time: the CIR for a CBS, the ceiling for an EBS.
    Time(Span),
}

impl Burst {
    /// No bucket is smaller than a frame, so a smaller bare number was meant in another unit.
    const LEAST_BARE: u64 = 1500;
    /// Under Ethernet's smallest frame, bytes are not even worth offering.
    const LEAST_FRAME: u64 = 64;

    /// Its size, for a bucket that fills at `rate`.
    pub fn at(self, rate: Rate) -> Size {
        match self {
            Self::Size(size) => size,
            Self::Time(time) => {
                let bytes = u128::from(rate.bps()) * u128::from(time.nanos());
                Size::from_bytes(bytes.div_ceil(8_000_000_000).try_into().unwrap_or(u64::MAX))
            }
        }
    }
}

impl FromStr for Burst {
    type Err = ParseError;

    /// A bare number is bytes, as on routers and for the module.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        match (ungrouped(text.trim()).parse(), text.parse()) {
            (Ok(bare @ 1..Self::LEAST_FRAME), _) => Err(ParseError(format!(
                "{bare} has no unit: write {bare}kB, or {bare}ms for a time"
            ))),
            (Ok(bare @ Self::LEAST_FRAME..Self::LEAST_BARE), _) => Err(ParseError(format!(
                "{bare} has no unit: write {bare}kB or {bare}B, or {bare}ms for a time"
            ))),
            (Ok(bytes), _) => Ok(Self::Size(Size::from_bytes(bytes))),
            (_, Ok(size)) => Ok(Self::Size(size)),
            (_, Err(as_size)) => {
                let unit = text.trim_start_matches(|c: char| !c.is_alphabetic());
                let is_time = format!("1{unit}").parse::<Span>().is_ok();
                match is_time && !unit.trim().eq_ignore_ascii_case("m") {
                    true => text.parse().map(Self::Time),
                    false => Err(as_size),
                }
            }
        }
    }
}

impl fmt::Display for Burst {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Size(size) => size.fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}
