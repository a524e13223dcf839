//! `summary.csv`, with a row for each run, and `flows.csv`, with a row for each flow.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use anyhow::Result;

use super::number::plain;
use super::{Metric, Metrics, Summary};
use crate::results::{write_atomically, Flow, Store};
use crate::text::printable;

const RESPONSE: [Metric; 2] = [Metric::ResponseMedian, Metric::ResponseP99];

pub fn write_summary(summary: &Summary, out: &mut dyn Write) -> Result<()> {
    let runs = &summary.runs;
    let mut of_a_run = Metric::ALL.to_vec();
    of_a_run.retain(|&metric| metric != Metric::FairShare && !metric.is_optional());
    let mut optional_metrics = Metric::ALL.to_vec();
    optional_metrics
        .retain(|&it| it.is_optional() && runs.iter().any(|run| run.metrics.get(it).is_some()));
    let hosts = runs.iter().map(|run| run.by_host.len()).max().unwrap_or(0);
    let swept: BTreeSet<String> = (runs.iter().flat_map(|run| &run.swept))
        .map(|swept| swept.column())
        .collect();
    let mixed: BTreeSet<&String> = runs.iter().flat_map(|r| r.by_algorithm.keys()).collect();

    let mut header = names(&[
        "run",
        "algorithm",
        "repetition",
        "rtt_ms",
        "cir_mbit",
        "eir_mbit",
    ]);
    header.extend(of_a_run.iter().map(|metric| metric.column().to_owned()));
    header.extend(names(&[
        "model",
        "valid",
        "invalid_reason",
        "format",
        "scenario",
    ]));
    header.extend(names(&["seed", "kernel", "module_revision"]));
    header.extend(swept.iter().map(|column| format!("swept_{column}")));
    header.extend(
        mixed
            .iter()
            .map(|name| text(&format!("goodput_mbit_{name}"))),
    );
    header.extend(optional_metrics.iter().map(|it| it.column().to_owned()));
    header.extend((1..=hosts).map(|number| format!("goodput_mbit_host{number}")));
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(header)?;

    let provenance = &summary.provenance;
    for run in runs {
        let mut row = vec![
            run.index.to_string(),
            text(&run.algorithm),
            run.repetition.to_string(),
            plain(run.rtt_ms),
            optional(run.cir_mbit),
            optional(run.eir_mbit),
        ];
        row.extend(cells(&run.metrics, &of_a_run));
        row.extend([
            run.model.map(|model| model.to_string()).unwrap_or_default(),
            run.invalid.is_none().to_string(),
            text(run.invalid.as_deref().unwrap_or_default()),
            summary.format.to_string(),
            text(&provenance.scenario_name),
            provenance.seed.to_string(),
            text(&provenance.kernel),
            text(&provenance.module_revision),
        ]);
        row.extend(swept.iter().map(|column| {
            let value = run.swept.iter().find(|swept| swept.column() == *column);
            value.map(|swept| text(&swept.bare())).unwrap_or_default()
        }));
        row.extend(mixed.iter().map(|&name| {
            optional(
                run.by_algorithm
                    .get(name)
                    .and_then(|m| m.get(Metric::Goodput)),
            )
        }));
        row.extend(cells(&run.metrics, &optional_metrics));
        let of_host = |host: usize| run.by_host.get(host)?.get(Metric::Goodput);
        row.extend((0..hosts).map(of_host).map(optional));
        writer.write_record(row)?;
    }
    Ok(writer.flush()?)
}

/// Writes the flows as their runs are read, since the summary doesn't keep them.
pub fn write_flows(dir: &Path) -> Result<Summary> {
    use Metric::{Flows, Jain, Model, ModelError, ProxyGain};
    let of_a_flow = |it: &Metric| !matches!(it, Flows | Jain | ProxyGain | Model | ModelError);
    let mut metrics: Vec<Metric> = Metric::ALL.iter().copied().filter(of_a_flow).collect();
    metrics.retain(|metric| !metric.is_optional());
    let site = has_site_columns(&Store::new(dir))?;
    write_atomically(&dir.join("flows.csv"), |out| {
        let mut writer = csv::Writer::from_writer(out);
        let header = ["run", "flow", "algorithm", "rtt_ms", "start_s", "stop_s"].into_iter();
        let more = ["host", "name", RESPONSE[0].column(), RESPONSE[1].column()];
        let header = header.chain(metrics.iter().map(|metric| metric.column()));
        writer.write_record(header.chain(more.into_iter().filter(|_| site)))?;
        let summary = Summary::load_visiting(dir, |run, measurement| {
            for (index, (flow, measured)) in run.flows.iter().zip(&measurement.flows).enumerate() {
                let row = [
                    run.index.to_string(),
                    index.to_string(),
                    text(&flow.algorithm),
                    plain(flow.base_rtt_s * 1e3),
                    plain(flow.active.from_s),
                    plain(flow.active.to_s),
                ];
                let name = text(flow.name.as_deref().unwrap_or_default());
                let more = [flow.sender.saturating_add(1).to_string(), name].into_iter();
                let more = more.chain(cells(measured, &RESPONSE)).filter(|_| site);
                let row = row.into_iter().chain(cells(measured, &metrics));
                writer.write_record(row.chain(more))?;
            }
            Ok(())
        })?;
        writer.flush()?;
        Ok(summary)
    })
}

/// Whether any flow has a host beside the first, a name or requests.
fn has_site_columns(store: &Store) -> Result<bool> {
    let tells = |it: &Flow| it.sender > 0 || it.name.is_some() || it.response_times_s.is_some();
    for index in store.indices()? {
        if store.load(index)?.flows.iter().any(tells) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

fn cells<'a>(values: &'a Metrics, metrics: &'a [Metric]) -> impl Iterator<Item = String> + 'a {
    metrics.iter().map(|&metric| optional(values.get(metric)))
}

fn optional(value: Option<f64>) -> String {
    value.map(plain).unwrap_or_default()
}

/// A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
/// Where the comma is the decimal sign, a cell starts after each semicolon too.
fn text(text: &str) -> String {
    let inert = |cell: &str| {
        let start = cell.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        match start.starts_with(['=', '+', '-', '@']) {
            true => format!("'{cell}"),
            false => cell.to_owned(),
        }
    };
    Vec::from_iter(printable(text).split(';').map(inert)).join(";")
}
