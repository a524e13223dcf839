// SPDX-License-Identifier: GPL-2.0

//! Longest-prefix match in a sorted array.
//!
//! Two prefixes are either nested or apart. So the longest one that contains an address is the
//! last one that sorts before it, or else one around that one. A look-up is a binary search, and
//! then at most one step outwards for each bit of the address.

use super::prefix::Prefix;
use core::net::IpAddr;

/// A prefix and its value. The functions here take entries in ascending order of their prefixes.
#[derive(Clone, Debug)]
pub struct Entry<T> {
    /// The key.
    pub prefix: Prefix,
    /// What a look-up is after.
    pub value: T,
    /// The index of the longest other prefix that contains this one. It is below this one's own.
    outer: Option<usize>,
}

impl<T> Entry<T> {
    /// The entry that is to follow `earlier`.
    pub fn after(earlier: &[Self], prefix: Prefix, value: T) -> Self {
        Self {
            prefix,
            value,
            outer: innermost(earlier, &prefix),
        }
    }
}

/// Goes outwards from the last of `earlier` to the first that contains `prefix`.
#[inline]
fn innermost<T>(earlier: &[Entry<T>], prefix: &Prefix) -> Option<usize> {
    let mut index = earlier.len().checked_sub(1)?;
    loop {
        let entry = earlier.get(index)?;
        if entry.prefix.contains(prefix) {
            return Some(index);
        }
        index = entry.outer.filter(|outer| *outer < index)?;
    }
}

/// The first `items`, which are those that `is_early`, and the rest.
#[inline]
pub fn partition<T>(items: &[T], is_early: impl Fn(&T) -> bool) -> (&[T], &[T]) {
    // `partition_point` has overflow checks, which may not be on the packet path.
    let (mut low, mut high) = (0_usize, items.len());
    while low < high {
        let middle = low.midpoint(high);
        match items.get(middle) {
            Some(item) if is_early(item) => low = middle.saturating_add(1),
            _ => high = middle,
        }
    }
    items.split_at_checked(low).unwrap_or_default()
}

/// The entries up to and including `prefix`, and those after it.
#[inline]
pub fn split<'a, T>(entries: &'a [Entry<T>], prefix: &Prefix) -> (&'a [Entry<T>], &'a [Entry<T>]) {
    partition(entries, |entry| entry.prefix <= *prefix)
}

/// The entry for just `prefix`.
pub fn exact<'a, T>(entries: &'a [Entry<T>], prefix: &Prefix) -> Option<&'a Entry<T>> {
    longest(entries, prefix).filter(|entry| entry.prefix == *prefix)
}

/// The entry with the longest prefix that contains all of `prefix`.
#[inline]
pub fn longest<'a, T>(entries: &'a [Entry<T>], prefix: &Prefix) -> Option<&'a Entry<T>> {
    let (earlier, _) = split(entries, prefix);
    earlier.get(innermost(earlier, prefix)?)
}

/// What governs traffic to `address`: the longest prefix, then its device, then the default.
///
/// Traffic to the host's own addresses crosses no line, so a catch-all never covers it.
#[inline]
pub fn governing<'a, T>(
    entries: &'a [Entry<T>],
    address: IpAddr,
    is_loopback: bool,
    by_device: impl FnOnce() -> Option<&'a T>,
) -> Option<&'a T> {
    let found = longest(entries, &Prefix::host(address));
    match found.filter(|entry| !is_loopback || entry.prefix.length() > 0) {
        Some(entry) if entry.prefix != Prefix::DEFAULT => Some(&entry.value),
        default => by_device().or(default.map(|entry| &entry.value)),
    }
}

/// A heapsort, as the kernel's own `sort` is: `core`'s recurses, with kilobytes on the stack.
pub fn sort<T: Ord>(items: &mut [T]) {
    fn sift<T: Ord>(heap: &mut [T], mut parent: usize) {
        loop {
            let left = parent.saturating_mul(2).saturating_add(1);
            let right = left.saturating_add(1);
            let child = if heap.get(left) < heap.get(right) {
                right
            } else {
                left
            };
            if heap.get(child) <= heap.get(parent) {
                return;
            }
            heap.swap(parent, child);
            parent = child;
        }
    }
    if items.is_sorted() {
        return;
    }
    (0..items.len())
        .rev()
        .for_each(|parent| sift(items, parent));
    for end in (1..items.len()).rev() {
        items.swap(0, end);
        sift(items.get_mut(..end).unwrap_or_default(), 0);
    }
}
