//! The `runs` folder of a campaign.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Run, Trace, FORMAT};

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
            let name = entry?.file_name();
            let stem = name.to_str().and_then(|name| name.strip_suffix(".json"));
            indices.extend(stem.and_then(|stem| stem.parse::<u32>().ok()));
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

    pub fn load(&self, index: u32) -> Result<Run> {
        let path = self.path(index, RUN);
        let bytes = fs::read(&path).with_context(|| cannot("read", &path))?;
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
        let file = File::open(&path).with_context(|| cannot("read", &path))?;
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

/// Writes a file so that a reader, or a crash, sees either the old one or all of the new one.
pub fn write_atomically<T>(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let mut partial = path.as_os_str().to_owned();
    partial.push(format!(".{}.partial", std::process::id()));
    let outcome = (|| {
        let mut out = BufWriter::new(File::create(&partial)?);
        let written = write(&mut out)?;
        out.into_inner()?.sync_all()?;
        fs::rename(&partial, path)?;
        anyhow::Ok(written)
    })();
    if outcome.is_err() {
        // The first error is the one to tell.
        let _ = fs::remove_file(&partial);
    }
    // `write` can fail for reasons of its own, which it has explained.
    outcome.map_err(|error| match error.chain().count() == 1 && is_io(&error) {
        true => error.context(cannot("write", path)),
        false => error,
    })
}

fn write_rows<T: Serialize>(path: &Path, rows: &[T]) -> Result<()> {
    write_atomically(path, |out| {
        let mut writer = csv::Writer::from_writer(out);
        rows.iter().try_for_each(|row| writer.serialize(row))?;
        Ok(writer.flush()?)
    })
}

fn is_io(error: &anyhow::Error) -> bool {
    error.is::<io::Error>() || error.is::<csv::Error>() || error.is::<serde_json::Error>()
}

fn cannot(verb: &str, path: &Path) -> String {
    format!("cannot {verb} {}", path.display())
}

fn damaged(path: &Path) -> String {
    format!(
        "{} is damaged: delete it and run the campaign again, which repeats only that run",
        path.display()
    )
}

#[cfg(test)]
mod tests {
    use super::*;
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
    fn a_failed_write_keeps_the_old_file() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("summary.csv");
        fs::write(&path, "old").unwrap();
        assert!(write_atomically::<()>(&path, |_| bail!("disk full")).is_err());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }
}
