// SPDX-License-Identifier: GPL-2.0

//! The back end for any kernel: the few parts of the `kernel` crate that the module uses, on top
//! of `glue/runtime.c`. Names and signatures are that crate's.
//!
//! The object that this becomes knows no structure of the kernel. `scripts/object` builds it.

#![allow(dead_code, reason = "it offers the same as the native back end")]

mod alloc;
mod arc;
pub(crate) mod atomic;
mod entry;
mod error;
mod lock;
pub(crate) mod print;
pub(crate) mod rcu;

pub(crate) use alloc::{AllocError, KBox, KVVec, KVec, GFP_ATOMIC, GFP_KERNEL, __GFP_NOWARN};
pub(crate) use arc::{Arc, ArcBorrow};
pub(crate) use entry::{module, Module, Parameter, ThisModule};
pub(crate) use error::{code, to_result, Error, Result};
pub(crate) use lock::{new_spinlock, BoxedSpinLock, SetOnce};
pub(crate) use print::{pr_err, pr_info, pr_warn, CString};

use super::assume::assume;

assume!(concat!(
    "HEADERS_CHECKSUM == ",
    env!("ESTP_HEADERS_CHECKSUM")
));
assume!(env!("ESTP_ARCHITECTURE"));
assume!("sizeof(long) == 8 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__");
// The object's functions carry no hash of their type.
assume!("!IS_ENABLED(CONFIG_CFI) && !IS_ENABLED(CONFIG_CFI_CLANG)");

/// The C types, as the `kernel` crate maps them.
#[allow(non_camel_case_types)]
pub(crate) mod ffi {
    pub(crate) use core::ffi::{c_int, c_uchar, c_uint, c_ulonglong, c_ushort, c_void};
    pub(crate) type c_char = u8;
    pub(crate) type c_long = isize;
    pub(crate) type c_ulong = usize;
}

/// The helpers.
#[allow(non_camel_case_types, unreachable_pub)]
pub(crate) mod sys {
    include!(concat!(env!("ESTP_GENERATED"), "/bindings.rs"));
}

/// A pointer to a field of the `$type` that `$pointer` points to.
///
/// It must be used in an `unsafe` block, with a pointer to a live `$type`. The offset is the value
/// of a symbol, so it costs no load.
macro_rules! field {
    ($pointer:expr, $type:ident.$field:ident: $value:ty) => {{
        $crate::kernel::assume::emit!(
            ["FIELD(", stringify!($type, $field), ", @)"],
            size_of::<$value>()
        );
        extern "C" {
            #[link_name = concat!("estp_offset_", stringify!($type), "_", stringify!($field))]
            static OFFSET: u8;
        }
        #[cfg(target_arch = "x86_64")]
        let offset = (&raw const OFFSET).addr();
        // The compiler would reach the symbol from the program counter, which is too far away.
        #[cfg(target_arch = "aarch64")]
        let offset = {
            let offset: usize;
            core::arch::asm!(
                "movz {}, #:abs_g0:{}", out(reg) offset, sym OFFSET,
                options(pure, nomem, nostack, preserves_flags)
            );
            offset
        };
        $pointer.cast::<u8>().add(offset).cast::<$value>()
    }};
}
pub(crate) use field;
