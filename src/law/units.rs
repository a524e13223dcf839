// SPDX-License-Identifier: GPL-2.0

//! Quantities as types, so that a mix-up doesn't compile.
//!
//! This is the one place that argues about overflow. Every quantity is a `u64`; sums, differences
//! and multiples saturate; a division by zero divides by one; and a product that is divided again
//! is 128 bits wide in between.

use core::fmt;
use core::ops::{Add, AddAssign, Div, Mul, Sub};

/// Returns `a·b/c`, rounded down, or `u64::MAX` if that doesn't fit.
#[inline]
pub fn mul_div(a: u64, b: u64, c: u64) -> u64 {
    match a.checked_mul(b) {
        Some(product) => product / c.max(1),
        None => wide_div(u128::from(a).wrapping_mul(b.into()), c),
    }
}

/// Long division, since the kernel has none for 128 bits. Only gigabytes in flight get here.
#[cold]
fn wide_div(dividend: u128, divisor: u64) -> u64 {
    let mut part = u128::from(divisor) << u64::BITS;
    if dividend >= part {
        return u64::MAX;
    }
    let (mut rest, mut quotient) = (dividend, 0_u64);
    for _ in 0..u64::BITS {
        part >>= 1;
        let less = rest.checked_sub(part);
        rest = less.unwrap_or(rest);
        quotient = (quotient << 1) | u64::from(less.is_some());
    }
    quotient
}

macro_rules! quantity {
    ($(#[$doc:meta] $name:ident),+ $(,)?) => {$(
        #[$doc]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(pub u64);

        #[allow(dead_code, reason = "not every quantity needs every method")]
        impl $name {
            /// None of it.
            pub const ZERO: Self = Self(0);
            /// More than can occur.
            pub const MAX: Self = Self(u64::MAX);

            /// The part of `whole` that this is.
            #[inline]
            pub fn share_of(self, whole: Self) -> Share {
                Share(mul_div(self.0, Share::ALL.0, whole.0))
            }

            /// The number, saturated to 32 bits.
            #[inline]
            pub fn to_u32(self) -> u32 {
                u32::try_from(self.0).unwrap_or(u32::MAX)
            }

            /// Like `clamp`, but `low` wins where the bounds cross, instead of a panic.
            #[inline]
            pub fn within(self, low: Self, high: Self) -> Self {
                self.min(high).max(low)
            }
        }

        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl Mul<u64> for $name {
            type Output = Self;
            #[inline]
            fn mul(self, factor: u64) -> Self {
                Self(self.0.saturating_mul(factor))
            }
        }

        impl Mul<Share> for $name {
            type Output = Self;
            #[inline]
            fn mul(self, share: Share) -> Self {
                Self(mul_div(self.0, share.0, Share::ALL.0))
            }
        }

        impl Div<u64> for $name {
            type Output = Self;
            #[inline]
            fn div(self, divisor: u64) -> Self {
                Self(self.0 / divisor.max(1))
            }
        }
    )+};
}

quantity! {
    /// A rate in bit/s.
    Rate,
    /// A size in bytes.
    Bytes,
    /// A number of TCP segments.
    Segments,
    /// A span, or an instant of the monotonic clock, in nanoseconds.
    Nanos,
    /// A ratio in parts per million.
    Share,
}

const BITS_PER_MBIT: u64 = 1_000_000;

/// Bit/s × nanoseconds in one byte.
const BIT_NANOS_PER_BYTE: u64 = 8_000_000_000;

impl Rate {
    /// A rate in Mbit/s.
    pub const fn mbit(mbit: u64) -> Self {
        Self(mbit.saturating_mul(BITS_PER_MBIT))
    }

    /// The rate that carries `bytes` in `span`.
    #[inline]
    pub fn of(bytes: Bytes, span: Nanos) -> Self {
        Self(mul_div(bytes.0, BIT_NANOS_PER_BYTE, span.0))
    }

    /// What this rate carries in `span`.
    #[inline]
    pub fn bytes_in(self, span: Nanos) -> Bytes {
        Bytes(mul_div(self.0, span.0, BIT_NANOS_PER_BYTE))
    }

    /// How long this rate takes for `bytes`, rounded up so that a sender is never early.
    #[inline]
    pub fn time_for(self, bytes: Bytes) -> Nanos {
        Nanos(mul_div(bytes.0, BIT_NANOS_PER_BYTE, self.0).saturating_add(1))
    }

    /// The window, in segments of `size`, that sustains this rate over `rtt`.
    #[inline]
    pub fn window(self, rtt: Nanos, size: Bytes) -> Segments {
        self.bytes_in(rtt).segments(size)
    }
}

/// Prints Mbit/s without a unit, to three decimals where it isn't whole.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0 / BITS_PER_MBIT, self.0 % BITS_PER_MBIT / 1000) {
            (whole, 0) => write!(f, "{whole}"),
            (whole, thousandths) => write!(f, "{whole}.{thousandths:03}"),
        }
    }
}

impl Bytes {
    /// The whole segments of `size` that fit.
    #[inline]
    pub fn segments(self, size: Bytes) -> Segments {
        Segments(self.0 / size.0.max(1))
    }
}

impl Segments {
    /// The least window after a decrease (RFC 5681).
    pub const MIN_WINDOW: Self = Self(2);

    /// The size of this many segments of `size`.
    #[inline]
    pub fn bytes(self, size: Bytes) -> Bytes {
        size * self.0
    }

    /// `self·factor/256`, rounded to nearest.
    pub fn times_256ths(self, factor: u8) -> Self {
        (self * u64::from(factor) + Self(128)) / 256
    }

    /// Half, as Reno takes it.
    pub fn halved(self) -> Self {
        (self / 2).max(Self::MIN_WINDOW)
    }
}

impl Nanos {
    /// A span in microseconds.
    pub const fn micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1000))
    }

    /// A span in milliseconds.
    pub const fn millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// A span in seconds.
    pub const fn secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1_000_000_000))
    }
}

impl Share {
    /// The whole.
    pub const ALL: Self = Self::percent(100);

    /// A share in percent.
    pub const fn percent(percent: u64) -> Self {
        Self(percent.saturating_mul(10_000))
    }

    /// What is left of the whole.
    pub fn rest(self) -> Self {
        Self::ALL - self
    }

    /// The square root, rounded down. `u64::isqrt` has a path that panics.
    pub fn sqrt(self) -> Self {
        let square = (self * Self::ALL.0).0;
        Self((0..u32::BITS).rev().fold(0, |root: u64, bit| {
            let larger = root | 1_u64.wrapping_shl(bit);
            match larger.wrapping_mul(larger) <= square {
                true => larger,
                false => root,
            }
        }))
    }
}

/// A reading of one of the stack's 32-bit segment counters, which wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counter(pub u32);

impl Counter {
    /// Moves on to `now`, and returns how far that was.
    #[inline]
    pub fn advance_to(&mut self, now: Self) -> Segments {
        Segments(now.0.wrapping_sub(core::mem::replace(self, now).0).into())
    }
}
