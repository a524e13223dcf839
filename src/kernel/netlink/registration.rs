// SPDX-License-Identifier: GPL-2.0

//! Registration of the module's one family.

use super::family::{self, Family};
use super::sys;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::types::Opaque;

const MAX_COMMANDS: usize = 8;

/// Static, because a dump goes on using it after it is unregistered. The dump holds a reference to
/// the module, which is what keeps it alive.
struct Storage {
    family: Opaque<sys::genl_family>,
    commands: Opaque<[sys::genl_small_ops; MAX_COMMANDS]>,
    /// Nonzero once a registration has claimed the rest.
    claimed: Atomic<u32>,
}

// SAFETY: Only the one caller that sets `claimed` writes the rest, before the core sees it. From
// then on the core guards it with its own locks.
unsafe impl Sync for Storage {}

static STORAGE: Storage = Storage {
    family: Opaque::zeroed(),
    commands: Opaque::zeroed(),
    claimed: Atomic::new(0),
};

/// A family that is offered in every network namespace, until this is dropped.
///
/// # Invariants
///
/// The family in [`STORAGE`] is registered.
pub(crate) struct Registration(());

impl Registration {
    /// Registers `T`. This works once in a module's life.
    pub(crate) fn new<T: Family>(module: &'static ThisModule) -> Result<Self> {
        const { assert!(T::NAME.count_bytes() < sys::checked::name) };
        const { assert!(T::CHANGES.len() + T::DUMPS.len() <= MAX_COMMANDS) };
        if STORAGE.claimed.xchg(1, Relaxed) != 0 {
            return Err(EBUSY);
        }
        // SAFETY: We have just claimed the storage, so these are the only references to it. All
        // zeros are valid for both.
        let (family, commands) =
            unsafe { (&mut *STORAGE.family.get(), &mut *STORAGE.commands.get()) };
        let mut unused = commands.iter_mut();
        for (command, slot) in T::CHANGES.iter().zip(&mut unused) {
            slot.cmd = *command;
            slot.doit = Some(family::change::<T>);
            slot.flags = sys::GENL_ADMIN_PERM as u8;
        }
        for (command, slot) in T::DUMPS.iter().zip(&mut unused) {
            slot.cmd = *command;
            slot.dumpit = Some(family::dump::<T>);
        }
        for (place, byte) in family.name.iter_mut().zip(T::NAME.to_bytes()) {
            *place = *byte;
        }
        family.version = T::VERSION.into();
        family.small_ops = STORAGE.commands.get().cast();
        family.n_small_ops = (T::CHANGES.len() + T::DUMPS.len()) as u8;
        // The family checks its own attributes. From this command on, the core would refuse them
        // all for want of a policy.
        family.resv_start_op = u8::MAX;
        family.module = module.as_ptr().cast();
        // SAFETY: The family is static, its name ends in a zero, and its callbacks ask no more than
        // the core gives.
        to_result(unsafe {
            sys::estp_genl_allow_every_netns(STORAGE.family.get());
            sys::genl_register_family(STORAGE.family.get())
        })?;
        // INVARIANT: The call succeeded.
        Ok(Self(()))
    }
}

impl Drop for Registration {
    /// Waits for the requests that are running.
    fn drop(&mut self) {
        // SAFETY: By the type invariant the family is registered.
        unsafe { sys::genl_unregister_family(STORAGE.family.get()) };
    }
}
