//! Means against each swept value, or as bars where nothing is swept.

use anyhow::Result;

use super::{palette, spread, Bounds, Palette, Plot};
use crate::report::chart::{Chart, Point, Series, Style, XAxis};
use crate::report::number::{self, with_unit};
use crate::report::summary::gather;
use crate::report::{Group, Means, Metric, Summary};
use crate::results::{Store, Swept};

/// For each swept key, so many combinations of the other keys are drawn.
const MAX_SLICES: usize = 6;

const PLOTTED: [Metric; 9] = [
    Metric::Goodput,
    Metric::Completion,
    Metric::Retransmit,
    Metric::MeanRtt,
    Metric::Jain,
    Metric::Variation,
    Metric::Adapt,
    Metric::MeanWindow,
    Metric::DecreaseMeasured,
];

/// The groups that differ only in the algorithm and in one swept key, each at its x.
struct Slice<'a> {
    /// What sets the slice apart in a file's name.
    name: String,
    /// The values of the other keys.
    fixed: String,
    key: Option<&'a Swept>,
    axis: XAxis,
    groups: Vec<(f64, &'a Group)>,
}

/// The charts, and whether any slice was passed over.
pub fn plots(summary: &Summary, store: &Store, palette: &Palette) -> Result<(Vec<Plot>, bool)> {
    let groups: Vec<&Group> = summary
        .groups
        .iter()
        .filter(|g| !g.runs.is_empty())
        .collect();
    let (mut slices, mut thinned) = (Vec::new(), false);
    for key in summary.groups[0].swept.iter().map(|swept| &swept.key) {
        let mut all = gather(groups.iter().copied(), |group| others(group, key));
        all.retain(|groups| groups.iter().any(|group| group.swept != groups[0].swept));
        thinned |= all.len() > MAX_SLICES;
        let numbered = spread(all.iter().enumerate().collect(), MAX_SLICES).into_iter();
        slices.extend(numbered.filter_map(|(nth, groups)| Slice::along(key, groups, nth)));
    }
    if slices.is_empty() && !groups.is_empty() {
        slices.push(Slice::of_algorithms(&groups));
    }

    let mut plots = Vec::new();
    for metric in PLOTTED {
        for slice in &slices {
            let mut chart = slice.chart(metric, palette);
            if metric == Metric::Goodput {
                chart.series.extend(slice.bounds(store)?);
            }
            if chart.has_data() {
                let name = format!("{}{}", metric.column(), slice.name);
                plots.push(Plot { name, chart });
            }
        }
    }
    Ok((plots, thinned))
}

