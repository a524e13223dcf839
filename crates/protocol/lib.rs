// SPDX-License-Identifier: GPL-2.0

//! The very source that the module runs, as a crate for `estpctl` and tests.

#![warn(missing_docs)]

use estp_law as law;

#[path = "../../src/protocol/mod.rs"]
mod protocol;

pub use protocol::*;

impl attribute::Sink for Vec<u8> {
    fn put(&mut self, kind: u16, value: &[u8]) {
        let length = u16::try_from(4 + value.len()).expect("an attribute is under 64 kB");
        self.extend(length.to_ne_bytes());
        self.extend(kind.to_ne_bytes());
        self.extend(value);
        self.resize(self.len().next_multiple_of(4), 0);
    }
}
