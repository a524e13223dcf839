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

use std::path::Path;
use std::{fs, io};

use anyhow::{ensure, Context, Result};

pub use crate::analysis::stats::Estimate;
pub use crate::analysis::{Metric, Metrics};
pub use summary::{Comparison, Group, Means, RunSummary, Summary};
pub use table::Table;

use crate::results::{open, write_atomically, Store};
use plots::Plots;

/// A larger `report.html` is not read for the names of its plots.
const MAX_PAGE_BYTES: u64 = 200_000_000;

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
    write_plots(dir, &plots)?;
    write_atomically(&dir.join("report.html"), |out| {
        Ok(out.write_all(page::page(&summary, &plots).0.as_bytes())?)
    })?;
    Ok(summary)
}

fn write_plots(dir: &Path, plots: &Plots) -> Result<()> {
    let folder = dir.join("plots");
    // An earlier report, of fewer runs, can have had other plots. Its page tells them from a user's.
    let earlier = open(&dir.join("report.html"), MAX_PAGE_BYTES).ok();
    let earlier = earlier.and_then(|page| io::read_to_string(page).ok());
    for name in earlier.iter().flat_map(|page| page::plot_files(page)) {
        // It may be gone already, and any other trouble shows in the writing.
        let _ = fs::remove_file(folder.join(name));
    }
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    plots.iter().try_for_each(|plot| {
        let path = folder.join(format!("{}.svg", plot.name));
        fs::write(&path, &plot.svg.0).with_context(|| format!("cannot write {}", path.display()))
    })
}
