//! A results folder holds one campaign, and is never overwritten by another.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{bail, Context, Result};
use rustix::fs::{flock, FlockOperation};

use super::identity::{Identity, IDENTITY};
use super::Shard;
use crate::results::{write_atomically, Store};

/// What a campaign and its report write.
const OURS: [&str; 7] = [
    "runs",
    "plots",
    "report.html",
    "summary.csv",
    "summary.json",
    "flows.csv",
    IDENTITY,
];

/// A claim on a folder, which lasts until it is dropped.
pub struct Folder<'a> {
    path: &'a Path,
    _lock: File,
}

impl<'a> Folder<'a> {
    /// Shards can share a folder. A whole campaign, and a replacement, need it to themselves.
    pub fn lock(folder: &'a Path, shard: Shard, replace: bool) -> Result<Self> {
        let name = folder.display();
        fs::create_dir_all(folder).with_context(|| format!("cannot create the folder {name}"))?;
        let lock = File::open(folder)?;
        let operation = match shard == Shard::WHOLE || replace {
            true => FlockOperation::NonBlockingLockExclusive,
            false => FlockOperation::NonBlockingLockShared,
        };
        // A network file system may have no locks. Then the store still refuses to overwrite.
        if flock(&lock, operation) == Err(rustix::io::Errno::WOULDBLOCK) {
            bail!("another campaign is running in {name}: wait for it, or choose another --out");
        }
        let folder = Self {
            path: folder,
            _lock: lock,
        };
        if replace {
            folder.clear()?;
        }
        Ok(folder)
    }

    pub fn clear(&self) -> Result<()> {
        OURS.iter()
            .try_for_each(|entry| remove(&self.path.join(entry)))
    }

    /// Refuses a folder with the results of another campaign.
    pub fn check(&self, identity: &Identity) -> Result<()> {
        let (folder, name) = (self.path, self.path.display());
        let cure = "choose another --out, or add --replace to delete them";
        match Identity::read(folder)?.map(|old| identity.difference(&old)) {
            Some(Some(cause)) if !Store::new(folder).indices()?.is_empty() => {
                bail!("{name} holds results of {cause}: {cure}")
            }
            Some(_) => {}
            None => {
                let taken = OURS
                    .iter()
                    .find(|entry| **entry != IDENTITY && folder.join(entry).exists());
                if let Some(entry) = taken {
                    bail!("{name} holds results that are not of this campaign ({entry}): {cure}");
                }
            }
        }
        Ok(())
    }

    pub fn mark(&self, identity: &Identity) -> Result<()> {
        let write = |out: &mut dyn std::io::Write| Ok(serde_json::to_writer_pretty(out, identity)?);
        write_atomically(&self.path.join(IDENTITY), write)
    }
}

fn remove(path: &Path) -> Result<()> {
    let outcome = if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    };
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome.with_context(|| format!("cannot delete {}", path.display())),
    }
}
