// SPDX-License-Identifier: GPL-2.0

//! Generated bindings, and the proof that they match the C compiler's layout.

/// Includes what Kbuild generated from the `bindings.h` and `layout.c` in `src/kernel/$folder`.
macro_rules! include_bindings {
    ($folder:literal) => {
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
            include!(concat!(
                env!("ESTP_GENERATED"),
                "/",
                $folder,
                "/bindings.rs"
            ));
        }

        pub(crate) use generated::*;

        /// For each type and field in `layout.c`, a constant that exists only if its layout is right.
        #[allow(dead_code, non_upper_case_globals)]
        pub(crate) mod checked {
            use $crate::kernel::bindings::{check_field, check_type};
            include!(concat!(env!("ESTP_GENERATED"), "/", $folder, "/layout.rs"));
        }
    };
}
pub(crate) use include_bindings;

/// The size of what the function picks.
pub(crate) const fn size_of_field<T, F>(_: fn(&T) -> &F) -> usize {
    core::mem::size_of::<F>()
}

macro_rules! check_type {
    ($type:ident, $size:literal, $align:literal) => {
        const _: () = assert!(
            core::mem::size_of::<super::$type>() == $size
                && core::mem::align_of::<super::$type>() == $align,
            concat!("bindgen and C disagree on the size of ", stringify!($type))
        );
    };
}
pub(crate) use check_type;

macro_rules! check_field {
    ($type:ident, $field:ident, $offset:literal, $size:literal) => {
        pub(crate) const $field: usize = $size;
        const _: () = assert!(
            core::mem::offset_of!(super::$type, $field) == $offset
                && $crate::kernel::bindings::size_of_field(|value: &super::$type| &value.$field)
                    == $size,
            concat!("bindgen and C disagree on ", stringify!($type.$field))
        );
    };
}
pub(crate) use check_field;
