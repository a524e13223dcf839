use crate::quantity::{written_as, Notation, Unit};

/// A share of a whole, to one part in 10¹²: `1%`, `0.01 %` or `10ppm`. It may pass 100 %.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Share(u64);

const WHOLE: u64 = 1_000_000_000_000;
const PERCENT: u64 = WHOLE / 100;

impl Share {
    /// From a fraction, where 1 is the whole. Less than nothing is nothing.
    pub fn from_fraction(fraction: f64) -> Self {
        Self((fraction * WHOLE as f64).round() as u64)
    }

    /// From a percentage.
    pub fn from_percent(percent: f64) -> Self {
        Self::from_fraction(percent / 100.0)
    }

    /// As a fraction, where 1 is the whole.
    pub fn fraction(self) -> f64 {
        self.0 as f64 / WHOLE as f64
    }

    /// As a percentage.
    pub fn percent(self) -> f64 {
        self.0 as f64 / PERCENT as f64
    }
}

const SHARE: Notation = Notation {
    noun: "share",
    usual_unit: "%",
    bare: &[
        (1e-9..1e4, "a percentage", PERCENT),
        (1e-9..1.0, "a fraction", WHOLE),
    ],
    printed: &[("%", PERCENT)],
    unit,
};
written_as!(Share, SHARE);

fn unit(typed: &str) -> Unit {
    match typed.to_lowercase().as_str() {
        "%" | "percent" | "pct" => Unit::Worth(PERCENT),
        "‰" => Unit::Worth(WHOLE / 1_000),
        "ppm" => Unit::Worth(WHOLE / 1_000_000),
        _ => Unit::Unknown,
    }
}
