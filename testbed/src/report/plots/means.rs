//! Means over the repetitions: as lines against each swept number, or as bars if none is swept.

use anyhow::Result;

use super::{bars, sweeps, Bounds, Palette, Plot};
use crate::report::{Estimate, Group, Metric, Summary};
use crate::results::Store;

const PLOTTED: [Metric; 11] = [
    Metric::Goodput,
    Metric::ProxyGain,
    Metric::Completion,
    Metric::FairShare,
    Metric::Retransmit,
    Metric::MeanRtt,
    Metric::Jain,
    Metric::Variation,
    Metric::Adapt,
    Metric::MeanWindow,
    Metric::DecreaseMeasured,
];

pub type ByMetric = Vec<(Metric, Vec<Plot>)>;

/// What one line or one bar shows of a group.
pub struct Part<'a> {
    pub label: String,
    pub algorithm: &'a str,
    pub estimate: Estimate,
}

/// The charts, and whether any part of the sweep was passed over.
pub fn plots(summary: &Summary, store: &Store, palette: &Palette) -> Result<(ByMetric, bool)> {
    let groups: Vec<&Group> = summary
        .groups
        .iter()
        .filter(|g| !g.runs.is_empty())
        .collect();
    let (slices, some_slices) = sweeps::slices(&groups);
    let (points, some_points) = bars::points(&groups);
    let mut plots = Vec::new();
    for metric in PLOTTED {
        let charts: Vec<Option<Plot>> = match slices.is_empty() {
            true => vec![bars::plot(metric, &points, store, palette)?],
            false => (slices
                .iter()
                .map(|slice| slice.plot(metric, store, palette)))
            .collect::<Result<_>>()?,
        };
        plots.push((metric, Vec::from_iter(charts.into_iter().flatten())));
    }
    plots.retain(|(_, charts)| !charts.is_empty());
    Ok((
        plots,
        if slices.is_empty() {
            some_points
        } else {
            some_slices
        },
    ))
}

/// A mixed run has a part for each algorithm, except in fairness, which is about all together.
pub fn parts(group: &Group, metric: Metric) -> Vec<Part<'_>> {
    let whole = group.by_algorithm.is_empty() || metric == Metric::Jain;
    let members = match whole {
        true => vec![(&group.algorithm, &group.means)],
        false => group.members(),
    };
    let compared = group.by_algorithm.contains_key(&group.algorithm);
    let parts = members.into_iter().filter_map(|(name, means)| {
        let label = match compared && *name != group.algorithm {
            true => format!("{name}, with {}", group.algorithm),
            false => name.clone(),
        };
        Some(Part {
            label,
            algorithm: name,
            estimate: means.get(metric)?,
        })
    });
    parts.collect()
}

/// What theory says of `metric`: the model of goodput, or the decrease that was intended.
pub fn expected(group: &Group, metric: Metric) -> Option<f64> {
    let theory = match metric {
        Metric::Goodput => Metric::Model,
        Metric::DecreaseMeasured => Metric::DecreaseIntended,
        _ => return None,
    };
    Some(
        group
            .means
            .get(theory)
            .filter(|_| group.by_algorithm.is_empty())?
            .mean,
    )
}

/// Names the model of `groups`, with its largest error among them.
pub fn theory_label<'a>(groups: impl Iterator<Item = &'a Group> + Clone, metric: Metric) -> String {
    let errors = groups
        .clone()
        .filter_map(|group| group.means.get(Metric::ModelError));
    let worst = errors
        .map(|error| error.mean.abs())
        .fold(0.0, f64::max)
        .ceil();
    match groups.filter_map(|group| group.model).next() {
        Some(model) if metric == Metric::Goodput => format!("model: {model}, within {worst} %"),
        _ => "intended".into(),
    }
}

pub fn bounds(group: &Group, store: &Store) -> Result<Bounds> {
    let run = store.load(group.runs[0])?;
    Ok(Bounds {
        limit: group.means.get(Metric::Limit).map(|limit| limit.mean),
        ..Bounds::of(&run, &run.line)
    })
}

pub fn method<'a>(groups: impl Iterator<Item = &'a Group>) -> String {
    match groups.map(|group| group.runs.len()).max() {
        Some(runs @ 2..) => format!("Means of {runs} runs, with 95 % confidence intervals"),
        _ => "One run each".into(),
    }
}
