// SPDX-License-Identifier: GPL-2.0

//! Enough of Rust's v0 symbol mangling to tell whose a function is.

/// The names in a Rust symbol, joined by `::`. Generic arguments appear as further names.
pub(crate) fn path_of(symbol: &str) -> Option<String> {
    let mut rest = symbol.strip_prefix("_R")?;
    let mut names = Vec::new();
    while let Some(first) = rest.chars().next() {
        rest = match first {
            '1'..='9' => {
                let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
                let length = rest[..digits].parse().unwrap_or(usize::MAX);
                let name = rest[digits..].strip_prefix('_').unwrap_or(&rest[digits..]);
                names.extend(name.get(..length));
                name.get(length..).unwrap_or_default()
            }
            // A disambiguator, a back reference or a constant, each with digits of its own.
            's' | 'B' | 'K' => rest.split_once('_').unwrap_or_default().1,
            _ => &rest[first.len_utf8()..],
        };
    }
    Some(names.join("::"))
}
