// SPDX-License-Identifier: GPL-2.0

//! Formatting: into the log, into a string, and for a panic.

use super::alloc::{KVec, GFP_KERNEL};
use super::error::{code::ENOMEM, Result};
use super::ffi::{c_char, c_int};
use super::sys;
use core::fmt::{self, Write};

/// A line of the log. What doesn't fit is cut off.
struct Line {
    bytes: [u8; 400],
    length: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            *self.bytes.get_mut(self.length).ok_or(fmt::Error)? = byte;
            self.length = self.length.wrapping_add(1);
        }
        Ok(())
    }
}

/// The levels of the log.
#[derive(Clone, Copy)]
pub(crate) enum Level {
    Error,
    Warning,
    Info,
}

/// Logs `text`. Doesn't sleep.
#[inline(never)]
pub(crate) fn log(level: Level, text: fmt::Arguments<'_>) {
    let mut line = Line {
        bytes: [0; 400],
        length: 0,
    };
    let _ = line.write_fmt(text);
    let (text, length): (*const c_char, _) = (line.bytes.as_ptr(), line.length as c_int);
    // SAFETY: `text` has `length` bytes.
    unsafe {
        match level {
            Level::Error => sys::estp_pr_err(text, length),
            Level::Warning => sys::estp_pr_warn(text, length),
            Level::Info => sys::estp_pr_info(text, length),
        }
    }
}

macro_rules! pr_err {
    ($($text:tt)+) => {{
        use $crate::kernel::backend::print::{log, Level};
        log(Level::Error, format_args!($($text)+))
    }};
}

macro_rules! pr_warn {
    ($($text:tt)+) => {{
        use $crate::kernel::backend::print::{log, Level};
        log(Level::Warning, format_args!($($text)+))
    }};
}

macro_rules! pr_info {
    ($($text:tt)+) => {{
        use $crate::kernel::backend::print::{log, Level};
        log(Level::Info, format_args!($($text)+))
    }};
}

pub(crate) use {pr_err, pr_info, pr_warn};

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    pr_err!("{info}\n");
    // objtool would not know that a function of another object never returns.
    loop {
        // SAFETY: It has no requirements.
        unsafe { sys::estp_bug_on(true) };
    }
}

/// A string on the heap.
pub(crate) struct CString(KVec<u8>);

impl CString {
    /// May sleep.
    pub(crate) fn try_from_fmt(text: fmt::Arguments<'_>) -> Result<Self> {
        let mut string = Self(KVec::new());
        string.write_fmt(text).or(Err(ENOMEM))?;
        Ok(string)
    }

    pub(crate) fn to_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl Write for CString {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let added = self.0.extend_from_slice(text.as_bytes(), GFP_KERNEL);
        added.or(Err(fmt::Error))
    }
}
