use crate::quantity::{split_multiplier, written_as, Notation, Unit};

/// Bytes: `1500B`, `250k`, `250kB`, `250 kbytes`, `64KiB` or `2Mbit`. A kB is 1,000 bytes.
///
/// `2Mb` is refused with a question, since it is often typed for bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(u64);

impl Size {
    /// From bytes.
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// In bytes.
    pub const fn bytes(self) -> u64 {
        self.0
    }
}

const SIZE: Notation = Notation {
    noun: "size",
    usual_unit: "kB",
    bare: &[(0.001..1e4, "in kB", 1_000), (64.0..1e13, "in bytes", 1)],
    printed: &[
        ("B", 1),
        ("kB", 1_000),
        ("MB", 1_000_000),
        ("GB", 1_000_000_000),
    ],
    unit,
};
written_as!(Size, SIZE);

fn unit(typed: &str) -> Unit {
    let (symbol, worth, rest) = split_multiplier(typed);
    // In all lower case, as tc writes sizes, the small b tells nothing.
    if rest == "b" && typed.starts_with(char::is_uppercase) {
        return Unit::Ambiguous(format!("{symbol}bit"), format!("{symbol}B"));
    }
    match rest.to_ascii_lowercase().as_str() {
        "" | "b" | "byte" | "bytes" => Unit::Worth(worth),
        "bit" | "bits" if worth % 8 == 0 => Unit::Worth(worth / 8),
        _ => Unit::Unknown,
    }
}
