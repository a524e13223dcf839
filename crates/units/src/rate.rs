use crate::quantity::{split_multiplier, written_as, Notation, Unit};

/// Bits a second: `100M`, `100Mbit`, `100 Mbit/s`, `100Mbps`, `0.1G` or `12.5 Mbyte/s`.
///
/// `100MB` and `100MB/s` are refused with a question, since they are often typed for bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// From bit/s.
    pub const fn from_bps(bps: u64) -> Self {
        Self(bps)
    }

    /// From Mbit/s.
    pub const fn from_mbit(mbit: u64) -> Self {
        Self(mbit.saturating_mul(1_000_000))
    }

    /// In bit/s.
    pub const fn bps(self) -> u64 {
        self.0
    }

    /// In Mbit/s.
    pub fn mbit(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// In bytes a second.
    pub fn bytes_per_sec(self) -> f64 {
        self.0 as f64 / 8.0
    }
}

const RATE: Notation = Notation {
    noun: "rate",
    usual_unit: "Mbit",
    // Order forms count in Mbit/s, Cisco and Junos in bit/s, and Nokia and Huawei in kbit/s.
    bare: &[
        (64e3..1e13, "in bit/s", 1),
        (1001.0..1e7, "in kbit/s", 1_000),
        (0.001..64e3, "in Mbit/s", 1_000_000),
    ],
    printed: &[
        ("bit", 1),
        ("kbit", 1_000),
        ("Mbit", 1_000_000),
        ("Gbit", 1_000_000_000),
    ],
    unit,
};
written_as!(Rate, RATE);

fn unit(typed: &str) -> Unit {
    let (symbol, worth, rest) = split_multiplier(typed);
    let lower = rest.to_ascii_lowercase();
    let amount = ["/s", "/sec", "/second", "ps", "persecond"]
        .iter()
        .find_map(|per_second| lower.strip_suffix(per_second))
        .unwrap_or(&lower);
    match amount {
        "b" if rest.starts_with('B') => {
            Unit::Ambiguous(format!("{symbol}bit/s"), format!("{symbol}byte/s"))
        }
        "" if symbol.is_empty() => Unit::Unknown,
        "" | "b" | "bit" | "bits" => Unit::Worth(worth),
        "byte" | "bytes" => Unit::Worth(worth * 8),
        _ => Unit::Unknown,
    }
}
