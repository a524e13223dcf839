//! A seeded `getrandom` and a fixed date, preloaded into User-Mode Linux.
//!
//! In virtual time these two are all that the kernel takes from chance, so replacing them makes a
//! guest repeatable with no change to the kernel. Its own `time-travel-start=` has no effect in a
//! clang build, where the handler of `time-travel` comes first and consumes it.

use std::ffi::{c_int, c_long};
use std::sync::atomic::{AtomicU64, Ordering};

/// 2026-01-01 00:00:00 UTC.
const START_TIME: c_long = 1_767_225_600;
const CLOCK_REALTIME: c_int = 0;
const SYS_CLOCK_GETTIME: c_long = 228;

extern "C" {
    fn syscall(number: c_long, ...) -> c_long;
}

static STATE: AtomicU64 = AtomicU64::new(0);

/// Runs when the library is loaded: later calls come from the kernel, which must not allocate.
#[used]
#[link_section = ".init_array"]
static READ_SEED: extern "C" fn() = {
    extern "C" fn read_seed() {
        let seed = std::env::var("ESTP_SEED")
            .ok()
            .and_then(|seed| seed.parse().ok());
        STATE.store(seed.unwrap_or(0), Ordering::Relaxed);
    }
    read_seed
};

/// Steele, Lea and Flood's SplitMix64.
fn next() -> u64 {
    let mut x = STATE.fetch_add(0x9e37_79b9_7f4a_7c15, Ordering::Relaxed);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// Fills `buffer` from the seeded sequence.
///
/// # Safety
///
/// `buffer` must be valid for writes of `length` bytes.
#[no_mangle]
pub unsafe extern "C" fn getrandom(buffer: *mut u8, length: usize, _flags: u32) -> isize {
    for offset in 0..length {
        // SAFETY: `offset` is below `length`, for which the caller vouches.
        unsafe { buffer.add(offset).write(next() as u8) };
    }
    length as isize
}

/// Gives the fixed date for the wall clock, which the kernel reads once, at boot.
///
/// # Safety
///
/// `time` must be valid for writing a `struct timespec`.
#[no_mangle]
pub unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut [c_long; 2]) -> c_int {
    if clock == CLOCK_REALTIME {
        // SAFETY: on x86-64 a `timespec` is two longs, and the caller vouches for `time`.
        unsafe { time.write([START_TIME, 0]) };
        return 0;
    }
    // SAFETY: the system call writes one `timespec` to `time`, for which the caller vouches.
    unsafe { syscall(SYS_CLOCK_GETTIME, c_long::from(clock), time) as c_int }
}
