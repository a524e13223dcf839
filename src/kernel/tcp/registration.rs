// SPDX-License-Identifier: GPL-2.0

//! Registration of congestion controls with the stack.

use super::operations::{Adapter, Operations};
use super::sys;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::types::Opaque;

/// Storage for one `struct tcp_congestion_ops`.
///
/// It is static because sockets go on using it after it is unregistered. Each holds a reference to
/// the module, which is what keeps it alive.
pub(crate) struct OperationsTable {
    ops: Opaque<sys::tcp_congestion_ops>,
    /// Nonzero once a registration has claimed `ops`.
    claimed: Atomic<u32>,
}

// SAFETY: Only the one caller that sets `claimed` writes `ops`, before the stack sees it. From then
// on the stack guards it with its own lock and RCU.
unsafe impl Sync for OperationsTable {}

impl OperationsTable {
    /// An unused table.
    pub(crate) const fn new() -> Self {
        Self {
            ops: Opaque::zeroed(),
            claimed: Atomic::new(0),
        }
    }
}

/// A congestion control that the stack offers until this is dropped.
///
/// # Invariants
///
/// The table is registered.
pub(crate) struct Registration(&'static OperationsTable);

impl Registration {
    /// Registers `T`. `table` must be an unused static of `module`; [`register!`] declares one.
    pub(crate) fn new<T: Operations>(
        module: &'static ThisModule,
        table: &'static OperationsTable,
    ) -> Result<Self> {
        const { assert!(T::NAME.count_bytes() < sys::checked::name) };
        if table.claimed.xchg(1, Relaxed) != 0 {
            return Err(EBUSY);
        }
        // SAFETY: We have just claimed the table, so this is the only reference to it. All zeros
        // are a valid `tcp_congestion_ops`.
        let ops = unsafe { &mut *table.ops.get() };
        Adapter::<T>::fill(ops);
        ops.owner = module.as_ptr().cast();
        for (place, byte) in ops.name.iter_mut().zip(T::NAME.to_bytes()) {
            *place = *byte;
        }
        // SAFETY: The table is static, its name ends in a zero, and its callbacks are those of an
        // `Adapter`, which asks no more than the stack gives.
        to_result(unsafe { sys::tcp_register_congestion_control(table.ops.get()) })?;
        // INVARIANT: The call succeeded.
        Ok(Self(table))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: By the type invariant the table is registered.
        unsafe { sys::tcp_unregister_congestion_control(self.0.ops.get()) };
    }
}

/// Registers each of a list of [`Operations`], and returns a `Result` with their [`Registration`]s.
///
/// If one fails, those before it are unregistered again. The module gets an alias for each.
macro_rules! register {
    ($module:expr, [$($operations:ty),+ $(,)?]) => {
        (|| -> kernel::error::Result<_> {
            let mut all = KVec::with_capacity([$(stringify!($operations)),+].len(), GFP_KERNEL)?;
            $({
                #[link_section = ".modinfo"]
                #[used]
                static ALIAS: $crate::kernel::tcp::Alias = $crate::kernel::tcp::Alias::of::<$operations>();
                static TABLE: $crate::kernel::tcp::OperationsTable = $crate::kernel::tcp::OperationsTable::new();
                let one = $crate::kernel::tcp::Registration::new::<$operations>($module, &TABLE)?;
                all.push(one, GFP_KERNEL)?;
            })+
            Ok(all)
        })()
    };
}
pub(crate) use register;
