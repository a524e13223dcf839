// SPDX-License-Identifier: GPL-2.0

//! What a family implements, and the callbacks that lead to it.

use super::dump::Dump;
use crate::kernel::assume::assume;
use crate::kernel::backend::ffi::c_int;
use crate::kernel::backend::AllocError;
use crate::kernel::prelude::*;
use crate::kernel::{field, sys};
use crate::protocol::attribute::{Format, Kinds};

/// The room for a dump's cursor.
const CONTEXT_BYTES: usize = 48;
assume!(
    "sizeof_field(struct netlink_callback, ctx) >= @",
    CONTEXT_BYTES
);

const FOREIGN: &CStr =
    c"contracts are the host's: from another network namespace, a change also needs CAP_SYS_ADMIN";

/// A generic netlink family. Its methods run one at a time, under `genl_mutex`, and may sleep.
pub(crate) trait Family {
    /// The name that user space asks for.
    const NAME: &'static CStr;
    /// The version of its messages.
    const VERSION: u8;
    /// The commands for [`Family::change`], each with the attributes that it takes. They need
    /// `CAP_NET_ADMIN` in the initial user namespace. From another network namespace they also
    /// need `CAP_SYS_ADMIN`, with which the sender could enter the initial one anyway.
    const CHANGES: &'static [(u8, Kinds)];
    /// The same for [`Family::dump`]. Anyone may send these.
    const DUMPS: &'static [(u8, Kinds)];
    /// The format of each of those attributes, which the core enforces.
    const FORMAT: fn(u16) -> Option<Format>;

    /// Where a dump goes on.
    type Cursor: Copy + Send;

    /// Carries out a request.
    fn change(request: Request<'_>) -> Result<(), Refusal<'_>>;

    /// Adds messages to `dump`, from after `cursor`. If they don't all fit, it is called again.
    fn dump<'a>(
        request: Request<'a>,
        dump: &mut Dump,
        cursor: &mut Option<Self::Cursor>,
    ) -> Result<(), Refusal<'a>>;
}

/// A message from user space.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// One of the family's commands.
    pub(crate) command: u8,
    /// The attributes. Those that the command takes have their format, and the rest are unchecked.
    pub(crate) attributes: &'a [u8],
    /// The inode of the sender's network namespace.
    pub(crate) namespace: u32,
}

/// Why a request was refused.
pub(crate) struct Refusal<'a> {
    /// The error number.
    pub(crate) error: Error,
    /// The text of the extended ACK.
    pub(crate) why: Option<&'static CStr>,
    /// The request's attributes from the one at fault on, or nothing.
    pub(crate) place: &'a [u8],
}

impl From<Error> for Refusal<'_> {
    fn from(error: Error) -> Self {
        Self {
            error,
            why: None,
            place: &[],
        }
    }
}

impl From<AllocError> for Refusal<'_> {
    fn from(_: AllocError) -> Self {
        ENOMEM.into()
    }
}

/// Runs `handler` on the request in `header`, and returns the callback's result.
///
/// # Safety
///
/// The pointers must be those of the callback that is running, and `skb` must hold its request.
unsafe fn serve(
    skb: *const sys::sk_buff,
    header: *const sys::nlmsghdr,
    extack: *mut sys::netlink_ext_ack,
    handler: impl FnOnce(Request<'_>) -> Result<(), Refusal<'_>>,
) -> c_int {
    // SAFETY: The core has checked that the message holds its headers. It is the kernel's own
    // copy, which nothing changes or frees during the callback.
    let request = unsafe {
        let length = usize::try_from(sys::estp_genl_attributes_len(header)).unwrap_or(0);
        Request {
            command: sys::estp_genl_command(header),
            namespace: sys::estp_genl_namespace(skb),
            attributes: core::slice::from_raw_parts(
                sys::estp_genl_attributes(header).cast(),
                length,
            ),
        }
    };
    let Err(Refusal { error, why, place }) = handler(request) else {
        return 0;
    };
    if let Some(why) = why {
        // SAFETY: A callback always has an `extack`. The core copies the text out before it drops
        // `cb_lock` or, after a dump, its reference to the module, so the text is still there.
        unsafe { sys::estp_genl_explain(extack, why.to_bytes_with_nul().as_ptr()) };
    }
    if !place.is_empty() && request.attributes.as_ptr_range().contains(&place.as_ptr()) {
        // SAFETY: The pointer is into the request, and the core only reports its offset.
        unsafe { sys::estp_genl_blame(extack, place.as_ptr().cast()) };
    }
    error.to_errno()
}

/// # Safety
///
/// Only generic netlink may call this, as a `doit`.
pub(super) unsafe extern "C" fn change<T: Family>(
    skb: *mut sys::sk_buff,
    info: *mut sys::genl_info,
) -> c_int {
    // SAFETY: These are the callback's arguments.
    unsafe {
        let is_allowed =
            sys::estp_genl_is_from_initial_namespace(skb) || sys::estp_genl_has_sys_admin(skb);
        let header = *field!(info, genl_info.nlhdr: *const sys::nlmsghdr);
        let extack = *field!(info, genl_info.extack: *mut sys::netlink_ext_ack);
        serve(skb, header, extack, |request| match is_allowed {
            true => T::change(request),
            false => Err(Refusal {
                why: Some(FOREIGN),
                ..EPERM.into()
            }),
        })
    }
}

/// # Safety
///
/// Only generic netlink may call this, as a `dumpit`.
pub(super) unsafe extern "C" fn dump<T: Family>(
    skb: *mut sys::sk_buff,
    callback: *mut sys::netlink_callback,
) -> c_int {
    const { assert!(size_of::<T::Cursor>() < CONTEXT_BYTES) };
    // SAFETY: The callback's context belongs to the family, and is zero when a dump starts. We keep
    // a flag in its first byte, and set that only with a cursor behind it, which fits as asserted.
    // The pointers are this callback's, and `dump` doesn't outlive it.
    unsafe {
        let request = *field!(callback, netlink_callback.skb: *const sys::sk_buff);
        let header = *field!(callback, netlink_callback.nlh: *const sys::nlmsghdr);
        let extack = *field!(callback, netlink_callback.extack: *mut sys::netlink_ext_ack);
        let is_set = sys::estp_genl_dump_context(callback).cast::<u8>();
        let saved = is_set.add(1).cast::<T::Cursor>();
        let mut cursor = (is_set.read() != 0).then(|| saved.read_unaligned());
        let mut dump = Dump::new(skb, callback);
        let result = serve(request, header, extack, |request| {
            T::dump(request, &mut dump, &mut cursor)
        });
        is_set.write(cursor.is_some().into());
        if let Some(cursor) = cursor {
            saved.write_unaligned(cursor);
        }
        // Any positive number asks for another buffer. Older cores end a dump at `EMSGSIZE`.
        match result == EMSGSIZE.to_errno() && !dump.is_empty() {
            true => 1,
            false => result,
        }
    }
}
