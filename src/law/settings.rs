// SPDX-License-Identifier: GPL-2.0

//! The module parameters, and their checks.

use super::terms::{Contract, ContractError, Terms};
use super::units::{Bytes, Rate, Segments};
use core::fmt;

/// The module parameters as typed. They are wide and signed, so that every number gets our message.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "`module!` in `estp.rs` describes each")]
pub struct Parameters {
    pub cir: i64,
    pub eir: i64,
    pub mss: i64,
    pub cbs: i64,
    pub overhead: i64,
    pub rtt_average: i64,
    pub tau: i64,
    pub gaimd_alpha: i64,
    pub gaimd_beta: i64,
    pub debug: i64,
}

/// The module parameters, checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The default contract.
    pub contract: Option<Contract>,
    /// The segment size in the τ of every contract.
    pub mss: Bytes,
    /// Whether `estp_classic` takes its floor from the mean RTT of its last losses.
    pub rtt_average: bool,
    /// A fixed τ for `estp_adaptive`.
    pub tau: Option<Segments>,
    /// What `estp_gaimd` adds each round trip, in 1/256, if not the friendly value.
    pub gaimd_alpha: Option<u16>,
    /// What `estp_gaimd` keeps at a loss, in 1/256.
    pub gaimd_beta: u8,
    /// Whether to log each loss.
    pub debug: bool,
}

fn number<T: TryFrom<i64>>(name: &'static str, value: i64, cure: &'static str) -> Checked<T> {
    T::try_from(value).map_err(|_| ParameterError::OutOfRange { name, value, cure })
}

fn switch(name: &'static str, value: i64) -> Checked<bool> {
    let cure = "Use 0 for off or 1 for on";
    match value {
        0 | 1 => Ok(value == 1),
        _ => Err(ParameterError::OutOfRange { name, value, cure }),
    }
}

impl Settings {
    /// Checks `given`.
    pub fn new(given: &Parameters) -> Checked<Self> {
        let rate = |name, value| {
            number::<u32>(name, value, "Give a rate in Mbit/s, up to 400000")
                .map(|mbit| Rate::mbit(mbit.into()))
        };
        let size = |name, value| number(name, value, "Give a size in bytes").map(Bytes);
        let terms = Terms {
            cir: rate("cir", given.cir)?,
            eir: rate("eir", given.eir)?,
            cbs: size("cbs", given.cbs)?,
            overhead: size("overhead", given.overhead)?,
            mss: size("mss", given.mss)?,
            ..Terms::default()
        };
        terms.check_sizes()?;
        let contract = match (terms.cir, terms.eir) {
            (Rate::ZERO, Rate::ZERO) => None,
            (Rate::ZERO, eir) => return Err(ParameterError::EirAlone(eir)),
            _ => Some(Contract::new(terms)?),
        };
        let tau: u32 = number("tau", given.tau, "Give segments, or 0 for an adaptive tau")?;
        let gaimd_alpha = number(
            "gaimd_alpha",
            given.gaimd_alpha,
            "It is in 1/256 segment: use 1 to 65535, or 0 for the TCP-friendly value",
        )?;
        let gaimd_beta = number(
            "gaimd_beta",
            given.gaimd_beta,
            "It is in 1/256, and a loss must shrink the window: use 0 to 255, such as 224 for 7/8",
        )?;
        Ok(Self {
            contract,
            mss: terms.mss,
            rtt_average: switch("rtt_average", given.rtt_average)?,
            tau: (tau != 0).then_some(Segments(tau.into())),
            gaimd_alpha: (gaimd_alpha != 0).then_some(gaimd_alpha),
            gaimd_beta,
            debug: switch("debug", given.debug)?,
        })
    }
}

/// A value, or why its parameter was refused.
pub type Checked<T> = Result<T, ParameterError>;

/// Why a parameter was refused. It prints as one line with the cause and the cure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterError {
    /// The default contract is unsound.
    Contract(ContractError),
    /// A ceiling was given without a committed rate.
    EirAlone(Rate),
    /// A number is outside the range of its parameter.
    OutOfRange {
        /// The parameter.
        name: &'static str,
        /// What was given.
        value: i64,
        /// What to give instead.
        cure: &'static str,
    },
}

impl From<ContractError> for ParameterError {
    fn from(error: ContractError) -> Self {
        Self::Contract(error)
    }
}

impl fmt::Display for ParameterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Contract(error) => error.fmt(f),
            Self::EirAlone(eir) => write!(
                f,
                "eir={eir} has no cir. Give the committed rate too, such as cir={eir}"
            ),
            Self::OutOfRange { name, value, cure } => {
                write!(f, "{name}={value} is out of range. {cure}")
            }
        }
    }
}
