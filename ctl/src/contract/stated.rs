//! A contract as the commands print it.

use super::Spec;
use estp_law::terms::MAX_RATE;
use estp_units::Rate;
use serde::Serialize;

/// A contract in JSON. The figures of `none` are zero.
#[derive(Serialize)]
pub struct Stated {
    /// The first of `prefixes`.
    prefix: Option<String>,
    name: Option<String>,
    prefixes: Vec<String>,
    dev: Option<String>,
    pub within: Option<String>,
    pub none: bool,
    pub auto: bool,
    pub cir_mbit: f64,
    pub ceiling_mbit: f64,
    pub cbs_bytes: Option<u64>,
    pub ebs_bytes: Option<u64>,
    pub overhead_bytes: u64,
    #[serde(skip)]
    pub spec: Spec,
}

impl From<&Spec> for Stated {
    fn from(spec: &Spec) -> Self {
        let prefixes: Vec<_> = spec.prefixes.iter().map(ToString::to_string).collect();
        let contract = spec.definition.contract;
        let terms = contract.map(|it| it.terms()).unwrap_or_default();
        Self {
            prefix: prefixes.first().cloned(),
            name: spec.name(),
            prefixes,
            dev: spec.device_name(),
            within: spec.definition.within.map(|it| it.to_string()),
            none: contract.is_none(),
            auto: terms.is_auto,
            cir_mbit: Rate::from_bps(terms.cir.0).mbit(),
            ceiling_mbit: Rate::from_bps(terms.eir.0).mbit(),
            cbs_bytes: contract.and_then(|it| Some(it.cbs()?.0)),
            ebs_bytes: contract.and_then(|it| Some(it.ebs()?.0)),
            overhead_bytes: terms.overhead.0,
            spec: spec.clone(),
        }
    }
}

impl Serialize for Spec {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Stated::from(self).serialize(to)
    }
}

impl Stated {
    /// Whether it has a ceiling, as `cir auto` needn't.
    pub fn has_ceiling(&self) -> bool {
        (self.spec.definition.contract).is_some_and(|it| !it.is_auto() || it.ceiling() < MAX_RATE)
    }

    /// What a named contract covers, in a few words.
    pub fn covers(&self) -> String {
        let shown = self.prefixes.iter().take(3).cloned();
        let more = (self.prefixes.len() > 3).then(|| format!("{} more", self.prefixes.len() - 3));
        let device = self.dev.as_ref().map(|name| format!("dev {name}"));
        let parts = shown
            .chain(more)
            .chain(device)
            .filter(|_| self.name.is_some());
        parts.collect::<Vec<_>>().join(", ")
    }
}
