// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading, and the module's parameters.

use super::error::Result;
use super::ffi::c_long;

/// Stands for `THIS_MODULE`, which only the glue needs.
pub(crate) struct ThisModule;

/// What lives for as long as the module is loaded.
pub(crate) trait Module: Sized + Send + Sync {
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// A parameter, which the kernel sets before `init` and never after.
#[repr(transparent)]
pub(crate) struct Parameter(c_long);

impl Parameter {
    pub(crate) fn value(&self) -> i64 {
        self.0 as i64
    }
}

/// Defines the entry points, and leaves the declarations for `glue/runtime.c`.
macro_rules! module {
    (
        type: $type:ident,
        name: $name:literal,
        authors: [$($author:literal),+],
        description: $description:literal,
        license: $license:literal,
        params: {$(
            $parameter:ident: i64 { default: $default:literal, description: $help:literal, },
        )+},
    ) => {
        mod module_parameters {
            use $crate::kernel::{assume::emit, backend::Parameter};

            $(emit!(["DECLARE(MODULE_AUTHOR(", stringify!($author), "))"]);)+
            emit!(["DECLARE(MODULE_DESCRIPTION(", stringify!($description), "))"]);
            emit!(["DECLARE(MODULE_LICENSE(", stringify!($license), "))"]);
            $(emit!([
                "DECLARE(PARAMETER(", stringify!($parameter), ",", $default, ",",
                stringify!($help), "))"
            ]);)+

            // SAFETY: `PARAMETER` defines each as a `long` that isn't in sysfs, so can't change.
            unsafe extern "C" {$(
                #[link_name = concat!("estp_parameter_", stringify!($parameter))]
                pub(crate) safe static $parameter: Parameter;
            )+}
        }

        const _: () = {
            use $crate::kernel::backend::{ffi::c_int, Module, ThisModule};

            static mut MODULE: Option<$type> = None;

            /// # Safety
            ///
            /// Only the module loader may call this.
            #[no_mangle]
            unsafe extern "C" fn estp_rust_init() -> c_int {
                match <$type as Module>::init(&ThisModule) {
                    // SAFETY: Nothing else uses `MODULE` until this has returned.
                    Ok(module) => unsafe { MODULE = Some(module) },
                    Err(error) => return error.to_errno(),
                }
                0
            }

            /// # Safety
            ///
            /// Only the module loader may call this.
            #[no_mangle]
            unsafe extern "C" fn estp_rust_exit() {
                // SAFETY: `estp_rust_init` has returned, and nothing else uses `MODULE`.
                unsafe { MODULE = None };
            }
        };
    };
}
pub(crate) use module;
