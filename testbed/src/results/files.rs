//! Reading and writing the files of a results folder, which may be damaged or half written.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use anyhow::{ensure, Context, Result};
use estp_units::Size;

/// Twice what a run of the largest scenario needs.
pub const MAX_JSON_BYTES: u64 = 32_000_000;

/// Refuses a device or a pipe, which might never end, and a file of over `most` bytes.
pub fn open(path: &Path, most: u64) -> Result<File> {
    let (name, most) = (path.display(), Size::from_bytes(most));
    let metadata = fs::metadata(path).with_context(|| cannot("read", path))?;
    ensure!(
        metadata.is_file(),
        "{name} is not a plain file: move it away"
    );
    ensure!(
        metadata.len() <= most.bytes(),
        "{name} is over the limit of {most}: is it the right file?"
    );
    File::open(path).with_context(|| cannot("read", path))
}

/// All of a JSON file, within its limit.
pub fn read_json_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (open(path, MAX_JSON_BYTES)?.read_to_end(&mut bytes)).with_context(|| cannot("read", path))?;
    Ok(bytes)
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

fn is_io(error: &anyhow::Error) -> bool {
    error.is::<io::Error>() || error.is::<csv::Error>() || error.is::<serde_json::Error>()
}

pub fn cannot(verb: &str, path: &Path) -> String {
    format!("cannot {verb} {}", path.display())
}

#[cfg(test)]
mod tests {
    use anyhow::bail;

    use super::*;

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
