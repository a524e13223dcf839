// SPDX-License-Identifier: GPL-2.0

//! The bindings of the TCP stack.

crate::kernel::bindings::include_bindings!("tcp");

/// A pointer to a field of the `$type` that `$pointer` points to.
///
/// It doesn't compile for a field that `layout.c` lacks. It must be used in an `unsafe` block,
/// with a pointer to a live `$type`.
macro_rules! field {
    ($pointer:expr, $type:ident.$field:ident) => {{
        let _ = $crate::kernel::tcp::sys::checked::$field;
        &raw mut (*$pointer.cast::<$crate::kernel::tcp::sys::$type>()).$field
    }};
}
pub(crate) use field;
