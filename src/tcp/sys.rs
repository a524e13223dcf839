// SPDX-License-Identifier: GPL-2.0

//! The generated bindings, and the proof that they match the C compiler's layout.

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
mod generated {
    include!(concat!(env!("ESTP_GENERATED"), "/bindings.rs"));
}

pub(crate) use generated::*;

/// For each type and field in `layout.c`, a constant that exists only if its layout is right.
#[allow(dead_code, non_upper_case_globals)]
pub(crate) mod checked {
    use core::mem::{align_of, offset_of, size_of};

    const fn size_of_field<T, F>(_: fn(&T) -> &F) -> usize {
        size_of::<F>()
    }

    macro_rules! check_type {
        ($type:ident, $size:literal, $align:literal) => {
            const _: () = assert!(
                size_of::<super::$type>() == $size && align_of::<super::$type>() == $align,
                concat!("bindgen and C disagree on the size of ", stringify!($type))
            );
        };
    }

    macro_rules! check_field {
        ($type:ident, $field:ident, $offset:literal, $size:literal) => {
            pub(crate) const $field: usize = $size;
            const _: () = assert!(
                offset_of!(super::$type, $field) == $offset
                    && size_of_field(|value: &super::$type| &value.$field) == $size,
                concat!("bindgen and C disagree on ", stringify!($type.$field))
            );
        };
    }

    include!(concat!(env!("ESTP_GENERATED"), "/layout.rs"));
}

/// A pointer to a field of the `$type` that `$pointer` points to.
///
/// It doesn't compile for a field that `layout.c` lacks. It must be used in an `unsafe` block,
/// with a pointer to a live `$type`.
macro_rules! field {
    ($pointer:expr, $type:ident.$field:ident) => {{
        let _ = $crate::tcp::sys::checked::$field;
        &raw mut (*$pointer.cast::<$crate::tcp::sys::$type>()).$field
    }};
}
pub(crate) use field;
