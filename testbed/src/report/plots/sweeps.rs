//! Means against a swept number.

use std::cmp::Reverse;

use anyhow::Result;

use super::means::{self, Part};
use super::{palette, sentences, spread, Bounds, Palette, Plot};
use crate::report::chart::{LineChart, Point, Series, Style, XAxis};
use crate::report::number::{self, with_unit};
use crate::report::summary::gather;
use crate::report::{Group, Metric};
use crate::results::{Store, Swept};

/// For each swept key, so many combinations of the other keys are drawn.
const MAX_SLICES: usize = 8;

/// The groups that differ only in the algorithm and in one swept number, each at its x.
pub struct Slice<'a> {
    key: &'a Swept,
    /// Among the slices along this key.
    nth: usize,
    groups: Vec<(f64, &'a Group)>,
}

/// The slices that are drawn, and whether any was passed over.
pub fn slices<'a>(groups: &[&'a Group]) -> (Vec<Slice<'a>>, bool) {
    let (mut slices, mut thinned) = (Vec::new(), false);
    for key in groups.iter().take(1).flat_map(|group| &group.swept) {
        let placed = groups
            .iter()
            .filter_map(|&group| Some((group.swept(&key.key)?, group)));
        let mut all = gather(placed, |(_, group)| others(group, key));
        all.retain(|groups| groups.iter().any(|(x, _)| *x != groups[0].0));
        thinned |= all.len() > MAX_SLICES;
        for (nth, mut groups) in spread(all.into_iter().enumerate().collect(), MAX_SLICES) {
            groups.sort_by(|a, b| a.0.total_cmp(&b.0));
            slices.push(Slice { key, nth, groups });
        }
    }
    // The page leads with the key that has the most values.
    slices.sort_by_key(|slice| Reverse(slice.groups.chunk_by(|a, b| a.0 == b.0).count()));
    (slices, thinned)
}

impl Slice<'_> {
    pub fn plot(&self, metric: Metric, store: &Store, palette: &Palette) -> Result<Option<Plot>> {
        let mut series = self.measured(metric, palette);
        series.extend(self.expected(metric, palette));
        if metric == Metric::Goodput {
            let places = self
                .groups
                .chunk_by(|a, b| a.0 == b.0)
                .map(|same_x| same_x[0]);
            let at = places.map(|(x, group)| Ok((x, means::bounds(group, store)?)));
            series.extend(Bounds::series(&at.collect::<Result<Vec<_>>>()?));
        }
        let method = means::method(self.groups.iter().map(|(_, group)| *group));
        let chart = LineChart {
            title: format!("{} against {}", metric.title(), in_words(&self.key.key)),
            subtitle: sentences(&[&others(self.groups[0].1, self.key), &method]),
            x_label: with_unit(&self.key.key, self.key.unit()),
            x_axis: XAxis::Values,
            y_label: with_unit(metric.title(), metric.unit()),
            series,
            warm_up: None,
        };
        let mut name = format!("{}-by-{}", metric.column(), self.key.column());
        name.extend((self.nth > 0).then(|| format!("-{}", self.nth + 1)));
        Ok(Plot::of_lines(name, &chart))
    }

    fn measured(&self, metric: Metric, palette: &Palette) -> Vec<Series> {
        let parts = (self.groups.iter()).flat_map(|&(x, group)| {
            means::parts(group, metric)
                .into_iter()
                .map(move |part| (x, part))
        });
        let lines = gather(parts, |(_, part)| part.label.clone());
        // A rival of several algorithms has several lines, which one colour couldn't tell apart.
        let own_colours = gather(&lines, |line| line[0].1.algorithm.into()).len() == lines.len();
        let point = |(x, part): &(f64, Part)| Point {
            x: *x,
            y: part.estimate.mean,
            error: part.estimate.ci95.unwrap_or(0.0),
        };
        let series = lines.iter().enumerate().map(|(position, line)| {
            let Part {
                label, algorithm, ..
            } = &line[0].1;
            let colour = if own_colours {
                palette.colour(algorithm)
            } else {
                palette::nth(position)
            };
            Series::new(label, colour, Style::Measured, line.iter().map(point))
        });
        series.collect()
    }

    fn expected(&self, metric: Metric, palette: &Palette) -> Vec<Series> {
        let algorithms = gather(self.groups.iter().copied(), |(_, group)| {
            group.algorithm.clone()
        });
        let series = algorithms.iter().map(|groups| {
            let name = &groups[0].1.algorithm;
            let theory = means::theory_label(groups.iter().map(|(_, group)| *group), metric);
            let points = groups
                .iter()
                .filter_map(|&(x, group)| Some((x, means::expected(group, metric)?)));
            Series::new(
                format!("{name}, {theory}"),
                palette.colour(name),
                Style::Dotted,
                points,
            )
        });
        series.collect()
    }
}

/// For a title. The axis keeps the key.
fn in_words(key: &str) -> &str {
    match key {
        "path.rtt" => "RTT",
        "path.loss" => "loss",
        "path.loss_every" => "the distance between losses",
        "contract.cir" => "the CIR",
        "contract.cbs" => "the CBS",
        "proxies.count" => "the number of proxies",
        "proxies.position" => "the proxy's position",
        "proxies.buffer" => "the proxy's buffer",
        key => key,
    }
}

/// The values of all keys but `key`.
fn others(group: &Group, key: &Swept) -> String {
    let mut others = group.swept.clone();
    others.retain(|swept| swept.key != key.key);
    number::point(&others)
}
