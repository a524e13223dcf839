// SPDX-License-Identifier: GPL-2.0

//! How the Rust code states what it takes for granted in the kernel.
//!
//! Each statement leaves a line of C in the object, in a section that `estp.ko` doesn't keep.
//! `glue/assumptions.c` is compiled with those lines, so a kernel that differs fails the build.

const DIGITS: usize = "0x00000000".len();

/// The length of [`line`]'s result.
pub(crate) const fn length(text: &str, numbers: usize) -> usize {
    text.len() + numbers * (DIGITS - 1)
}

/// `text` with one of `numbers` in place of each `@`.
pub(crate) const fn line<const LENGTH: usize>(text: &str, mut numbers: &[usize]) -> [u8; LENGTH] {
    let (mut line, mut at, mut rest) = ([b'0'; LENGTH], 0, text.as_bytes());
    while let [byte, tail @ ..] = rest {
        if let (b'@', [number, others @ ..]) = (byte, numbers) {
            assert!(*number <= u32::MAX as usize);
            line[at + 1] = b'x';
            at += DIGITS;
            let (mut left, mut place) = (*number, at);
            while left != 0 {
                place -= 1;
                line[place] = b"0123456789abcdef"[left % 16];
                left /= 16;
            }
            numbers = others;
        } else {
            line[at] = *byte;
            at += 1;
        }
        rest = tail;
    }
    line
}

/// Leaves a line for the C compiler. Kbuild finds it by its first word.
macro_rules! emit {
    ([$($text:expr),+] $(, $number:expr)*) => {
        const _: () = {
            use $crate::kernel::assume::{length, line};
            const TEXT: &str = concat!("\nestp-assumes ", $($text),+, "\n");
            const NUMBERS: &[usize] = &[$($number),*];
            #[link_section = ".discard.estp"]
            #[used]
            static LINE: [u8; length(TEXT, NUMBERS.len())] = line(TEXT, NUMBERS);
        };
    };
}
pub(crate) use emit;

/// Has the C compiler assert a condition, in which each `@` stands for one of the numbers.
macro_rules! assume {
    ($condition:expr $(, $number:expr)* $(,)?) => {
        $crate::kernel::assume::emit!(["ASSUME(", $condition, ")"] $(, $number)*);
    };
}
pub(crate) use assume;

/// Defines constants of the kernel, and has the C compiler confirm each.
macro_rules! constants {
    ($($(#[$doc:meta])* $vis:vis $name:ident: $type:ty = $value:literal;)+) => {$(
        $(#[$doc])*
        #[allow(non_upper_case_globals, reason = "the name is the kernel's")]
        $vis const $name: $type = $value;
        $crate::kernel::assume::assume!(concat!(stringify!($name), " == ", $value));
    )+};
}
pub(crate) use constants;
