// SPDX-License-Identifier: GPL-2.0

//! The bindings of generic netlink.

crate::kernel::bindings::include_bindings!("netlink");
