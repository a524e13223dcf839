//! Which charts a campaign gets.

mod bars;
mod means;
mod over_time;
mod palette;
mod sweeps;

use anyhow::Result;
use maud::Markup;

use super::chart::{LineChart, Point, Series, Style};
use super::{Metric, Summary};
use crate::analysis::MEGA;
use crate::results::{Meter, Run, Store, StoredLine};
pub use over_time::TimePlots;
use palette::Palette;

/// A chart, and the name of its file without `.svg`.
pub struct Plot {
    pub name: String,
    pub svg: Markup,
}

impl Plot {
    /// None if there is nothing to show.
    fn of_lines(name: String, chart: &LineChart) -> Option<Self> {
        chart.has_data().then(|| Self {
            name,
            svg: chart.svg(),
        })
    }
}

pub struct Plots {
    pub means: Vec<(Metric, Vec<Plot>)>,
    pub over_time: Vec<TimePlots>,
    /// Some points of the sweep were passed over, to bound the page's size.
    pub thinned: bool,
}

impl Plots {
    pub fn of(summary: &Summary, store: &Store) -> Result<Self> {
        let palette = Palette::of(summary);
        let (means, some_means) = means::plots(summary, store, &palette)?;
        let (over_time, some_times) = over_time::plots(summary, store, &palette)?;
        Ok(Self {
            means,
            over_time,
            thinned: some_means || some_times,
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Plot> {
        let over_time = self.over_time.iter().flat_map(|point| {
            let details = point.runs.iter().flat_map(|(_, plots)| plots);
            point.overview.iter().chain(details)
        });
        self.means
            .iter()
            .flat_map(|(_, plots)| plots)
            .chain(over_time)
    }
}

/// The rates drawn into a goodput chart, each as the goodput that it allows.
#[derive(Clone, Copy)]
struct Bounds {
    limit: Option<f64>,
    cir: Option<f64>,
    ceiling: Option<f64>,
}

impl Bounds {
    /// The contract is the one that the module was told, or else the policer's.
    fn of(run: &Run, line: &StoredLine) -> Self {
        let told = run.contract.map(|c| (c.cir_bps, c.ceiling_bps, c.overhead));
        let policed = line.policer.map(|p| (p.cir_bps, p.ceiling_bps, p.overhead));
        let contract = told.or(policed);
        let mbit = |bps, overhead| Meter { bps, overhead }.goodput_bps(run.mss(), line.mtu) / MEGA;
        Self {
            limit: line.limit_bps(run.mss()).map(|bps| bps / MEGA),
            cir: contract.map(|(cir, _, overhead)| mbit(cir, overhead)),
            ceiling: contract.map(|(_, ceiling, overhead)| mbit(ceiling, overhead)),
        }
    }

    /// A line for each rate; rates that would lie on each other share one.
    fn series(at: &[(f64, Bounds)]) -> Vec<Series> {
        let rate = |label, colour, pick: fn(&Bounds) -> Option<f64>| {
            let points = at
                .iter()
                .filter_map(|(x, bounds)| Some((*x, pick(bounds)?)));
            Series::new(label, colour, Style::Bound, points)
        };
        let close = |(a, b): (&Point, &Point)| (a.y - b.y).abs() <= 0.015 * a.y;
        let mut drawn: Vec<Series> = Vec::new();
        for next in [
            rate("line's limit", palette::BLACK, |bounds| bounds.limit),
            rate("CIR", palette::FLOOR, |bounds| bounds.cir),
            rate("ceiling", palette::CEILING, |bounds| bounds.ceiling),
        ] {
            let same = |series: &&mut Series| {
                series.points.len() == next.points.len()
                    && series.points.iter().zip(&next.points).all(close)
            };
            match drawn.iter_mut().find(same) {
                Some(series) if series.label.contains("CIR") => {}
                Some(series) => series.label += &format!(" and {}", next.label),
                None => drawn.push(next),
            }
        }
        drawn
    }
}

/// At most `most` of `items`, evenly spread, with the first and the last among them.
fn spread<T>(items: Vec<T>, most: usize) -> Vec<T> {
    let count = items.len();
    if count <= most {
        return items;
    }
    let chosen: Vec<usize> = (0..most)
        .map(|i| i * (count - 1) / (most - 1).max(1))
        .collect();
    let items = items.into_iter().enumerate();
    let keep = |(position, item)| chosen.contains(&position).then_some(item);
    items.filter_map(keep).collect()
}

fn sentences(parts: &[&str]) -> String {
    let said: Vec<&str> = parts
        .iter()
        .copied()
        .filter(|part| !part.is_empty())
        .collect();
    said.join(". ") + "."
}
