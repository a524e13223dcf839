// SPDX-License-Identifier: GPL-2.0

//! The terms of one contract, and their limits.

use super::table::Table;
use super::units::{Bytes, Rate};
use core::fmt;

/// The lowest CIR: at this rate a full frame already takes a fifth of a second.
pub const MIN_RATE: Rate = Rate(64_000);
/// The highest CIR or ceiling.
pub const MAX_RATE: Rate = Rate::mbit(400_000);
/// The stack's least segment size.
pub const MIN_MSS: Bytes = Bytes(48);
/// What an IPv4 packet can hold.
pub const MAX_MSS: Bytes = Bytes(65_495);
/// The least Ethernet frame. A smaller burst allowance was meant in another unit.
pub const MIN_CBS: Bytes = Bytes(64);
/// The widest field in which a carrier states a burst allowance.
pub const MAX_CBS: Bytes = Bytes(u32::MAX as u64);
/// Room for any stack of tags, labels and tunnel headers.
pub const MAX_OVERHEAD: Bytes = Bytes(512);

/// A contract as it was stated, not yet checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// The committed rate, in frame bytes. Zero promises no floor, and needs a ceiling or `is_auto`.
    pub cir: Rate,
    /// Whether the policer's rate is unknown, and left for the module to find.
    pub is_auto: bool,
    /// The ceiling. Zero means no excess, or with `is_auto` no limit.
    pub eir: Rate,
    /// The burst allowance, or zero if it is unknown.
    pub cbs: Bytes,
    /// The burst allowance of the excess, or zero if it is unknown.
    pub ebs: Bytes,
    /// What the carrier counts beside each IP packet.
    pub overhead: Bytes,
    /// The segment size in τ.
    pub mss: Bytes,
}

impl Terms {
    /// Checks the terms that aren't rates, which must be sound even where there is no contract.
    pub fn check_sizes(&self) -> Result<(), ContractError> {
        let is_burst = |size| size == Bytes::ZERO || (MIN_CBS..=MAX_CBS).contains(&size);
        if !(MIN_MSS..=MAX_MSS).contains(&self.mss) {
            Err(ContractError::Mss(self.mss))
        } else if !is_burst(self.cbs) {
            Err(ContractError::Cbs(self.cbs))
        } else if !is_burst(self.ebs) {
            Err(ContractError::Ebs(self.ebs))
        } else if self.overhead > MAX_OVERHEAD {
            Err(ContractError::Overhead(self.overhead))
        } else {
            Ok(())
        }
    }
}

/// Terms that were found sound: CIR ≤ ceiling, and each is from [`MIN_RATE`] to [`MAX_RATE`],
/// except that the CIR may be zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract(Terms);

impl Contract {
    /// Checks `terms`.
    pub fn new(terms: Terms) -> Result<Self, ContractError> {
        let Terms { cir, eir, .. } = terms;
        let eir = match eir {
            Rate::ZERO if terms.is_auto => MAX_RATE,
            stated => stated,
        };
        let is_rate = |rate| (MIN_RATE..=MAX_RATE).contains(&rate);
        let is_sound = match cir {
            Rate::ZERO => eir != Rate::ZERO,
            _ => is_rate(cir) && !terms.is_auto,
        };
        if !is_sound {
            return Err(ContractError::Cir(cir));
        }
        if !is_rate(eir.max(cir)) {
            return Err(ContractError::Eir(eir));
        }
        if eir != Rate::ZERO && eir < cir {
            return Err(ContractError::EirBelowCir { cir, eir });
        }
        terms.check_sizes()?;
        Ok(Self(Terms {
            eir: eir.max(cir),
            ..terms
        }))
    }

    /// The terms, from which [`Contract::new`] makes the same contract again.
    pub fn terms(&self) -> Terms {
        self.0
    }

    /// The committed rate: zero for a best-effort service, and for `cir auto`.
    pub fn cir(&self) -> Rate {
        self.0.cir
    }

    /// Whether the module has to find the policer's rate. The ceiling is then only a limit.
    pub fn is_auto(&self) -> bool {
        self.0.is_auto
    }

