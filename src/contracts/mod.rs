// SPDX-License-Identifier: GPL-2.0

//! The table of contracts: which aggregate a destination belongs to. It makes aggregates and
//! changes their terms, and never touches a connection.
//!
//! The contracts are an array that never changes, and is read under RCU. A change builds another
//! beside it, so it happens whole or not at all. The two share the aggregates of the prefixes
//! that stay.

#![forbid(unsafe_code)]

mod control;
mod draft;

pub(crate) use control::Control;

use crate::aggregate::Aggregate;
use crate::kernel::prelude::*;
use crate::kernel::rcu::RcuCell;
use crate::kernel::sync::atomic::{Acquire, Atomic, Full};
use crate::kernel::sync::{rcu, Arc};
use crate::kernel::tcp::Destination;
use crate::law::Contract;
use crate::protocol::prefix::Prefix;
use crate::protocol::search;
use draft::Draft;

type Entry = search::Entry<Arc<Aggregate>>;
/// In ascending order of their prefixes.
type Entries = KVVec<Entry>;

static ENTRIES: RcuCell<Entries> = RcuCell::new();
static GENERATION: Atomic<u32> = Atomic::new(0);

/// The host's contracts, for as long as the module is loaded.
pub(crate) struct Contracts(());

impl Contracts {
    /// Starts with the default contract, if there is one.
    pub(crate) fn new(default: Option<Contract>) -> Result<Self> {
        let mut draft = Draft::new(&[], 1)?;
        if let Some(contract) = default {
            draft.set(Prefix::DEFAULT, contract)?;
        }
        draft.commit()?;
        Ok(Self(()))
    }
}

impl Drop for Contracts {
    fn drop(&mut self) {
        publish(None);
    }
}

/// A number that changes after any contract has. Read it before [`lookup`].
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Acquire)
}

/// The aggregate that leads to `destination`. Doesn't sleep.
pub(crate) fn lookup(destination: &Destination) -> Option<Arc<Aggregate>> {
    let guard = rcu::read_lock();
    let entries = ENTRIES.read(&guard)?;
    let entry = search::governing(&entries, destination.address, destination.is_loopback)?;
    Some(entry.value.clone())
}

/// The contracts as they are now, for a caller that may sleep.
fn snapshot() -> Result<Arc<Entries>> {
    let guard = rcu::read_lock();
    ENTRIES.read(&guard).map(Arc::from).ok_or(ENODEV)
}

fn publish(entries: Option<Arc<Entries>>) {
    ENTRIES.replace(entries, || {
        GENERATION.fetch_add(1, Full);
    });
}
