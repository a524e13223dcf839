//! A campaign's figures: each run's, and their means over the repetitions.

use std::collections::{BTreeMap, HashMap};
use std::ops::Index;
use std::path::Path;

use anyhow::{bail, Result};
use serde::{Serialize, Serializer};

use super::{Estimate, Metric, Metrics};
use crate::analysis::{measure, stats, Measurement, MEGA};
use crate::models::Model;
use crate::results::{HostPair, Provenance, Run, Store, Swept, FORMAT};

/// The metrics on which algorithms are tested against each other.
const COMPARED: [Metric; 5] = [
    Metric::Goodput,
    Metric::Completion,
    Metric::MeanWindow,
    Metric::Slope,
    Metric::DecreaseMeasured,
];

/// What `summary.json` holds.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub format: u32,
    /// Of the first run.
    #[serde(flatten)]
    pub provenance: Provenance,
    pub hosts: Option<HostPair>,
    /// What a reader must know before trusting the means.
    pub warnings: Vec<String>,
    /// Groups with the same swept values are next to each other.
    pub groups: Vec<Group>,
    pub comparisons: Vec<Comparison>,
    pub runs: Vec<RunSummary>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RunSummary {
    pub index: u32,
    pub algorithm: String,
    #[serde(serialize_with = "by_column")]
    pub swept: Vec<Swept>,
    pub repetition: u32,
    pub rtt_ms: f64,
    pub cir_mbit: Option<f64>,
    pub eir_mbit: Option<f64>,
    pub proxies: usize,
    pub invalid: Option<String>,
    pub model: Option<Model>,
    pub metrics: Metrics,
    /// Empty unless the run mixes algorithms.
    pub by_algorithm: BTreeMap<String, Metrics>,
    /// Empty unless there are several sending hosts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_host: Vec<Metrics>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub by_name: BTreeMap<String, Metrics>,
}

/// The repetitions of one algorithm at one point of the sweep.
#[derive(Clone, Debug, Serialize)]
pub struct Group {
    pub algorithm: String,
    #[serde(serialize_with = "by_column")]
    pub swept: Vec<Swept>,
    /// The indices of the valid runs, which the means are taken over.
    pub runs: Vec<u32>,
    pub invalid_runs: Vec<u32>,
    pub model: Option<Model>,
    pub means: Means,
    /// Empty unless the runs mix algorithms.
    pub by_algorithm: BTreeMap<String, Means>,
    /// Empty unless there are several sending hosts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_host: Vec<Means>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub by_name: BTreeMap<String, Means>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Means(BTreeMap<Metric, Estimate>);

/// Welch's t-test between two algorithms at one point of the sweep.
#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    #[serde(serialize_with = "by_column")]
    pub swept: Vec<Swept>,
    pub algorithms: [String; 2],
    pub p_values: BTreeMap<Metric, f64>,
}

impl Summary {
    /// Works out the figures of the runs stored in `dir`, and writes nothing.
    pub fn load(dir: &Path) -> Result<Self> {
        Self::load_visiting(dir, |_, _| Ok(()))
    }

    /// The groups of one entry of `algorithms`, in the order of the sweep.
    pub fn of<'a>(&'a self, algorithm: &'a str) -> impl Iterator<Item = &'a Group> {
        self.groups.iter().filter(move |g| g.algorithm == algorithm)
    }

    /// The groups at each point of the sweep.
    pub fn points(&self) -> impl Iterator<Item = &[Group]> {
        self.groups.chunk_by(|a, b| a.swept == b.swept)
    }

