//! Tables of means, for the terminal and the page.

use super::number;
use super::{Group, Means, Metric, Summary};
use crate::text::printable;

/// What the terminal shows, as far as it applies to the campaign.
pub const HEADLINE: &[Metric] = &[
    Metric::Goodput,
    Metric::LimitShare,
    Metric::Retransmit,
    Metric::Jain,
    Metric::JainHosts,
    Metric::FairShare,
    Metric::MeanRtt,
    Metric::Shaper,
    Metric::ResponseMedian,
    Metric::ResponseP99,
    Metric::UdpLoss,
    Metric::UdpQueueing,
    Metric::Completion,
    Metric::Unfinished,
    Metric::ProxyGain,
    Metric::Adapt,
    Metric::Model,
    Metric::ModelError,
];

/// The terminal lists this many invalid runs, and counts the rest.
const MAX_LISTED: usize = 10;

pub struct Table {
    /// A title and a unit for each column.
    pub header: Vec<(String, String)>,
    /// So many columns on the left hold names, and the rest figures.
    pub names: usize,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A row for each group, and under it a row for each of its parts.
    /// Metrics that no group has are left out.
    pub fn of_means(summary: &Summary, metrics: &[Metric]) -> Self {
        let applies = |&metric: &Metric| {
            let all = (summary.groups.iter())
                .flat_map(|g| [&g.means].into_iter().chain(g.parts().map(|it| it.1)));
            let mut means = all.filter_map(|means| means.get(metric));
            means.any(|estimate| metric != Metric::Unfinished || estimate.mean > 0.0)
        };
        let metrics: Vec<Metric> = metrics.iter().copied().filter(applies).collect();
        let keys = &summary.groups[0].swept;
        let mut header: Vec<_> = keys
            .iter()
            .map(|s| (s.key.clone(), String::new()))
            .collect();
        header.extend(["Algorithm", "Runs"].map(|title| (title.into(), String::new())));
        header.extend(metrics.iter().map(|m| (m.title().into(), m.unit().into())));

        let figures = |means: &Means| -> Vec<String> {
            let figure = |&m| means.get(m).map_or("-".into(), |e| number::estimate(m, e));
            metrics.iter().map(figure).collect()
        };
        let mut rows = Vec::new();
        for group in &summary.groups {
            let value = |position: usize| group.swept.get(position).map(|swept| swept.text());
            let mut row: Vec<_> = (0..keys.len())
                .map(|i| value(i).unwrap_or_default())
                .collect();
            row.extend([group.algorithm.clone(), count(group)]);
            rows.push([row, figures(&group.means)].concat());
            for (label, means) in group.parts() {
                let mut row = vec![String::new(); keys.len()];
                row.extend([format!("  {label}"), String::new()]);
                rows.push([row, figures(means)].concat());
            }
        }
        Self {
            header,
            names: keys.len() + 1,
            rows,
        }
    }

    /// Aligned in columns, for a terminal.
    pub fn text(&self) -> String {
        let (titles, units): (Vec<_>, Vec<_>) = self.header.iter().cloned().unzip();
        let lines = || [&titles, &units].into_iter().chain(&self.rows);
        let width = |column: usize| lines().map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> = (0..titles.len()).filter_map(width).collect();
        let mut text = String::new();
        for row in lines() {
            let cells = row.iter().zip(&widths).enumerate();
            let line: String = cells
                .map(|(column, (cell, &width))| match column < self.names {
                    true => format!("{cell:<width$}  "),
                    false => format!("{cell:>width$}  "),
                })
                .collect();
            text += printable(&line).trim_end();
            text.push('\n');
        }
        text
    }
}

/// `3`, or `2 of 3` if a run was invalid.
fn count(group: &Group) -> String {
    match (group.runs.len(), group.invalid_runs.len()) {
        (valid, 0) => valid.to_string(),
        (valid, invalid) => format!("{valid} of {}", valid + invalid),
    }
}

impl Summary {
    /// The headline figures, and whatever was wrong with the runs.
    pub fn table(&self) -> String {
        let mut notes = self.warnings.clone();
        if self.groups.iter().any(|group| group.runs.len() > 1) {
            notes.push("± is the 95 % confidence interval of the mean.".into());
        }
        let mut invalid = self.invalid_runs();
        notes.extend(invalid.by_ref().take(MAX_LISTED));
        match invalid.count() {
            0 => {}
            more => notes.push(format!("{more} more runs are invalid: see summary.csv.")),
        }
        let table = Table::of_means(self, HEADLINE).text();
        (notes.iter()).fold(table, |text, note| text + &printable(note) + "\n")
    }

    /// A sentence on each run that stays out of the means.
    pub fn invalid_runs(&self) -> impl Iterator<Item = String> + '_ {
        self.runs.iter().filter_map(|run| {
            let reason = run.invalid.as_ref()?;
            let what = format!("{}, {}", run.algorithm, number::point(&run.swept));
            let what = what.trim_end_matches(", ");
            Some(format!("Run {} ({what}) is invalid: {reason}", run.index))
        })
    }
}
