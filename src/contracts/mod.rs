// SPDX-License-Identifier: GPL-2.0

//! The table of contracts: which aggregate a destination belongs to. It makes aggregates and
//! changes their terms, and never touches a connection.
//!
//! The table is read under RCU. A change builds another beside it, so it happens whole or not at
//! all. The two share the aggregates of the contracts that stay.

#![forbid(unsafe_code)]

mod control;
mod draft;
mod table;

pub(crate) use control::Control;

use crate::aggregate::Aggregate;
use crate::kernel::prelude::*;
use crate::kernel::rcu::RcuCell;
use crate::kernel::sync::atomic::{Acquire, Atomic, Full};
use crate::kernel::sync::{rcu, Arc};
use crate::kernel::tcp::{wait_for_timers, Destination};
use crate::law::Contract;
use crate::protocol::definition::{Definition, Device};
use crate::protocol::prefix::Prefix;
use draft::Draft;
use table::Table;

static TABLE: RcuCell<Table> = RcuCell::new();
static GENERATION: Atomic<u32> = Atomic::new(0);

/// The host's contracts, for as long as the module is loaded.
pub(crate) struct Contracts(());

impl Contracts {
    /// Starts with the default contract, if there is one.
    pub(crate) fn new(default: Option<Contract>) -> Result<Self> {
        let default = default.map(|contract| Definition::new(Prefix::DEFAULT, contract));
        let draft = Draft::new(&Table::new(), default.into_iter(), core::iter::empty());
        publish(Some(draft.map_err(|refusal| refusal.error)?.commit()));
        Ok(Self(()))
    }
}

impl Drop for Contracts {
    fn drop(&mut self) {
        publish(None);
        wait_for_timers();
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
    let table = TABLE.read(&guard)?;
    let device = Device {
        namespace: destination.namespace,
        name: destination.device,
    };
    let record = table.governing(destination.address, destination.is_loopback, &device)?;
    record.aggregate.clone()
}

/// The contracts as they are now, for a caller that may sleep.
fn snapshot() -> Result<Arc<Table>> {
    let guard = rcu::read_lock();
    TABLE.read(&guard).map(Arc::from).ok_or(ENODEV)
}

fn publish(table: Option<Arc<Table>>) {
    TABLE.replace(table, || {
        GENERATION.fetch_add(1, Full);
    });
}
