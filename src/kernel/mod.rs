// SPDX-License-Identifier: GPL-2.0

//! All that the module uses of the kernel, behind safe types. Only this folder has `unsafe`.
//!
//! It stands on one of two back ends, which offer the same names. `native` is the `kernel` crate
//! of Rust-for-Linux. `portable` needs no Rust in the kernel, and is compiled before the kernel is
//! known. Both reach the network stack through the C in `glue`.

pub(crate) mod assume;
#[cfg_attr(not(estp_portable), path = "native/mod.rs")]
#[cfg_attr(estp_portable, path = "portable/mod.rs")]
pub(crate) mod backend;
pub(crate) mod netlink;
pub(crate) mod rcu;
pub(crate) mod tcp;

pub(crate) use backend::Module;
use backend::{field, sys};

/// What nearly every file needs.
#[allow(unused_imports, reason = "it lists what both back ends offer")]
pub(crate) mod prelude {
    pub(crate) use super::backend::code::{
        EBUSY, EEXIST, EINVAL, ELOOP, EMSGSIZE, ENODEV, ENOMEM, ENOSPC, EPERM, ESRCH,
    };
    pub(crate) use super::backend::{module, pr_err, pr_info, pr_warn, ThisModule};
    pub(crate) use super::backend::{Error, KBox, KVVec, KVec, Result};
    pub(crate) use super::backend::{GFP_ATOMIC, GFP_KERNEL, __GFP_NOWARN};
    pub(crate) use core::ffi::CStr;
}

/// Strings.
pub(crate) mod str {
    pub(crate) use super::backend::CString;
}

/// What CPUs share.
pub(crate) mod sync {
    pub(crate) use super::backend::{atomic, rcu, Arc, SetOnce};
}
