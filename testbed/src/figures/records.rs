//! A campaign's runs as rows of labels and named numbers, whatever made them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use crate::report::{Metric, Metrics, RunSummary, Summary};

#[derive(Clone, Debug, Default)]
pub struct Record {
    /// The algorithm and the swept values, by their columns.
    pub labels: BTreeMap<String, String>,
    pub repetition: u32,
    pub invalid: bool,
    /// `goodput_mbit`, or `PART:goodput_mbit`. Only the part `hosts` has several values.
    pub values: BTreeMap<String, Vec<f64>>,
}

impl Record {
    /// A case's name goes on with its draw, and with the values of its own lists.
    pub fn has(&self, key: &str, label: &str) -> bool {
        let rest = self.labels.get(key).and_then(|it| it.strip_prefix(label));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(", "))
    }
}

pub fn of_summary(summary: &Summary) -> Vec<Record> {
    summary.runs.iter().map(of_run).collect()
}

fn of_run(run: &RunSummary) -> Record {
    let mut values: BTreeMap<_, Vec<_>> = [("rtt_ms".into(), vec![run.rtt_ms])].into();
    let mut add = |prefix: &str, metrics: &Metrics| {
        for metric in Metric::ALL {
            if let Some(value) = metrics.get(*metric) {
                let key = format!("{prefix}{}", metric.column());
                values.entry(key).or_default().push(value);
            }
        }
    };
    add("", &run.metrics);
    for (name, metrics) in run.by_algorithm.iter().chain(&run.by_name) {
        add(&format!("{name}:"), metrics);
    }
    add(
        "own:",
        run.by_algorithm.get(&run.algorithm).unwrap_or(&run.metrics),
    );
    for (number, metrics) in (1..).zip(&run.by_host) {
        add(&format!("host{number}:"), metrics);
        add("hosts:", metrics);
    }
    let swept = run.swept.iter().map(|it| (it.column(), it.bare()));
    Record {
        labels: swept
            .chain([("algorithm".into(), run.algorithm.clone())])
            .collect(),
        repetition: run.repetition,
        invalid: run.invalid.is_some(),
        values,
    }
}

/// Each column is a label, and a value too if it holds a number.
pub fn of_csv(path: &Path) -> Result<Vec<Record>> {
    let record = |labels: BTreeMap<String, String>| Record {
        values: (labels.iter())
            .filter_map(|(column, text)| Some((column.clone(), vec![text.parse().ok()?])))
            .collect(),
        labels,
        ..Record::default()
    };
    let rows = csv::Reader::from_path(path)
        .and_then(|mut reader| reader.deserialize().map(|row| row.map(record)).collect());
    rows.with_context(|| format!("cannot read {}", path.display()))
}
