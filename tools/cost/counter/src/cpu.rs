//! Tells the guest's CPUs apart.
//!
//! The index that QEMU 10 passes to a callback can't: under `-icount` the CPUs share translated
//! code, and it is the index of the one that translated it. Linux's per-CPU base can.

use std::cell::OnceCell;
use std::ffi::{c_uint, CStr};

use qemu_plugin_sys::*;

extern "C" {
    fn g_byte_array_new() -> *mut GByteArray;
    fn g_byte_array_set_size(array: *mut GByteArray, length: c_uint) -> *mut GByteArray;
}

/// The flag of a callback that reads registers.
pub const READS_REGISTERS: qemu_plugin_cb_flags = qemu_plugin_cb_flags::QEMU_PLUGIN_CB_R_REGS;

struct Reader {
    /// The base is in the first in the kernel, and in the second in user space. The other is zero.
    registers: [*mut qemu_plugin_register; 2],
    buffer: *mut GByteArray,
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
unsafe fn find(name: &CStr) -> *mut qemu_plugin_register {
    // SAFETY: QEMU returns an array of that many registers, each with a C string for a name.
    // It is never freed.
    unsafe {
        let array = &*qemu_plugin_get_registers();
        let registers: &[qemu_plugin_reg_descriptor] =
            std::slice::from_raw_parts(array.data.cast(), array.len as usize);
        let found = registers.iter().find(|it| CStr::from_ptr(it.name) == name);
        found.expect("an x86-64 guest has this register").handle
    }
}
