// SPDX-License-Identifier: GPL-2.0

//! Error numbers.

use super::ffi::c_int;

/// A negative error number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Error(c_int);

/// A result whose error is by default a number.
pub(crate) type Result<T = (), E = Error> = core::result::Result<T, E>;

impl Error {
    /// What a C function returns for it.
    pub(crate) fn to_errno(self) -> c_int {
        self.0
    }
}

/// The result that a C function's return value stands for.
pub(crate) fn to_result(value: c_int) -> Result {
    match value {
        ..0 => Err(Error(value)),
        _ => Ok(()),
    }
}

/// The numbers that the module uses.
pub(crate) mod code {
    macro_rules! codes {
        ($($name:ident = $number:literal,)+) => {$(
            pub(crate) const $name: super::Error = super::Error(-$number);
            crate::kernel::assume::assume!(concat!(stringify!($name), " == ", $number));
        )+};
    }

    codes! {
        EPERM = 1,
        ESRCH = 3,
        ENOMEM = 12,
        EBUSY = 16,
        EEXIST = 17,
        ENODEV = 19,
        EINVAL = 22,
        ENOSPC = 28,
        ELOOP = 40,
        EMSGSIZE = 90,
    }
}
