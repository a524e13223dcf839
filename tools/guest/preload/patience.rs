//! A `select` that pauses after finding a socket writable, preloaded into iperf3.
//!
//! Before and after a test, though never during one, iperf3 waits for its peer by spinning on
//! `select`. In virtual time that takes a tenth of a real second for each millisecond of round trip.

use std::ffi::{c_int, c_long, c_void};

const SYS_SELECT: c_long = 23;
const PAUSE_MICROS: u32 = 100;

extern "C" {
    fn syscall(number: c_long, ...) -> c_long;
    fn usleep(micros: u32) -> c_int;
}

/// As select(2).
///
/// # Safety
///
/// Each pointer must be null, or valid for what select(2) does with it.
#[no_mangle]
pub unsafe extern "C" fn select(
    count: c_int,
    readable: *mut c_void,
    writable: *mut c_void,
    failed: *mut c_void,
    timeout: *mut c_void,
) -> c_int {
    // SAFETY: the caller vouches for the pointers.
    let ready = unsafe {
        syscall(
            SYS_SELECT,
            c_long::from(count),
            readable,
            writable,
            failed,
            timeout,
        )
    };
    if ready > 0 && !writable.is_null() {
        // SAFETY: `usleep` has no preconditions.
        unsafe { usleep(PAUSE_MICROS) };
    }
    ready as c_int
}
