// SPDX-License-Identifier: GPL-2.0

//! From the controller to the connections.

use super::word::Word;
use crate::law::estp::controller::{Allowance, Controller, OperatingPoint};
use crate::law::info::{LastDecrease, Mode};
use crate::law::terms::{Contract, Terms};
use crate::law::units::{Bytes, Nanos, Rate};

/// The controller's decisions, for readers without its lock. A mix of two runs does no harm.
#[derive(Default)]
pub(super) struct Published {
    next_run: Word,
    clock_rate: Word,
    bucket: Word,
    mode: Word,
    floor: Word,
    rate: Word,
    alpha: Word,
    index: Word,
    decreases: Word,
    cir: Word,
    ceiling: Word,
    is_auto: Word,
    cbs: Word,
    ebs: Word,
    overhead: Word,
    mss: Word,
}

impl Published {
    pub(super) fn set_terms(&self, contract: &Contract) {
        self.cir.set(contract.cir().0);
        self.ceiling.set(contract.ceiling().0);
        self.cbs.set(contract.cbs().unwrap_or_default().0);
        self.ebs.set(contract.ebs().unwrap_or_default().0);
        self.is_auto.set(contract.is_auto().into());
        self.overhead.set(contract.overhead().0);
        self.mss.set(contract.mss().0);
    }

    pub(super) fn set(&self, controller: &Controller) {
        let (allowance, point) = (controller.allowance(), controller.operating_point());
        self.next_run.set(controller.next_run().0);
        self.clock_rate.set(allowance.rate.0);
        self.bucket.set(allowance.bucket.0);
        self.mode.set(point.mode as u64);
        self.floor.set(point.floor.0);
        self.rate.set(point.rate.0);
        self.alpha.set(point.last.alpha.into());
        self.index.set(point.last.index.into());
        self.decreases.set(point.last.count.into());
    }

    pub(super) fn contract(&self) -> Option<Contract> {
        let terms = Terms {
            cir: Rate(self.cir.get()),
            eir: Rate(self.ceiling.get()),
            is_auto: self.is_auto.get() != 0,
            cbs: Bytes(self.cbs.get()),
            ebs: Bytes(self.ebs.get()),
            overhead: Bytes(self.overhead.get()),
            mss: Bytes(self.mss.get()),
        };
        Contract::new(terms).ok()
    }

    #[inline]
    pub(super) fn allowance(&self) -> Allowance {
        Allowance {
            rate: Rate(self.clock_rate.get()),
            bucket: Bytes(self.bucket.get()),
            overhead: Bytes(self.overhead.get()),
            fallback: self.mode.get() == Mode::FloorGivenUp as u64,
        }
    }

    pub(super) fn operating_point(&self) -> OperatingPoint {
        OperatingPoint {
            floor: Rate(self.floor.get()),
            rate: Rate(self.rate.get()),
            ceiling: Rate(self.ceiling.get()),
            mode: Mode::from_number(self.mode.get() as u8),
            last: LastDecrease {
                alpha: self.alpha.get() as u32,
                index: self.index.get() as u16,
                count: self.decreases.get() as u8,
            },
            // What was learned is for operators, who read it under the controller's lock.
            ..OperatingPoint::default()
        }
    }

    #[inline]
    pub(super) fn next_run(&self) -> Nanos {
        Nanos(self.next_run.get())
    }
}
