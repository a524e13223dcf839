//! The `runs` folder of a campaign.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::files::{cannot, open, read_json_bytes, write_atomically};
use super::{Run, Trace, FORMAT};

pub const MAX_RUNS: u32 = 100_000;
/// Of each of a trace's two files: some 15 million rows.
const MAX_TRACE_BYTES: u64 = 1_000_000_000;

const RUN: &str = "json";
const SAMPLES: &str = "samples.csv";
const LOSSES: &str = "losses.csv";

/// The finished runs under `DIR/runs`.
///
/// A run's JSON file is written last, so a run is either there in full or not at all.
#[derive(Clone, Debug)]
pub struct Store {
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Deserialize)]
struct Version {
    format: u32,
}

impl Store {
    /// The store of the campaign in `dir`. Nothing is created until a run is saved.
    pub fn new(dir: &Path) -> Self {
        Self {
            folder: dir.join("runs"),
        }
    }

    pub fn contains(&self, index: u32) -> bool {
        self.path(index, RUN).exists()
    }

    /// The indices of the finished runs, in order.
    pub fn indices(&self) -> Result<Vec<u32>> {
        let entries = match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.with_context(|| cannot("read", &self.folder))?,
        };
        let mut indices = Vec::new();
        for entry in entries {
            let path = entry?.path();
            let number = path
                .file_stem()
                .and_then(|stem| stem.to_str()?.parse().ok());
            if let Some(index) = number.filter(|index| path == self.path(*index, RUN)) {
                ensure!(
                    index < MAX_RUNS,
                    "{} is no run, since a campaign has at most {MAX_RUNS}: move it away",
                    path.display()
                );
                indices.push(index);
            }
        }
        indices.sort_unstable();
        Ok(indices)
    }

    /// Stores a finished run. It refuses to replace one.
    pub fn save(&self, run: &Run, trace: &Trace) -> Result<()> {
        let path = self.path(run.index, RUN);
        ensure!(!path.exists(), "{} exists already", path.display());
        fs::create_dir_all(&self.folder).with_context(|| cannot("create", &self.folder))?;
        write_rows(&self.path(run.index, SAMPLES), &trace.samples)?;
        write_rows(&self.path(run.index, LOSSES), &trace.losses)?;
        let stored = Versioned {
            format: FORMAT,
            content: run,
        };
        write_atomically(&path, |out| Ok(serde_json::to_writer_pretty(out, &stored)?))
    }

    /// Its trace stays until the run is saved again.
    pub fn remove(&self, index: u32) -> Result<()> {
        let path = self.path(index, RUN);
        fs::remove_file(&path).with_context(|| cannot("delete", &path))
    }

    pub fn load(&self, index: u32) -> Result<Run> {
        let path = self.path(index, RUN);
        let bytes = read_json_bytes(&path)?;
        let Version { format } = serde_json::from_slice(&bytes).with_context(|| damaged(&path))?;
        if format != FORMAT {
            bail!(
                "{} has format {format}, and this estp-testbed reads format {FORMAT}: \
                 use the version that wrote it",
                path.display()
            );
        }
        let run: Run = serde_json::from_slice(&bytes).with_context(|| damaged(&path))?;
        ensure!(run.index == index, "{}", damaged(&path));
        Ok(run)
    }

    pub fn load_trace(&self, index: u32) -> Result<Trace> {
        Ok(Trace {
            samples: self.read_rows(index, SAMPLES)?,
            losses: self.read_rows(index, LOSSES)?,
        })
    }

    fn read_rows<T: DeserializeOwned>(&self, index: u32, kind: &str) -> Result<Vec<T>> {
        let path = self.path(index, kind);
        let file = open(&path, MAX_TRACE_BYTES)?;
        let rows: csv::Result<_> = csv::Reader::from_reader(file).deserialize().collect();
        rows.with_context(|| {
            let run = self.path(index, RUN);
            format!("{} is unreadable, so {}", path.display(), damaged(&run))
        })
    }

    fn path(&self, index: u32, kind: &str) -> PathBuf {
        self.folder.join(format!("{index:06}.{kind}"))
    }
}

fn write_rows<T: Serialize>(path: &Path, rows: &[T]) -> Result<()> {
    write_atomically(path, |out| {
        let mut writer = csv::Writer::from_writer(out);
        rows.iter().try_for_each(|row| writer.serialize(row))?;
        Ok(writer.flush()?)
    })
}

fn damaged(path: &Path) -> String {
    format!(
        "{} is damaged: delete it and run the campaign again, which repeats only that run",
        path.display()
    )
}

#[cfg(test)]
mod tests {
    use std::fs::File;

    use super::*;
    use crate::results::files::MAX_JSON_BYTES;
    use crate::results::{LossEvent, Sample};

    fn saved() -> (tempfile::TempDir, Store, Run, Trace) {
        let dir = tempfile::tempdir().unwrap();
        let store = Store::new(dir.path());
        let mut run = Run {
            index: 7,
            ..Run::default()
        };
        run.provenance.seed = u64::MAX;
        let trace = Trace {
            samples: vec![Sample {
                rtt_s: Some(0.07),
                ..Sample::default()
            }],
            losses: vec![LossEvent::default()],
        };
        store.save(&run, &trace).unwrap();
        (dir, store, run, trace)
    }

    #[test]
    fn a_saved_run_loads_unchanged_and_is_never_replaced() {
        let (_dir, store, run, trace) = saved();
        assert!(store.save(&run, &Trace::default()).is_err());
        assert_eq!(store.indices().unwrap(), [7]);
        assert_eq!(store.load(7).unwrap(), run);
        assert_eq!(store.load_trace(7).unwrap(), trace);
    }

    #[test]
    fn a_newer_format_or_a_cut_file_is_refused_with_the_cure() {
        let (_dir, store, ..) = saved();
        for (text, cure) in [("{\"format\": 2}", "version"), ("{\"form", "delete it")] {
            fs::write(store.path(7, RUN), text).unwrap();
            assert!(store.load(7).unwrap_err().to_string().contains(cure));
        }
    }

    #[test]
    fn what_is_too_large_or_no_file_is_refused_unread() {
        let (_dir, store, ..) = saved();
        let grow = |kind, bytes| {
            File::create(store.path(7, kind))
                .unwrap()
                .set_len(bytes)
                .unwrap()
        };
        grow(RUN, MAX_JSON_BYTES + 1);
        assert!(store
            .load(7)
            .unwrap_err()
            .to_string()
            .contains("limit of 32MB"));
        grow(SAMPLES, MAX_TRACE_BYTES + 1);
        assert!(store
            .load_trace(7)
            .unwrap_err()
            .to_string()
            .contains("limit of 1GB"));
        std::os::unix::fs::symlink("/dev/zero", store.path(8, RUN)).unwrap();
        assert!(store
            .load(8)
            .unwrap_err()
            .to_string()
            .contains("not a plain file"));
        fs::write(store.path(MAX_RUNS, RUN), "").unwrap();
        assert!(store
            .indices()
            .unwrap_err()
            .to_string()
            .contains("at most 100000"));
    }

    #[test]
    fn a_copy_under_another_name_is_no_second_run() {
        let (_dir, store, ..) = saved();
        fs::copy(store.path(7, RUN), store.folder.join("7.json")).unwrap();
        assert_eq!(store.indices().unwrap(), [7]);
    }
}
