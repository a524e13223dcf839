//! `report.html`: one file, with no script and nothing to fetch.

use std::collections::BTreeSet;

use maud::{html, Markup, PreEscaped, DOCTYPE};

use super::number;
use super::plots::{Plot, Plots, TimePlots};
use super::table::{Table, HEADLINE};
use super::{Metric, Summary};
use crate::text::printable;

/// The page shows so many rows of a table or a list; the CSV and JSON have all.
const MAX_ROWS: usize = 1000;
/// More plots than this above the table would push it out of sight.
const LEADING_PLOTS: usize = 6;
/// A difference is marked as significant below this p-value.
const SIGNIFICANT: f64 = 0.05;

const LINE_TEST: &[Metric] = &[
    Metric::Limit,
    Metric::TransferTimeRatio,
    Metric::Efficiency,
    Metric::BufferDelay,
];
const TRACE_ANALYSIS: &[Metric] = &[
    Metric::MeanWindow,
    Metric::Slope,
    Metric::DecreaseMeasured,
    Metric::DecreaseIntended,
    Metric::LossEvents,
    Metric::Timeouts,
    Metric::Variation,
];

pub fn page(summary: &Summary, plots: &Plots) -> Markup {
    let provenance = &summary.provenance;
    let name = printable(&provenance.scenario_name);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (name) " · ESTP testbed" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { (name) }
                p.lead { (provenance.description) }
                nav {
                    a href="#results" { "Results" }
                    a href="#time" { "Over time" }
                    a href="#details" { "Details" }
                    a href="#scenario" { "Scenario" }
                }
                (warnings(summary))
                (results(summary, plots))
                h2 #time { "Over time" }
                @for (position, point) in plots.over_time.iter().enumerate() {
                    (over_time(point, position == 0))
                }
                (details(summary))
                (scenario(summary))
            }
        }
    }
}

fn warnings(summary: &Summary) -> Markup {
    let invalid = summary.invalid_runs().count();
    html! {
        @for warning in &summary.warnings { p.warning { (warning) } }
        @if invalid > 0 {
            details.warning open[invalid <= 5] {
                summary { (invalid) " of " (summary.runs.len()) " runs stay out of the means" }
                ul { @for reason in summary.invalid_runs().take(MAX_ROWS) { li { (reason) } } }
            }
        }
    }
}

fn results(summary: &Summary, plots: &Plots) -> Markup {
    // Goodput comes first. Of the other metrics, each is folded away unless its charts are few.
    let (first, rest) = plots.means.split_at(plots.means.len().min(1));
    let goodputs = first.first().map_or(&[][..], |(_, plots)| plots);
    let (leading, others) = goodputs.split_at(goodputs.len().min(LEADING_PLOTS));
    html! {
        h2 #results { "Results" }
        (figures(leading))
        @if !others.is_empty() {
            details.point { summary { (others.len()) " more plots of goodput" } (figures(others)) }
        }
        (table(&Table::of_means(summary, HEADLINE)))
        p.note {
            "Goodput counts each payload byte once, and the limit is the most that the line can "
            "carry. Plots draw the contract's rates as the goodput that they allow. "
            "± is the 95 % confidence interval of a mean."
            @if plots.thinned { " The sweep is large, so the plots show an even sample of it." }
        }
        @if rest.iter().all(|(_, plots)| plots.len() == 1) {
            (figures(rest.iter().flat_map(|(_, plots)| plots)))
        } @else {
            @for (position, (metric, plots)) in rest.iter().enumerate() {
                details.point open[position == 0] { summary { (metric.title()) } (figures(plots)) }
            }
        }
    }
}

fn over_time(point: &TimePlots, open: bool) -> Markup {
    let content = html! {
        (figures(&point.overview))
        @for (heading, plots) in &point.runs {
            details open[open] { summary { (heading) } (figures(plots)) }
        }
    };
    html! {
        @if point.point.is_empty() { (content) } @else {
            details.point open[open] { summary { (point.point) } (content) }
        }
    }
}

