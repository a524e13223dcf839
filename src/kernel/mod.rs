// SPDX-License-Identifier: GPL-2.0

//! All that the module uses of the kernel, behind safe types. Only this folder has `unsafe`.

mod bindings;
pub(crate) mod netlink;
pub(crate) mod rcu;
pub(crate) mod tcp;

pub(crate) use ::kernel::{error, prelude, str, sync, Module};
