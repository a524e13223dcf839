// SPDX-License-Identifier: GPL-2.0

//! Attribute policies, by which the core validates a request before the family sees it.

use crate::kernel::prelude::*;
use crate::kernel::sys;
use crate::protocol::attribute::{one, Format, Kinds};

/// The glue's tables of `struct nla_policy`, while they are filled.
///
/// # Invariants
///
/// Nothing else uses the tables, and those from `taken` on are empty.
pub(super) struct Policies {
    format: fn(u16) -> Option<Format>,
    taken: u32,
}

impl Policies {
    /// # Safety
    ///
    /// It may be called once, and the result must not be used after the family is registered.
    pub(super) unsafe fn new(format: fn(u16) -> Option<Format>) -> Self {
        Self { format, taken: 0 }
    }

    /// Fills a table for `kinds`, and one for each nest among them. Returns the index of the first.
    pub(super) fn add(&mut self, kinds: Kinds) -> Result<u32> {
        let table = self.taken;
        if table >= sys::ESTP_GENL_POLICIES || kinds >> sys::ESTP_GENL_ATTRIBUTES != 0 {
            pr_err!("too large a policy: raise ESTP_GENL_POLICIES or ESTP_GENL_ATTRIBUTES\n");
            return Err(ENOSPC);
        }
        self.taken += 1;
        for kind in (1..sys::ESTP_GENL_ATTRIBUTES as u16).filter(|kind| kinds & one(*kind) != 0) {
            let format = (self.format)(kind).ok_or(EINVAL)?;
            // SAFETY: By the type invariant the tables are ours. The indices are in range, as
            // checked above, and so is one that `add` returns.
            unsafe {
                match format {
                    Format::Flag => sys::estp_nla_flag(table, kind),
                    Format::Number => sys::estp_nla_uint(table, kind),
                    Format::String(most) => sys::estp_nla_string(table, kind, most),
                    Format::Binary(least, most) => sys::estp_nla_binary(table, kind, least, most),
                    Format::Nest(inner) => sys::estp_nla_nested(table, kind, self.add(inner)?),
                }
            }
        }
        Ok(table)
    }
}
