//! Tells the guest's CPUs apart.
//!
//! The index that QEMU 10 passes to a callback can't: under `-icount` the CPUs share translated
//! code, and it is the index of the one that translated it. Linux's per-CPU base can.

use std::cell::OnceCell;
use std::ffi::{c_char, c_int, c_uint, CStr};

use crate::Handle;

/// GLib's `GArray` and `GByteArray`.
#[repr(C)]
struct Array<T> {
    data: *const T,
    length: c_uint,
}

#[repr(C)]
struct Register {
    handle: Handle,
    name: *const c_char,
    feature: *const c_char,
}

extern "C" {
    fn qemu_plugin_get_registers() -> *const Array<Register>;
    fn qemu_plugin_read_register(handle: Handle, append_to: *mut Array<u8>) -> c_int;
    fn g_byte_array_new() -> *mut Array<u8>;
    fn g_byte_array_set_size(array: *mut Array<u8>, length: c_uint) -> *mut Array<u8>;
}

/// The flag of a callback that reads registers.
pub const READS_REGISTERS: c_int = 1;

struct Reader {
    /// The base is in the first in the kernel, and in the second in user space. The other is zero.
    registers: [Handle; 2],
    buffer: *mut Array<u8>,
}

thread_local!(static READER: OnceCell<Reader> = const { OnceCell::new() });

/// A number that only the running CPU has.
///
/// # Safety
///
/// The caller must be a callback of executed code, registered with [`READS_REGISTERS`].
pub unsafe fn identity() -> u64 {
    READER.with(|reader| {
        let reader = reader.get_or_init(|| Reader {
            // SAFETY: A CPU is running, as the caller promises.
            registers: [c"gs_base", c"k_gs_base"].map(|name| unsafe { find(name) }),
            // SAFETY: It has no preconditions.
            buffer: unsafe { g_byte_array_new() },
        });
        let read = |handle| {
            // SAFETY: The caller may read registers. The handle is QEMU's, the buffer is this
            // thread's alone, and eight bytes are read only once it is known to hold them.
            unsafe {
                g_byte_array_set_size(reader.buffer, 0);
                assert_eq!(qemu_plugin_read_register(handle, reader.buffer), 8);
                (*reader.buffer).data.cast::<u64>().read_unaligned()
            }
        };
        let mut bases = reader.registers.into_iter().map(read);
        bases.find(|base| *base != 0).unwrap_or(0)
    })
}

/// # Safety
///
/// The caller must run on behalf of a CPU.
unsafe fn find(name: &CStr) -> Handle {
    // SAFETY: QEMU returns an array of that many registers, each with a C string for a name.
    // It is never freed.
    unsafe {
        let array = &*qemu_plugin_get_registers();
        let registers = std::slice::from_raw_parts(array.data, array.length as usize);
        let found = registers.iter().find(|it| CStr::from_ptr(it.name) == name);
        found.expect("an x86-64 guest has this register").handle
    }
}
