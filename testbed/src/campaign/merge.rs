//! From the folders of a campaign's shards to one.

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};

use super::{Folder, Identity, Shard};
use crate::results::Store;

/// Gathers the runs of one campaign in `out`, and returns how many it still lacks.
pub fn merge(parts: &[PathBuf], out: &Path) -> Result<u32> {
    let read = |part: &PathBuf| {
        let identity = Identity::read(part)?;
        identity.with_context(|| {
            format!(
                "{} holds no campaign: name an --out of `run`",
                part.display()
            )
        })
    };
    let identities = parts.iter().map(read).collect::<Result<Vec<_>>>()?;
    let known = || parts.iter().zip(&identities);
    let (first, identity) = known().next().context("name the folders to merge")?;
    for (part, other) in known() {
        if let Some(cause) = identity.difference(other) {
            bail!(
                "{} holds results of {cause} than {}",
                part.display(),
                first.display()
            );
        }
    }
    if let Some(old) = Identity::read(out)? {
        let same = identity.difference(&old).is_none();
        ensure!(
            same,
            "{} holds another campaign: choose another --out",
            out.display()
        );
    }
    let folder = Folder::lock(out, Shard::WHOLE, false)?;
    folder.check(identity)?;
    folder.mark(identity)?;
    let merged = Store::new(out);
    for store in parts.iter().map(|part| Store::new(part)) {
        for index in store
            .indices()?
            .into_iter()
            .filter(|index| !merged.contains(*index))
        {
            merged.save(&store.load(index)?, &store.load_trace(index)?)?;
        }
    }
    Ok(identity.runs.saturating_sub(merged.indices()?.len() as u32))
}
