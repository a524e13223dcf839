// SPDX-License-Identifier: GPL-2.0

//! The alias `tcp_NAME`, by which the stack loads the module of an algorithm that it doesn't have.

use super::operations::Operations;
use super::registration::TCP_CA_NAME_MAX;

const PREFIX: &[u8] = b"alias=tcp_";

/// An entry of the `.modinfo` section, whose readers skip the zeros that pad it.
#[repr(transparent)]
pub(crate) struct Alias([u8; PREFIX.len() + TCP_CA_NAME_MAX]);

impl Alias {
    /// The entry for `T`. It is for a `static`, where a name that is too long fails the build.
    pub(crate) const fn of<T: Operations>() -> Self {
        let (mut entry, name) = ([0; size_of::<Self>()], T::NAME.to_bytes_with_nul());
        let mut at = 0;
        while at < PREFIX.len() + name.len() {
            entry[at] = match at.checked_sub(PREFIX.len()) {
                None => PREFIX[at],
                Some(at) => name[at],
            };
            at += 1;
        }
        Self(entry)
    }
}
