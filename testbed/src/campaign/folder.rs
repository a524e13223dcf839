//! A results folder holds one campaign, and is never overwritten by another.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use rustix::fs::{flock, FlockOperation};
use serde::{Deserialize, Serialize};

use super::{Executor, Shard};
use crate::results::{write_atomically, Clock, Store, FORMAT};
use crate::scenario::Scenario;

const IDENTITY: &str = "campaign.json";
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

/// What must be the same for two sets of runs to be one campaign.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub format: u32,
    pub runs: u32,
    /// A hash of every plan, so a comment or a spelling in the scenario changes nothing.
    pub plans: String,
    pub module_build: String,
    pub testbed_version: String,
    pub clock: Clock,
    pub scenario: String,
}

/// A claim on a folder, which lasts until it is dropped.
pub struct Folder {
    _lock: File,
}

impl Identity {
    pub fn new(scenario: &Scenario, executor: &dyn Executor) -> Self {
        let mut hash = sha1_smol::Sha1::new();
        for plan in scenario.plans() {
            hash.update(&serde_json::to_vec(&plan).unwrap_or_default());
        }
        Self {
            format: FORMAT,
            runs: scenario.runs(),
            plans: hash.digest().to_string(),
            module_build: executor.module_build(),
            testbed_version: env!("CARGO_PKG_VERSION").into(),
            clock: executor.clock(),
            scenario: scenario.text.clone(),
        }
    }

    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(IDENTITY);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let identity = serde_json::from_slice(&bytes);
        identity.with_context(|| format!("{} is damaged, or of another version", path.display()))
    }

    fn difference(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (
                self.format != other.format || self.testbed_version != other.testbed_version,
                "another version of the testbed",
            ),
            (self.plans != other.plans, "another scenario or seed"),
            (self.clock != other.clock, "another kind of kernel"),
            (
                self.module_build != other.module_build,
                "another build of the module",
            ),
        ];
        differences.into_iter().find(|it| it.0).map(|it| it.1)
    }
}

impl Folder {
    /// Shards can share a folder. A whole campaign, and a replacement, need it to themselves.
    pub fn claim(folder: &Path, identity: &Identity, shard: Shard, replace: bool) -> Result<Self> {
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
        let cure = "choose another --out, or add --replace to delete them";
        if replace {
            OURS.iter()
                .try_for_each(|entry| remove(&folder.join(entry)))?;
        }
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
        let write = |out: &mut dyn std::io::Write| Ok(serde_json::to_writer_pretty(out, identity)?);
        write_atomically(&folder.join(IDENTITY), write)?;
        Ok(Self { _lock: lock })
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
    let _folder = Folder::claim(out, identity, Shard::WHOLE, false)?;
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
    Ok((0..identity.runs)
        .filter(|index| !merged.contains(*index))
        .count() as u32)
}
