// SPDX-License-Identifier: GPL-2.0

//! A box and a vector whose allocations may fail.

use super::error::{code::ENOMEM, Error};
use super::sys;
use core::mem::ManuallyDrop;
use core::ops::{BitOr, Deref, DerefMut, Range};
use core::ptr::NonNull;

/// There was no memory.
pub(crate) struct AllocError;

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        ENOMEM
    }
}

/// How to allocate. The kernel's own bits differ between releases.
#[derive(Clone, Copy)]
pub(crate) struct Flags {
    may_sleep: bool,
    quiet: bool,
}

pub(crate) const GFP_ATOMIC: Flags = Flags {
    may_sleep: false,
    quiet: false,
};
pub(crate) const GFP_KERNEL: Flags = Flags {
    may_sleep: true,
    ..GFP_ATOMIC
};
pub(crate) const __GFP_NOWARN: Flags = Flags {
    quiet: true,
    ..GFP_ATOMIC
};

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            may_sleep: self.may_sleep || other.may_sleep,
            quiet: self.quiet || other.quiet,
        }
    }
}

/// Room for `count` values, from `kvmalloc` if `VIRTUAL` and else from `kmalloc`.
pub(super) fn allocate<T, const VIRTUAL: bool>(
    count: usize,
    Flags { may_sleep, quiet }: Flags,
) -> Result<NonNull<T>, AllocError> {
    const { assert!(size_of::<T>() != 0 && align_of::<T>() <= 4096) };
    let mut size = size_of::<T>().checked_mul(count.max(1)).ok_or(AllocError)?;
    // The kernel aligns to 8 bytes, and a size that is a power of two to that size.
    if align_of::<T>() > 8 {
        size = size.checked_next_power_of_two().ok_or(AllocError)?;
    }
    // SAFETY: Both take any size, and return null if it is too large.
    let memory = unsafe {
        match VIRTUAL {
            true => sys::estp_kvmalloc(size, may_sleep, quiet),
            false => sys::estp_kmalloc(size, may_sleep, quiet),
        }
    };
    NonNull::new(memory.cast()).ok_or(AllocError)
}

/// A value in memory from `kmalloc`.
///
/// # Invariants
///
/// The pointer came from [`allocate`], and the box owns the value there.
pub(crate) struct KBox<T>(NonNull<T>);

// SAFETY: The box owns its value, and nothing else.
unsafe impl<T: Send> Send for KBox<T> {}
// SAFETY: A shared box only shares its value.
unsafe impl<T: Sync> Sync for KBox<T> {}

impl<T> KBox<T> {
    pub(crate) fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let pointer = allocate::<T, false>(1, flags)?;
        // SAFETY: The memory is new, and fits a `T`.
        unsafe { pointer.write(value) };
        Ok(Self(pointer))
    }

    pub(crate) fn into_raw(this: Self) -> *mut T {
        ManuallyDrop::new(this).0.as_ptr()
    }

    /// # Safety
    ///
    /// `pointer` must be from [`KBox::into_raw`], and not be used again.
    pub(crate) unsafe fn from_raw(pointer: *mut T) -> Self {
        // SAFETY: It was a box's pointer.
        Self(unsafe { NonNull::new_unchecked(pointer) })
    }
}

impl<T> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the type invariant the box owns the value.
        unsafe { self.0.as_ref() }
    }
}

impl<T> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type invariant the box owns the value.
        unsafe { self.0.as_mut() }
    }
}

impl<T> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: By the type invariant the box owns the value and its memory.
        unsafe {
            self.0.drop_in_place();
            sys::kvfree(self.0.as_ptr().cast());
        }
    }
}

/// A vector in memory from `kmalloc`.
pub(crate) type KVec<T> = Vec<T, false>;
/// A vector that may be too large for `kmalloc`.
pub(crate) type KVVec<T> = Vec<T, true>;

/// # Invariants
///
/// `start` came from [`allocate`] for `capacity` values, or dangles if that is 0. The vector owns
/// the first `length` of them.
pub(crate) struct Vec<T, const VIRTUAL: bool> {
    start: NonNull<T>,
    length: usize,
    capacity: usize,
}

// SAFETY: The vector owns its values, and nothing else.
unsafe impl<T: Send, const VIRTUAL: bool> Send for Vec<T, VIRTUAL> {}
// SAFETY: A shared vector only shares its values.
unsafe impl<T: Sync, const VIRTUAL: bool> Sync for Vec<T, VIRTUAL> {}

impl<T, const VIRTUAL: bool> Vec<T, VIRTUAL> {
    pub(crate) const fn new() -> Self {
        Self {
            start: NonNull::dangling(),
            length: 0,
            capacity: 0,
        }
    }

    pub(crate) fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        let mut vector = Self::new();
        vector.reserve(capacity, flags)?;
        Ok(vector)
    }

    /// Makes room for `more` values.
    pub(crate) fn reserve(&mut self, more: usize, flags: Flags) -> Result<(), AllocError> {
        let needed = self.length.checked_add(more).ok_or(AllocError)?;
        if needed > self.capacity {
            let capacity = needed.max(self.capacity.saturating_mul(2));
            let start = allocate::<T, VIRTUAL>(capacity, flags)?;
            // SAFETY: The new memory is larger than the values, which the old gives up next.
            unsafe { start.copy_from_nonoverlapping(self.start, self.length) };
            *self = Self {
                start,
                length: core::mem::take(&mut self.length),
                capacity,
            };
        }
        Ok(())
    }

    pub(crate) fn push(&mut self, value: T, flags: Flags) -> Result<(), AllocError> {
        self.reserve(1, flags)?;
        // SAFETY: There is room for one more.
        unsafe { self.start.add(self.length).write(value) };
        self.length = self.length.wrapping_add(1);
        Ok(())
    }

    pub(crate) fn extend_from_slice(&mut self, more: &[T], flags: Flags) -> Result<(), AllocError>
    where
        T: Clone,
    {
        self.reserve(more.len(), flags)?;
        more.iter().try_for_each(|it| self.push(it.clone(), flags))
    }
}

impl<T, const VIRTUAL: bool> Default for Vec<T, VIRTUAL> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, const VIRTUAL: bool> Deref for Vec<T, VIRTUAL> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the type invariant the vector owns these values.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.length).as_ref() }
    }
}

impl<T, const VIRTUAL: bool> DerefMut for Vec<T, VIRTUAL> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the type invariant the vector owns these values.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.length).as_mut() }
    }
}

impl<T, const VIRTUAL: bool> Drop for Vec<T, VIRTUAL> {
    fn drop(&mut self) {
        if self.capacity != 0 {
            // SAFETY: By the type invariant the vector owns the values and their memory.
            unsafe {
                NonNull::slice_from_raw_parts(self.start, self.length).drop_in_place();
                sys::kvfree(self.start.as_ptr().cast());
            }
        }
    }
}

impl<'a, T, const VIRTUAL: bool> IntoIterator for &'a Vec<T, VIRTUAL> {
    type Item = &'a T;
    type IntoIter = core::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// A vector's values, one by one.
pub(crate) struct IntoIter<T, const VIRTUAL: bool>(Range<usize>, Vec<T, VIRTUAL>);

impl<T: Copy, const VIRTUAL: bool> IntoIterator for Vec<T, VIRTUAL> {
    type Item = T;
    type IntoIter = IntoIter<T, VIRTUAL>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(0..self.length, self)
    }
}

impl<T: Copy, const VIRTUAL: bool> Iterator for IntoIter<T, VIRTUAL> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.1.get(self.0.next()?).copied()
    }
}