fn details(summary: &Summary) -> Markup {
    html! {
        h2 #details { "Details" }
        h3 { "The line test of RFC 6349" }
        p.note {
            "The transfer time ratio is the actual time over the ideal one. TCP efficiency is the "
            "share of bytes not retransmitted. Buffer delay is the RTT's rise over its base."
        }
        (table(&Table::of_means(summary, LINE_TEST)))
        h3 { "Trace analysis" }
        p.note {
            "A decrease is the factor that a loss leaves of the window. Variation is the standard "
            "deviation of a flow's goodput over its mean: lower is smoother."
        }
        (table(&Table::of_means(summary, TRACE_ANALYSIS)))
        @if !summary.comparisons.is_empty() {
            h3 { "Do the algorithms differ?" }
            p.note {
                "The p-value of Welch's t-test on each pair's runs, with * below " (SIGNIFICANT)
                ". It isn't corrected for the number of tests."
            }
            (table(&significance(summary)))
        }
    }
}

fn significance(summary: &Summary) -> Table {
    let comparisons = &summary.comparisons;
    let metrics: BTreeSet<&Metric> = comparisons.iter().flat_map(|c| c.p_values.keys()).collect();
    let titles = ["Pair", "At"]
        .into_iter()
        .chain(metrics.iter().map(|m| m.title()));
    let rows = comparisons.iter().map(|comparison| {
        let names = [
            comparison.algorithms.join(" and "),
            number::point(&comparison.swept),
        ];
        let p_value = |metric: &&Metric| match comparison.p_values.get(metric) {
            None => "-".into(),
            Some(&p) if p < 0.001 => "* < 0.001".into(),
            Some(&p) if p < SIGNIFICANT => format!("* {p:.3}"),
            Some(&p) => format!("{p:.3}"),
        };
        names
            .into_iter()
            .chain(metrics.iter().map(p_value))
            .collect()
    });
    Table {
        header: titles.map(|title| (title.into(), String::new())).collect(),
        names: 2,
        rows: rows.collect(),
    }
}

fn scenario(summary: &Summary) -> Markup {
    let provenance = &summary.provenance;
    html! {
        h2 #scenario { "Scenario" }
        dl {
            dt { "Runs" } dd { (summary.runs.len()) ", in " (provenance.clock) }
            @if let Some(hosts) = &summary.hosts { dt { "Hosts" } dd { (hosts) } }
            dt { "Seed" } dd { (provenance.seed) }
            dt { "Kernel" } dd { (provenance.kernel) }
            dt { "Module" } dd { (provenance.module_revision) }
            dt { "Testbed" } dd { (provenance.testbed_version) }
        }
        pre { (provenance.scenario) }
    }
}

fn figures<'a>(plots: impl IntoIterator<Item = &'a Plot>) -> Markup {
    html! {
        div.figures {
            @for plot in plots {
                figure { (plot.svg) figcaption { "plots/" (plot.name) ".svg" } }
            }
        }
    }
}

/// The files that the captions of a page name.
pub fn plot_files(page: &str) -> impl Iterator<Item = &str> {
    let captions = page.split("<figcaption>plots/").skip(1);
    let names = captions.filter_map(|rest| Some(rest.split_once('<')?.0));
    names.filter(|name| name.ends_with(".svg") && !name.contains('/'))
}

fn table(table: &Table) -> Markup {
    html! {
        div.scroll { table {
            thead { tr {
                @for (column, (title, unit)) in table.header.iter().enumerate() {
                    th.name[column < table.names] { (title) small { (unit) } }
                }
            } }
            tbody {
                @for row in table.rows.iter().take(MAX_ROWS) {
                    tr {
                        @for (column, cell) in row.iter().enumerate() {
                            td.name[column < table.names] { (printable(cell)) }
                        }
                    }
                }
            }
        } }
        @if table.rows.len() > MAX_ROWS {
            p.note { "These are the first " (MAX_ROWS) " rows. summary.json has all." }
        }
    }
}
