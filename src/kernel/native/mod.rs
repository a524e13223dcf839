// SPDX-License-Identifier: GPL-2.0

//! The back end for a kernel with `CONFIG_RUST`: its `kernel` crate, and bindgen on its headers.

pub(crate) use kernel::alloc::flags::{GFP_ATOMIC, GFP_KERNEL, __GFP_NOWARN};
pub(crate) use kernel::alloc::{AllocError, KBox, KVVec, KVec};
pub(crate) use kernel::error::{code, to_result, Error, Result};
pub(crate) use kernel::prelude::{module, pr_err, pr_info, pr_warn};
pub(crate) use kernel::str::CString;
pub(crate) use kernel::sync::{atomic, rcu, Arc, ArcBorrow, SetOnce, SpinLock};
pub(crate) use kernel::{ffi, Module, ThisModule};

#[link_section = ".modinfo"]
#[used]
static BUILD: [u8; 13] = *b"build=native\0";

/// The helpers, and the structures whose fields the module uses.
#[allow(
    clippy::all,
    clippy::cast_lossless,
    clippy::ptr_as_ptr,
    clippy::ref_as_ptr,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unknown_lints,
    unnecessary_transmutes,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]
pub(crate) mod sys {
    include!(concat!(env!("ESTP_GENERATED"), "/bindings.rs"));
}

/// A pointer to a field of the `$type` that `$pointer` points to.
///
/// It must be used in an `unsafe` block, with a pointer to a live `$type`. The C compiler confirms
/// the layout, since bindgen moves fields silently if it lacks one of the kernel's flags.
macro_rules! field {
    ($pointer:expr, $type:ident.$field:ident: $value:ty) => {{
        use $crate::kernel::sys::$type as Type;
        $crate::kernel::assume::emit!(
            ["FIELD_AT(", stringify!($type, $field), ", @, @)"],
            size_of::<$value>(),
            core::mem::offset_of!(Type, $field)
        );
        (&raw mut (*$pointer.cast::<Type>()).$field).cast::<$value>()
    }};
}
pub(crate) use field;

/// A spinlock around `value`, in memory of its own. May sleep.
pub(crate) fn new_spinlock<T>(value: T) -> Result<BoxedSpinLock<T>> {
    use kernel::init::InPlaceInit;
    KBox::pin_init(kernel::new_spinlock!(value), GFP_KERNEL)
}

/// What [`new_spinlock`] returns.
pub(crate) type BoxedSpinLock<T> = core::pin::Pin<KBox<SpinLock<T>>>;