    /// Holds one run's flows and trace at a time, and shows each run to `visit`.
    pub(super) fn load_visiting(
        dir: &Path,
        mut visit: impl FnMut(&Run, &Measurement) -> Result<()>,
    ) -> Result<Self> {
        let store = Store::new(dir);
        let mut first: Option<Provenance> = None;
        let (mut hosts, mut warnings) = (None, Vec::new());
        let mut runs = Vec::new();
        for index in store.indices()? {
            let run = store.load(index)?;
            let measurement = measure(&run, &store.load_trace(index)?);
            visit(&run, &measurement)?;
            let first = first.get_or_insert_with(|| run.provenance.clone());
            let warning = other_build(first, &run.provenance);
            warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
            hosts.clone_from(&run.hosts);
            runs.push(RunSummary::new(run, measurement));
        }
        let Some(provenance) = first else {
            bail!(no_runs(dir));
        };
        set_proxy_gains(&mut runs);
        let points = gather(&runs, |run| exactly(&run.swept));
        let (mut groups, mut comparisons) = (Vec::new(), Vec::new());
        for point in points {
            let algorithms = gather(point, |run| run.algorithm.clone());
            groups.extend(algorithms.iter().map(|runs| Group::new(runs)));
            for (position, a) in algorithms.iter().enumerate() {
                let later = &algorithms[position + 1..];
                comparisons.extend(later.iter().filter_map(|b| Comparison::new(a, b)));
            }
        }
        Ok(Self {
            format: FORMAT,
            provenance,
            hosts,
            warnings,
            groups,
            comparisons,
            runs,
        })
    }
}

impl RunSummary {
    fn new(run: Run, measurement: Measurement) -> Self {
        Self {
            index: run.index,
            algorithm: run.algorithm,
            swept: run.swept,
            repetition: run.repetition,
            rtt_ms: run.line.rtt_s * 1e3,
            cir_mbit: run.contract.map(|contract| contract.cir_bps / MEGA),
            eir_mbit: run.contract.map(|contract| contract.ceiling_bps / MEGA),
            proxies: run.line.legs.len().saturating_sub(1),
            invalid: run.invalid,
            model: measurement.model,
            metrics: measurement.total,
            by_algorithm: measurement.by_algorithm,
            by_host: measurement.by_host,
            by_name: measurement.by_name,
        }
    }
}

impl Group {
    fn new(runs: &[&RunSummary]) -> Self {
        let (valid, invalid): (Vec<&RunSummary>, Vec<_>) =
            runs.iter().partition(|run| run.invalid.is_none());
        let of_algorithm = |name: &String| {
            let metrics = valid.iter().filter_map(|run| run.by_algorithm.get(name));
            (name.clone(), Means::of(metrics))
        };
        let of_host = |host: usize| Means::of(valid.iter().filter_map(|run| run.by_host.get(host)));
        let of_name = |name: &String| {
            let metrics = valid.iter().filter_map(|run| run.by_name.get(name));
            (name.clone(), Means::of(metrics))
        };
        Self {
            algorithm: runs[0].algorithm.clone(),
            swept: runs[0].swept.clone(),
            runs: valid.iter().map(|run| run.index).collect(),
            invalid_runs: invalid.iter().map(|run| run.index).collect(),
            model: runs[0].model,
            means: Means::of(valid.iter().map(|run| &run.metrics)),
            by_algorithm: runs[0].by_algorithm.keys().map(of_algorithm).collect(),
            by_host: (0..runs[0].by_host.len()).map(of_host).collect(),
            by_name: runs[0].by_name.keys().map(of_name).collect(),
        }
    }

    /// The algorithms of a mixed run, the one that the campaign compares first.
    pub fn members(&self) -> Vec<(&String, &Means)> {
        let mut members: Vec<_> = self.by_algorithm.iter().collect();
        members.sort_by_key(|(name, _)| **name != self.algorithm);
        members
    }

    /// Each algorithm of a mix, each host and each name, with a label for its row.
    pub fn parts(&self) -> impl Iterator<Item = (String, &Means)> {
        let algorithms = self.members().into_iter().map(|(name, means)| {
            let flows = means.get(Metric::Flows).map_or(0.0, |flows| flows.mean);
            (format!("{flows} × {name}"), means)
        });
        let hosts = (1..).zip(&self.by_host);
        algorithms
            .chain(hosts.map(|(number, means)| (format!("host {number}"), means)))
            .chain(self.by_name.iter().map(|(name, it)| (name.clone(), it)))
    }

    /// The value of a swept key, such as `path.rtt`, in the unit of its column.
    pub fn swept(&self, key: &str) -> Option<f64> {
        self.swept.iter().find(|swept| swept.key == key)?.number()
    }
}