    /// The committed rate plus the excess: ESTP's EIR.
    pub fn ceiling(&self) -> Rate {
        self.0.eir
    }

    /// The burst allowance, if it is known.
    pub fn cbs(&self) -> Option<Bytes> {
        Some(self.0.cbs).filter(|cbs| *cbs != Bytes::ZERO)
    }

    /// The burst allowance of the excess, if it is known.
    pub fn ebs(&self) -> Option<Bytes> {
        Some(self.0.ebs).filter(|ebs| *ebs != Bytes::ZERO)
    }

    /// What the carrier counts beside each IP packet.
    pub fn overhead(&self) -> Bytes {
        self.0.overhead
    }

    /// The segment size in τ.
    pub fn mss(&self) -> Bytes {
        self.0.mss
    }

    /// The critical alphas for this contract: those of the ceiling, where there is no CIR.
    pub fn table(&self) -> Table {
        match self.0.cir {
            Rate::ZERO => Table::new(self.0.eir, self.0.mss),
            cir => Table::new(cir, self.0.mss),
        }
    }
}

impl fmt::Display for Contract {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cir, ceiling) = (self.cir(), self.ceiling());
        match self.is_auto() {
            true => f.write_str("cir auto")?,
            false => write!(f, "cir {cir} Mbit/s")?,
        }
        write!(f, ", ceiling {ceiling} Mbit/s, ")?;
        match self.cbs() {
            Some(cbs) => write!(f, "cbs {} bytes", cbs.0)?,
            None => f.write_str("cbs unknown")?,
        }
        if let Some(ebs) = self.ebs() {
            write!(f, ", ebs {} bytes", ebs.0)?;
        }
        let (overhead, mss) = (self.overhead().0, self.mss().0);
        write!(f, ", overhead {overhead} bytes, mss {mss}")
    }
}

/// Why terms were refused. It prints as one line with the cause and the cure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContractError {
    /// The committed rate is out of range.
    Cir(Rate),
    /// The ceiling is out of range.
    Eir(Rate),
    /// The ceiling is under the committed rate, so it is probably the carrier's additive figure.
    EirBelowCir {
        /// The committed rate.
        cir: Rate,
        /// What was given as the ceiling.
        eir: Rate,
    },
    /// No TCP segment has this size.
    Mss(Bytes),
    /// The burst allowance is out of range.
    Cbs(Bytes),
    /// The burst allowance of the excess is out of range.
    Ebs(Bytes),
    /// The overhead is out of range.
    Overhead(Bytes),
}

impl fmt::Display for ContractError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Cir(cir) => write!(
                f,
                "cir={cir} is out of range. Give the committed rate in Mbit/s, \
                 from {MIN_RATE} to {MAX_RATE}"
            ),
            Self::Eir(eir) => write!(
                f,
                "eir={eir} is out of range. Give the ceiling in Mbit/s, up to {MAX_RATE}"
            ),
            Self::EirBelowCir { cir, eir } => write!(
                f,
                "eir={eir} is below cir={cir}. eir is the ceiling: \
                 for {eir} Mbit/s of excess, use eir={}",
                cir + eir
            ),
            Self::Mss(mss) => write!(
                f,
                "mss={} is no possible segment size. Give {} to {} bytes: 1460 on Ethernet",
                mss.0, MIN_MSS.0, MAX_MSS.0
            ),
            Self::Cbs(size) | Self::Ebs(size) => write!(
                f,
                "{}={} is out of range. Give the burst allowance in bytes, from {} to {}, \
                 or 0 if it is unknown",
                if matches!(self, Self::Cbs(_)) {
                    "cbs"
                } else {
                    "ebs"
                },
                size.0,
                MIN_CBS.0,
                MAX_CBS.0
            ),
            Self::Overhead(overhead) => write!(
                f,
                "overhead={} is over {} bytes. Use 18 untagged, 22 with a VLAN tag, \
                 or 38 with preamble and gap",
                overhead.0, MAX_OVERHEAD.0
            ),
        }
    }
}
