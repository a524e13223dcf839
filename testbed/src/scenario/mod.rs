//! A scenario file: read, checked in full, and laid out as a numbered list of runs.
//!
//! The keys are a table, not structs for serde to fill. Any key can be a value, a list or a range,
//! and a case, a host or a timed change can override it, so structs would state each key three
//! times: as written, as merged and as resolved. The table also gives the hints and the fuzzer's files.

mod edit;
mod keys;
mod mistake;
mod parse;
pub mod ready;
mod resolve;
mod settings;
mod sweep;
mod value;

#[cfg(test)]
mod generator;
#[cfg(test)]
mod tests;

use anyhow::{anyhow, ensure, Result};

pub use keys::{MODULE_ALGORITHMS, STOCK_ALGORITHMS};
pub use mistake::advice;

use crate::plan::Plan;
use crate::random::Random;
use mistake::Checked;
use sweep::Sweep;
use value::{FromValue, Value};

const MAX_BYTES: usize = 1_000_000;

/// A scenario's text, before it is checked.
#[derive(Clone, Debug)]
pub struct Source {
    /// What messages call it: a path, or the name of a ready scenario.
    pub origin: String,
    pub text: String,
}

/// A scenario of which every run is known to be sound.
pub struct Scenario {
    pub name: String,
    pub description: String,
    pub text: String,
    pub seed: u64,
    repetitions: u32,
    sweep: Sweep,
}

impl Source {
    /// Applies `--set` and `--case`.
    pub fn edited(self, assignments: &[String], cases: &[String]) -> Result<Self> {
        // The check tells of a huge file, bad syntax and deep nesting better.
        let sound = || self.text.len() <= MAX_BYTES && edit::is_editable(&self.text);
        if (assignments.is_empty() && cases.is_empty()) || !sound() {
            return Ok(self);
        }
        let text = edit::edit(&self.text, assignments, cases)?;
        Ok(Self { text, ..self })
    }

    /// `more_algorithms` are those that the module has beside the usual ones.
    pub fn check(&self, more_algorithms: &[String]) -> Result<Scenario> {
        let Self { origin, text } = self;
        ensure!(
            text.len() <= MAX_BYTES,
            "{origin}: a scenario is at most {MAX_BYTES} bytes long"
        );
        let usual = MODULE_ALGORITHMS.iter().chain(STOCK_ALGORITHMS);
        let mut algorithms: Vec<_> = usual.map(|name| name.to_string()).collect();
        for name in more_algorithms {
            if !algorithms.contains(name) {
                algorithms.push(name.clone());
            }
        }
        (self.lay_out(&algorithms)).map_err(|mistake| anyhow!(mistake.explain(origin, text)))
    }

    fn lay_out(&self, algorithms: &[String]) -> Checked<Scenario> {
        let (base, cases) = parse::parse(&self.text, algorithms)?;
        let seed = base.one("seed").and_then(u64::from_value).unwrap_or(1);
        let repetitions = base
            .one("repetitions")
            .and_then(u32::from_value)
            .unwrap_or(1);
        let sweep = Sweep::new(&base, &cases, seed, repetitions.into())?;
        for point in (0..).map_while(|index| sweep.point(index)) {
            resolve::plan(&point.settings)?;
        }
        let file = self.origin.rsplit('/').next().unwrap_or_default();
        Ok(Scenario {
            name: file.trim_end_matches(".toml").into(),
            description: base
                .one("description")
                .map(Value::to_string)
                .unwrap_or_default(),
            text: self.text.clone(),
            seed,
            repetitions,
            sweep,
        })
    }
}

impl Scenario {
    pub fn runs(&self) -> u32 {
        self.sweep.len() as u32 * self.repetitions
    }

    /// The run at `index`, if there are so many. Every point runs once before any is repeated.
    pub fn plan(&self, index: u32) -> Option<Plan> {
        let points = self.sweep.len() as u32;
        let repetition = Some(index / points).filter(|it| *it < self.repetitions)?;
        let point = self.sweep.point((index % points).into())?;
        Some(Plan {
            index,
            repetition,
            seed: Random::new(self.seed).fork(repetition.into()).bits(),
            swept: point.swept,
            ..resolve::plan(&point.settings).ok()?
        })
    }

    pub fn plans(&self) -> impl Iterator<Item = Plan> + '_ {
        (0..).map_while(|index| self.plan(index))
    }
}
