//! A bar for each algorithm, at each point of a sweep that has only names.

use anyhow::Result;

use super::{means, palette, sentences, spread, Bounds, Palette, Plot};
use crate::report::chart::{Bar, BarChart, Block, Mark};
use crate::report::number::{self, with_unit};
use crate::report::{Group, Metric};
use crate::results::Store;

/// So many groups are drawn in a chart.
const MAX_GROUPS: usize = 120;

/// The groups at each point that is drawn, and whether any point was passed over.
pub fn points<'a>(groups: &'a [&'a Group]) -> (Vec<&'a [&'a Group]>, bool) {
    let points: Vec<_> = groups.chunk_by(|a, b| a.swept == b.swept).collect();
    let most = (MAX_GROUPS * points.len() / groups.len().max(1)).max(1);
    let thinned = points.len() > most;
    (spread(points, most), thinned)
}

pub fn plot(
    metric: Metric,
    points: &[&[&Group]],
    store: &Store,
    palette: &Palette,
) -> Result<Option<Plot>> {
    let all = || points.iter().copied().flatten().copied();
    let mut blocks = Vec::new();
    for &groups in points {
        let mut bars = Vec::new();
        for &group in groups {
            let expected = means::expected(group, metric).map(|value| Mark {
                label: means::theory_label(
                    all().filter(|other| other.model == group.model),
                    metric,
                ),
                colour: palette::BLACK,
                value,
            });
            bars.extend(means::parts(group, metric).into_iter().map(|part| Bar {
                label: part.label,
                colour: palette.colour(part.algorithm),
                value: part.estimate.mean,
                error: part.estimate.ci95.unwrap_or(0.0),
                figure: number::estimate(metric, part.estimate),
                expected: expected.clone(),
            }));
        }
        let bounds = match metric {
            Metric::Goodput => marks(means::bounds(groups[0], store)?),
            _ => Vec::new(),
        };
        let heading = number::point(&groups[0].swept);
        blocks.extend((!bars.is_empty()).then_some(Block {
            heading,
            bars,
            bounds,
        }));
    }
    let chart = BarChart {
        title: metric.title().into(),
        subtitle: sentences(&[&means::method(all())]),
        axis_label: with_unit(metric.title(), metric.unit()),
        blocks,
    };
    Ok((!chart.blocks.is_empty()).then(|| Plot {
        name: metric.column().into(),
        svg: chart.svg(),
    }))
}

fn marks(bounds: Bounds) -> Vec<Mark> {
    let marks = Bounds::series(&[(0.0, bounds)])
        .into_iter()
        .filter_map(|series| {
            Some(Mark {
                value: series.points.first()?.y,
                label: series.label,
                colour: series.colour,
            })
        });
    marks.collect()
}
