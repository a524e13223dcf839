// SPDX-License-Identifier: GPL-2.0

//! What the log calls a contract.

use crate::kernel::prelude::*;
use crate::kernel::str::CString;
use core::fmt::{self, Write};

/// A name, printed beforehand: the packet path logs it, and `core`'s way of printing an address
/// isn't free of panics.
pub(crate) struct Label(KVec<u8>);

impl Label {
    /// May sleep.
    pub(crate) fn new(name: &impl fmt::Display) -> Result<Self> {
        let text = CString::try_from_fmt(format_args!("{name}"))?;
        let mut bytes = KVec::new();
        bytes.extend_from_slice(text.to_bytes(), GFP_KERNEL)?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.0.iter();
        bytes.try_for_each(|byte| f.write_char(char::from(*byte)))
    }
}
