// SPDX-License-Identifier: GPL-2.0

//! Registration of congestion controls with the stack.

use super::adapter::Adapter;
use super::operations::Operations;
use crate::kernel::assume::constants;
use crate::kernel::backend::atomic::{Atomic, Relaxed};
use crate::kernel::backend::to_result;
use crate::kernel::prelude::*;
use crate::kernel::sys;

constants! {
    pub(super) TCP_CA_NAME_MAX: usize = 16;
}

/// How many of the glue's tables are taken. None is used twice, since sockets may outlast it.
static TAKEN: Atomic<u32> = Atomic::new(0);

/// A congestion control that the stack offers until this is dropped.
///
/// # Invariants
///
/// The table with this index is registered.
pub(crate) struct Registration(u32);

impl Registration {
    /// Registers `T`.
    pub(crate) fn new<T: Operations>() -> Result<Self> {
        const { assert!(T::NAME.count_bytes() < TCP_CA_NAME_MAX) };
        let slot = TAKEN.fetch_add(1, Relaxed);
        if slot >= sys::ESTP_TCP_ALGORITHMS {
            pr_err!("too many algorithms: raise ESTP_TCP_ALGORITHMS\n");
            return Err(ENOSPC);
        }
        // SAFETY: The table exists and is unused. The callbacks are those of an `Adapter`, which
        // asks no more than the stack gives.
        to_result(unsafe { sys::estp_tcp_register(slot, &Adapter::<T>::callbacks()) })?;
        // INVARIANT: The call succeeded.
        Ok(Self(slot))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: By the type invariant the table is registered.
        unsafe { sys::estp_tcp_unregister(self.0) };
    }
}

/// Registers each of a list of [`Operations`], and returns a `Result` with their [`Registration`]s.
///
/// If one fails, those before it are unregistered again. The module gets an alias for each.
macro_rules! register {
    ($($operations:ty),+ $(,)?) => {
        (|| -> Result<_> {
            let mut all = KVec::with_capacity([$(stringify!($operations)),+].len(), GFP_KERNEL)?;
            $({
                #[link_section = ".modinfo"]
                #[used]
                static ALIAS: $crate::kernel::tcp::Alias = $crate::kernel::tcp::Alias::of::<$operations>();
                let one = $crate::kernel::tcp::Registration::new::<$operations>()?;
                all.push(one, GFP_KERNEL)?;
            })+
            Ok(all)
        })()
    };
}
pub(crate) use register;
