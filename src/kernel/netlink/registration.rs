// SPDX-License-Identifier: GPL-2.0

//! Registration of the module's one family.

use super::family::{self, Family};
use super::policy::Policies;
use crate::kernel::assume::constants;
use crate::kernel::backend::atomic::{Atomic, Relaxed};
use crate::kernel::backend::to_result;
use crate::kernel::prelude::*;
use crate::kernel::sys;

constants! {
    GENL_NAMSIZ: usize = 16;
}

/// Nonzero once a registration has claimed the glue's one family.
static CLAIMED: Atomic<u32> = Atomic::new(0);

/// A family that is offered in every network namespace, until this is dropped.
///
/// # Invariants
///
/// The glue's family is registered.
pub(crate) struct Registration(());

impl Registration {
    /// Registers `T`. This works once in a module's life.
    pub(crate) fn new<T: Family>() -> Result<Self> {
        const { assert!(T::NAME.count_bytes() < GENL_NAMSIZ) };
        const { assert!(T::CHANGES.len() + T::DUMPS.len() <= sys::ESTP_GENL_COMMANDS as usize) };
        if CLAIMED.xchg(1, Relaxed) != 0 {
            return Err(EBUSY);
        }
        // SAFETY: We have just claimed the family, which has room for the commands, as asserted.
        // Each policy's index comes from `add`. The callbacks ask no more than the core gives.
        to_result(unsafe {
            let mut policies = Policies::new(T::FORMAT);
            for &(command, kinds) in T::CHANGES {
                sys::estp_genl_add_change(command, policies.add(kinds)?, Some(family::change::<T>));
            }
            for &(command, kinds) in T::DUMPS {
                sys::estp_genl_add_dump(command, policies.add(kinds)?, Some(family::dump::<T>));
            }
            sys::estp_genl_register(T::NAME.to_bytes_with_nul().as_ptr(), T::VERSION)
        })?;
        // INVARIANT: The call succeeded.
        Ok(Self(()))
    }
}

impl Drop for Registration {
    /// Waits for the requests that are running.
    fn drop(&mut self) {
        // SAFETY: By the type invariant the family is registered.
        unsafe { sys::estp_genl_unregister() };
    }
}
