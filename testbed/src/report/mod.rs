//! From a campaign's stored runs to its table, its CSV and JSON, and its page.

mod chart;
mod csv_files;
mod number;
mod page;
mod plots;
mod summary;
mod table;

#[cfg(test)]
mod tests;

use std::fs;
use std::path::Path;

use anyhow::{ensure, Context, Result};

pub use crate::analysis::stats::Estimate;
pub use crate::analysis::{Metric, Metrics};
pub use summary::{Comparison, Group, Means, RunSummary, Summary};
pub use table::Table;

use crate::results::{write_atomically, Store};
use plots::Plots;

/// Writes the report of the runs stored in `dir`, in place of any earlier one.
pub fn write(dir: &Path) -> Result<Summary> {
    let store = Store::new(dir);
    ensure!(!store.indices()?.is_empty(), summary::no_runs(dir));
    let summary = csv_files::write_flows(dir)?;
    write_atomically(&dir.join("summary.csv"), |out| {
        csv_files::write_summary(&summary, out)
    })?;
    write_atomically(&dir.join("summary.json"), |out| {
        serde_json::to_writer_pretty(&mut *out, &summary)?;
        Ok(writeln!(out)?)
    })?;
    let plots = Plots::of(&summary, &store)?;
    write_plots(&dir.join("plots"), &plots)?;
    write_atomically(&dir.join("report.html"), |out| {
        Ok(out.write_all(page::page(&summary, &plots).0.as_bytes())?)
    })?;
    Ok(summary)
}

fn write_plots(folder: &Path, plots: &Plots) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    plots.iter().try_for_each(|plot| {
        let path = folder.join(format!("{}.svg", plot.name));
        fs::write(&path, &plot.svg.0).with_context(|| format!("cannot write {}", path.display()))
    })
}
