// SPDX-License-Identifier: GPL-2.0

//! The buffer that a dump fills.

use crate::kernel::prelude::*;
use crate::kernel::sys;

/// One buffer's worth of a dump.
///
/// # Invariants
///
/// The pointers are those of a `dumpit` callback that is running.
pub(crate) struct Dump {
    skb: *mut sys::sk_buff,
    callback: *const sys::netlink_callback,
    is_empty: bool,
}

impl Dump {
    /// # Safety
    ///
    /// The arguments must be those of a `dumpit` callback, which the result must not outlive.
    pub(super) unsafe fn new(
        skb: *mut sys::sk_buff,
        callback: *const sys::netlink_callback,
    ) -> Self {
        Self {
            skb,
            callback,
            is_empty: true,
        }
    }

    /// Whether no message was added.
    pub(super) fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Adds the message that `fill` writes, or nothing if it doesn't fit. Doesn't sleep.
    ///
    /// The family then returns the error, which asks the core for another buffer.
    pub(crate) fn add(&mut self, fill: impl FnOnce(&mut Message<'_>)) -> Result {
        // SAFETY: By the type invariant both are valid.
        let header = unsafe { sys::estp_genl_dump_put(self.skb, self.callback) };
        if header.is_null() {
            return Err(EMSGSIZE);
        }
        let mut message = Message {
            dump: self,
            fits: true,
        };
        fill(&mut message);
        if message.fits {
            // SAFETY: `header` is that of the last message in the buffer.
            unsafe { sys::estp_genlmsg_end(self.skb, header) };
            self.is_empty = false;
            Ok(())
        } else {
            // SAFETY: As above.
            unsafe { sys::estp_genlmsg_cancel(self.skb, header) };
            Err(EMSGSIZE)
        }
    }
}

/// A message of a dump, while it is written.
pub(crate) struct Message<'a> {
    dump: &'a mut Dump,
    fits: bool,
}

impl Message<'_> {
    /// Appends an attribute.
    pub(crate) fn append(&mut self, kind: u16, value: &[u8]) {
        self.fits &= i16::try_from(value.len()).is_ok_and(|length| {
            let (skb, value) = (self.dump.skb, value.as_ptr().cast());
            // SAFETY: By the type invariant of `Dump` the buffer is valid, and `value` has `length`
            // bytes. `nla_put` checks that there is room.
            unsafe { sys::nla_put(skb, kind.into(), length.into(), value) == 0 }
        });
    }
}
