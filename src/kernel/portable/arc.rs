// SPDX-License-Identifier: GPL-2.0

//! A value with a count of its references.

use super::alloc::{AllocError, Flags, KBox};
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{fence, AtomicU64};

/// The value is first, so that a pointer to it is one to the whole. The count can't overflow.
#[repr(C)]
struct Counted<T> {
    value: T,
    references: AtomicU64,
}

/// # Invariants
///
/// The pointer came from [`KBox::into_raw`], and this is one of its `references`.
pub(crate) struct Arc<T>(NonNull<Counted<T>>);

// SAFETY: Any holder may read the value, and the last one drops it.
unsafe impl<T: Send + Sync> Send for Arc<T> {}
// SAFETY: As above, since a shared `Arc` can be cloned.
unsafe impl<T: Send + Sync> Sync for Arc<T> {}

impl<T> Arc<T> {
    pub(crate) fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let references = AtomicU64::new(1);
        let counted = KBox::into_raw(KBox::new(Counted { value, references }, flags)?);
        NonNull::new(counted).map(Self).ok_or(AllocError)
    }

    pub(crate) fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.0 == other.0
    }

    pub(crate) fn into_raw(this: Self) -> *const T {
        ManuallyDrop::new(this).0.as_ptr().cast()
    }

    /// # Safety
    ///
    /// `pointer` must be from [`Arc::into_raw`], whose reference this takes over.
    pub(crate) unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: It was an `Arc`'s pointer.
        Self(unsafe { NonNull::new_unchecked(pointer.cast_mut().cast()) })
    }

    fn counted(&self) -> &Counted<T> {
        // SAFETY: By the type invariant our reference keeps it alive.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.counted().value
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        self.counted().references.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        if self.counted().references.fetch_sub(1, Release) == 1 {
            fence(Acquire);
            // SAFETY: This was the last reference, and the fence follows all uses of the others.
            drop(unsafe { KBox::from_raw(self.0.as_ptr()) });
        }
    }
}

/// Somebody else's reference, for `'a`.
pub(crate) struct ArcBorrow<'a, T>(ManuallyDrop<Arc<T>>, PhantomData<&'a T>);

impl<T> ArcBorrow<'_, T> {
    /// # Safety
    ///
    /// `pointer` must be from [`Arc::into_raw`], whose reference must outlive the result.
    pub(crate) unsafe fn from_raw(pointer: *const T) -> Self {
        // SAFETY: The reference is alive, and is never given up here.
        let arc = unsafe { Arc::from_raw(pointer) };
        Self(ManuallyDrop::new(arc), PhantomData)
    }
}

impl<T> Deref for ArcBorrow<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> From<ArcBorrow<'_, T>> for Arc<T> {
    fn from(borrow: ArcBorrow<'_, T>) -> Self {
        Self::clone(&borrow.0)
    }
}
