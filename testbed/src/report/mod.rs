//! From a campaign's stored runs to its table, its CSV and JSON, and its page.

mod csv_files;
mod number;
mod summary;
mod table;

use std::path::Path;

use anyhow::Result;

pub use crate::analysis::stats::Estimate;
pub use crate::analysis::{Metric, Metrics};
pub use summary::{Comparison, Group, Means, RunSummary, Summary};

use crate::results::write_atomically;

/// Writes the report of the runs stored in `dir`, in place of any earlier one.
pub fn write(dir: &Path) -> Result<Summary> {
    let summary = csv_files::write_flows(dir)?;
    write_atomically(&dir.join("summary.csv"), |out| {
        csv_files::write_summary(&summary, out)
    })?;
    write_atomically(&dir.join("summary.json"), |out| {
        serde_json::to_writer_pretty(&mut *out, &summary)?;
        Ok(writeln!(out)?)
    })?;
    Ok(summary)
}