impl<'a> Slice<'a> {
    fn along(key: &str, groups: &[&'a Group], nth: usize) -> Option<Self> {
        let value = |group: &'a Group| group.swept.iter().find(|swept| swept.key == key);
        let values: Vec<&Swept> = groups.iter().map(|&g| value(g)).collect::<Option<_>>()?;
        let numbers: Option<Vec<f64>> = values.iter().map(|swept| swept.number()).collect();
        let (axis, xs) = match numbers {
            Some(numbers) => (XAxis::Values, numbers),
            None => by_name(values.iter().map(|swept| swept.text())),
        };
        let mut placed: Vec<_> = xs.into_iter().zip(groups.iter().copied()).collect();
        placed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let suffix = if nth > 0 {
            format!("-{}", nth + 1)
        } else {
            String::new()
        };
        Some(Self {
            name: format!("-by-{}{suffix}", values[0].column()),
            fixed: others(groups[0], key),
            key: Some(values[0]),
            axis,
            groups: placed,
        })
    }

    fn of_algorithms(groups: &[&'a Group]) -> Self {
        let (axis, xs) = by_name(groups.iter().map(|group| group.algorithm.clone()));
        Self {
            name: String::new(),
            fixed: number::point(&groups[0].swept),
            key: None,
            axis,
            groups: xs.into_iter().zip(groups.iter().copied()).collect(),
        }
    }

    fn chart(&self, metric: Metric, palette: &Palette) -> Chart {
        let algorithms = gather(self.groups.iter().copied(), |(_, g)| g.algorithm.clone());
        let mut series = self.measured(metric, palette);
        for groups in &algorithms {
            series.extend(self.expected(metric, groups, palette));
        }
        let runs = self.groups.iter().map(|(_, group)| group.runs.len()).max();
        let method = match runs {
            Some(runs @ 2..) => format!("Means of {runs} runs, with 95 % confidence intervals."),
            _ => "One run each.".into(),
        };
        let against = self.key.map(|key| format!(" against {}", key.key));
        Chart {
            title: format!("{}{}", metric.title(), against.unwrap_or_default()),
            subtitle: format!("{}. {method}", self.fixed)
                .trim_start_matches(". ")
                .into(),
            x_label: self
                .key
                .map(|key| with_unit(&key.key, key.unit()))
                .unwrap_or_default(),
            x_axis: self.axis.clone(),
            y_label: with_unit(metric.title(), metric.unit()),
            series,
            warm_up: None,
        }
    }

    /// A series for each algorithm. One that shares its runs with others gets a series for each
    /// of them, except for fairness, which is about all together.
    fn measured(&self, metric: Metric, palette: &Palette) -> Vec<Series> {
        let mut parts: Vec<(String, &str, Point)> = Vec::new();
        for &(x, group) in &self.groups {
            if group.by_algorithm.is_empty() || metric == Metric::Jain {
                let name = &group.algorithm;
                parts.extend(point(x, &group.means, metric).map(|p| (name.clone(), &**name, p)));
                continue;
            }
            for (name, means) in &group.by_algorithm {
                let several = self
                    .groups
                    .iter()
                    .any(|(_, g)| g.algorithm != group.algorithm);
                let label = match several && self.key.is_some() && *name != group.algorithm {
                    true => format!("{name} with {}", group.algorithm),
                    false => name.clone(),
                };
                parts.extend(point(x, means, metric).map(|point| (label, &**name, point)));
            }
        }
        let style = match self.axis {
            XAxis::Names(_) => Style::Bars,
            XAxis::Time | XAxis::Values => Style::Measured,
        };
        let parts = gather(parts, |part| part.0.clone());
        let algorithms = gather(&parts, |part| part[0].1.to_owned()).len();
        let series = parts.iter().enumerate().map(|(position, part)| {
            let colour = match algorithms == parts.len() {
                true => palette.colour(part[0].1),
                false => palette::nth(position),
            };
            Series::new(&part[0].0, colour, style, part.iter().map(|part| part.2))
        });
        series.collect()
    }

    /// What theory says of one algorithm: its model of goodput, or the decrease that it intended.
    fn expected(
        &self,
        metric: Metric,
        groups: &[(f64, &Group)],
        palette: &Palette,
    ) -> Option<Series> {
        let name = &groups[0].1.algorithm;
        let means = |metric| {
            groups
                .iter()
                .filter_map(move |(x, g)| Some((*x, g.means.get(metric)?.mean)))
        };
        let (theory, label) = match metric {
            Metric::Goodput => {
                let model = groups.iter().find_map(|(_, group)| group.model)?;
                let worst = means(Metric::ModelError)
                    .map(|e| e.1.abs())
                    .reduce(f64::max)?;
                let label = format!(
                    "{model} model of {name}, off by at most {:.0} %",
                    worst.ceil()
                );
                (Metric::Model, label)
            }
            Metric::DecreaseMeasured if groups[0].1.by_algorithm.is_empty() => {
                (Metric::DecreaseIntended, format!("intended by {name}"))
            }
            _ => return None,
        };
        let Some(half_width) = self.half_width() else {
            return Some(Series::new(
                label,
                palette.colour(name),
                Style::Dotted,
                means(theory),
            ));
        };
        let level = means(theory).flat_map(|(x, y)| [(x - half_width, y), (x + half_width, y)]);
        Some(Series::new(
            label,
            palette.colour(name),
            Style::Dotted,
            level,
        ))
    }

    /// Over bars, a level is drawn as wide as their place on the axis.
    fn half_width(&self) -> Option<f64> {
        matches!(self.axis, XAxis::Names(_)).then_some(0.5)
    }

    fn bounds(&self, store: &Store) -> Result<Vec<Series>> {
        let mut at = Vec::new();
        for same_x in self.groups.chunk_by(|a, b| a.0 == b.0) {
            let (x, group) = same_x[0];
            let run = store.load(group.runs[0])?;
            let bounds = Bounds {
                limit: group.means.get(Metric::Limit).map(|limit| limit.mean),
                ..Bounds::of(&run, &run.line)
            };
            match self.half_width() {
                Some(half) => at.extend([(x - half, bounds), (x + half, bounds)]),
                None => at.push((x, bounds)),
            }
        }
        Ok(Bounds::series(&at))
    }
}

fn point(x: f64, means: &Means, metric: Metric) -> Option<Point> {
    let estimate = means.get(metric)?;
    Some(Point {
        x,
        y: estimate.mean,
        error: estimate.ci95.unwrap_or(0.0),
    })
}

/// The values of all keys but `key`.
fn others(group: &Group, key: &str) -> String {
    let others: Vec<Swept> = group
        .swept
        .iter()
        .filter(|s| s.key != key)
        .cloned()
        .collect();
    number::point(&others)
}

/// An axis of the distinct `names`, and each name's place on it.
fn by_name(names: impl Iterator<Item = String>) -> (XAxis, Vec<f64>) {
    let mut distinct: Vec<String> = Vec::new();
    let mut place = |name: String| {
        let known = distinct.iter().position(|known| *known == name);
        known.unwrap_or_else(|| {
            distinct.push(name);
            distinct.len() - 1
        }) as f64
    };
    let places = names.map(&mut place).collect();
    (XAxis::Names(distinct), places)
}
