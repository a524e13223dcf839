//! What tells one campaign from another.

use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Executor;
use crate::results::{read_json_bytes, Clock, FORMAT};
use crate::scenario::Scenario;

pub const IDENTITY: &str = "campaign.json";

/// What must be the same for two sets of runs to be one campaign.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub format: u32,
    pub runs: u32,
    /// A hash of every plan, so a comment or a spelling in the scenario changes nothing.
    pub plans: String,
    pub module_build: String,
    pub testbed_version: String,
    pub clock: Clock,
    pub scenario: String,
}

impl Identity {
    pub fn new(scenario: &Scenario, executor: &dyn Executor) -> Self {
        let mut hash = sha1_smol::Sha1::new();
        for plan in scenario.plans() {
            hash.update(&serde_json::to_vec(&plan).unwrap_or_default());
        }
        Self {
            format: FORMAT,
            runs: scenario.runs(),
            plans: hash.digest().to_string(),
            module_build: executor.module_build(),
            testbed_version: env!("CARGO_PKG_VERSION").into(),
            clock: executor.clock(),
            scenario: scenario.text.clone(),
        }
    }

    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(IDENTITY);
        if !path.exists() {
            return Ok(None);
        }
        let identity = serde_json::from_slice(&read_json_bytes(&path)?);
        identity.with_context(|| format!("{} is damaged, or of another version", path.display()))
    }

    pub fn differs_only_in_module(&self, other: &Self) -> bool {
        let rebuilt = Self {
            module_build: self.module_build.clone(),
            ..other.clone()
        };
        self.difference(&rebuilt).is_none()
    }

    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (
                self.format != other.format || self.testbed_version != other.testbed_version,
                "another version of the testbed",
            ),
            (self.plans != other.plans, "another scenario or seed"),
            (self.clock != other.clock, "another kind of kernel"),
            (
                self.module_build != other.module_build,
                "another build of the module",
            ),
        ];
        differences.into_iter().find(|it| it.0).map(|it| it.1)
    }
}
