// SPDX-License-Identifier: GPL-2.0

//! `core`'s atomics under the `kernel` crate's names. No C code touches them, so the kernel's own
//! memory model isn't needed.

use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};

#[allow(unused_imports, reason = "the native back end has them all")]
pub(crate) use Ordering::{Acquire, Relaxed, Release, SeqCst as Full};

/// A type that `core` has an atomic for.
pub(crate) trait Primitive: Copy {
    type Core;
}

#[repr(C)]
pub(crate) struct Atomic<T: Primitive>(T::Core);

impl<T: Primitive> Atomic<T> {
    pub(crate) const fn new(value: T) -> Self {
        const { assert!(size_of::<T>() == size_of::<Self>()) };
        // SAFETY: Each of `core`'s atomics has the size and the valid bits of its value.
        unsafe { (&raw const value).cast::<Self>().read_unaligned() }
    }
}

macro_rules! primitive {
    ($type:ty: $core:ty $(, $target:ident)?) => {
        impl$(<$target>)? Primitive for $type {
            type Core = $core;
        }

        impl$(<$target>)? Atomic<$type> {
            #[inline]
            pub(crate) fn load(&self, order: Ordering) -> $type {
                self.0.load(order)
            }

            #[inline]
            pub(crate) fn store(&self, value: $type, order: Ordering) {
                self.0.store(value, order);
            }

            #[inline]
            pub(crate) fn xchg(&self, value: $type, order: Ordering) -> $type {
                self.0.swap(value, order)
            }

            #[inline]
            pub(crate) fn cmpxchg(
                &self,
                old: $type,
                new: $type,
                order: Ordering,
            ) -> Result<$type, $type> {
                self.0.compare_exchange(old, new, order, Relaxed)
            }
        }
    };
}

macro_rules! number {
    ($type:ty: $core:ty) => {
        primitive!($type: $core);

        impl Atomic<$type> {
            #[inline]
            pub(crate) fn add(&self, value: $type, order: Ordering) {
                self.0.fetch_add(value, order);
            }

            #[inline]
            pub(crate) fn fetch_add(&self, value: $type, order: Ordering) -> $type {
                self.0.fetch_add(value, order)
            }
        }
    };
}

primitive!(*mut T: AtomicPtr<T>, T);
number!(u32: AtomicU32);
number!(u64: AtomicU64);