impl Means {
    fn of<'a>(runs: impl Iterator<Item = &'a Metrics> + Clone) -> Self {
        let estimate = |&metric| {
            let values: Vec<f64> = runs.clone().filter_map(|run| run.get(metric)).collect();
            Some((metric, Estimate::of(&values)?))
        };
        Self(Metric::ALL.iter().filter_map(estimate).collect())
    }

    pub fn get(&self, metric: Metric) -> Option<Estimate> {
        self.0.get(&metric).copied()
    }
}

/// The mean alone, for tests: panics if the metric doesn't apply or no run was valid.
impl Index<Metric> for Means {
    type Output = f64;

    fn index(&self, metric: Metric) -> &f64 {
        match self.0.get(&metric) {
            Some(estimate) => &estimate.mean,
            None => panic!("no valid run measured {}", metric.column()),
        }
    }
}

impl Comparison {
    fn new(a: &[&RunSummary], b: &[&RunSummary]) -> Option<Self> {
        let values = |runs: &[&RunSummary], metric| -> Vec<f64> {
            let valid = runs.iter().filter(|run| run.invalid.is_none());
            valid.filter_map(|run| run.metrics.get(metric)).collect()
        };
        let test = |m| Some((m, stats::welch_p_value(&values(a, m), &values(b, m))?));
        let p_values: BTreeMap<_, _> = COMPARED.into_iter().filter_map(test).collect();
        (!p_values.is_empty()).then(|| Self {
            swept: a[0].swept.clone(),
            algorithms: [a[0].algorithm.clone(), b[0].algorithm.clone()],
            p_values,
        })
    }
}

/// Sets each run's goodput against the mean of the direct runs that differ only in their proxies.
fn set_proxy_gains(runs: &mut [RunSummary]) {
    let but_for_proxies = |run: &&mut RunSummary| {
        let mut swept = run.swept.clone();
        swept.retain(|it| it.key != "case" && !it.key.starts_with("proxies."));
        format!("{}, {}", run.algorithm, exactly(&swept))
    };
    for alike in gather(runs, but_for_proxies) {
        let direct = || (alike.iter()).filter(|run| run.proxies == 0 && run.invalid.is_none());
        // Direct cases can differ in anything, and then none of them is the one to compare with.
        let cases = gather(direct(), |run| {
            let case = run.swept.iter().find(|it| it.key == "case");
            case.map(Swept::bare).unwrap_or_default()
        });
        if cases.len() != 1 || alike.iter().all(|run| run.proxies == 0) {
            continue;
        }
        let baseline = stats::mean(direct().filter_map(|run| run.metrics.get(Metric::Goodput)));
        for run in alike {
            let goodputs = run.metrics.get(Metric::Goodput).zip(baseline);
            (run.metrics).set(Metric::ProxyGain, goodputs.map(|(own, base)| own / base));
        }
    }
}

pub(super) fn no_runs(dir: &Path) -> String {
    format!(
        "{} holds no finished run: give the folder that `run` had as --out",
        dir.display()
    )
}

fn other_build(first: &Provenance, this: &Provenance) -> Option<String> {
    (this.kernel != first.kernel || this.module_revision != first.module_revision).then(|| {
        format!(
            "The runs come from different builds: some had kernel {} and module {}.",
            this.kernel, this.module_revision
        )
    })
}

/// Tells apart even the points that a table rounds to the same figures.
fn exactly(swept: &[Swept]) -> String {
    format!("{swept:?}")
}

/// Items with the same key together, in the order in which the keys first appear.
pub(super) fn gather<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<Vec<T>> {
    let mut positions = HashMap::new();
    let mut gathered: Vec<Vec<T>> = Vec::new();
    for item in items {
        let position = *positions.entry(key(&item)).or_insert_with(|| {
            gathered.push(Vec::new());
            gathered.len() - 1
        });
        gathered[position].push(item);
    }
    gathered
}

fn by_column<S: Serializer>(swept: &[Swept], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(swept.iter().map(|swept| {
        let value = match swept.number().and(swept.bare().parse::<f64>().ok()) {
            Some(number) => serde_json::Value::from(number),
            None => swept.bare().into(),
        };
        (swept.column(), value)
    }))
}
