//! Writes the contracts file whole or not at all.

use super::edit::edit;
use super::{parse, unbent};
use crate::contract::{Contracts, Spec};
use anyhow::{ensure, Context, Result};
use estp_protocol::definition::Key;
use estp_units::{decode, MAX_TEXT_BYTES};
use nix::fcntl::{Flock, FlockArg};
use std::collections::{HashMap, VecDeque};
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{fchown, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// The contracts file, which no other `estpctl` changes while this lives.
pub struct Saved {
    pub contracts: Contracts,
    path: PathBuf,
    folder: Flock<File>,
    default: Option<Spec>,
    bytes: Vec<u8>,
    text: String,
    next: Option<NamedTempFile>,
}

impl Saved {
    /// Reads the file, which needn't exist. `default` is as for [`parse`].
    pub fn open(path: &Path, default: Option<Spec>) -> Result<Self> {
        let open = || -> Result<Self> {
            // A link stays a link.
            let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
            let folder = path.parent().context("it is no file")?;
            fs::create_dir_all(folder)?;
            let folder =
                Flock::lock(File::open(folder)?, FlockArg::LockExclusive).map_err(|it| it.1)?;
            let mut bytes = Vec::new();
            match fs::metadata(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                found => {
                    ensure!(found?.is_file(), "it is no regular file");
                    File::open(&path)?
                        .take(MAX_TEXT_BYTES as u64 + 1)
                        .read_to_end(&mut bytes)?;
                }
            }
            let text = decode(&bytes)?;
            let contracts = parse(&text, default.clone())?;
            Ok(Self {
                contracts,
                path,
                folder,
                default,
                bytes,
                text,
                next: None,
            })
        };
        open().with_context(|| cannot_save(path))
    }

    /// Writes the next file beside this one, with `new` as the contract of `key`, or without one.
    pub fn prepare(&mut self, key: &Key, new: Option<&Spec>) -> Result<()> {
        let write = || -> Result<NamedTempFile> {
            let bytes = as_it_was_saved(&edit(&self.text, key, new)?, &self.text, &self.bytes);
            let after =
                parse(&decode(&bytes)?, self.default.clone()).context("it would be wrong")?;
            ensure!(
                new.is_none_or(|new| after.get(key) == Some(new)),
                "it would not read back the same: use straight quotes and plain spaces in names"
            );
            let mut file = NamedTempFile::new_in(self.path.parent().unwrap_or(&self.path))?;
            let mut permissions = Permissions::from_mode(0o644);
            if let Ok(old) = fs::metadata(&self.path) {
                fchown(&file, Some(old.uid()), Some(old.gid()))?;
                permissions = old.permissions();
            }
            file.as_file().set_permissions(permissions)?;
            file.write_all(&bytes)?;
            file.as_file().sync_all()?;
            Ok(file)
        };
        self.next = Some(write().with_context(|| cannot_save(&self.path))?);
        Ok(())
    }

    /// Puts the prepared file in the place of the old one.
    pub fn commit(self) -> Result<()> {
        let Some(next) = self.next else {
            return Ok(());
        };
        let renamed = next.persist(&self.path).map_err(io::Error::from);
        (renamed.and_then(|_| self.folder.sync_all())).with_context(|| {
            format!(
                "the change is in force, but not saved in {}",
                self.path.display()
            )
        })
    }
}

fn cannot_save(path: &Path) -> String {
    format!(
        "nothing has changed, since {} cannot be saved",
        path.display()
    )
}

/// Gives the lines of `new` that stay their old bytes, with the bent quotes, line ends and legacy
/// code page that reading took out. UTF-16 and UTF-32 become UTF-8.
fn as_it_was_saved(new: &str, old: &str, old_bytes: &[u8]) -> Vec<u8> {
    let lines = |bytes| <[u8]>::split(bytes, |byte| *byte == b'\n');
    let is_bytewise =
        !old_bytes.contains(&0) && lines(old_bytes).count() == old.split('\n').count();
    let saved = if is_bytewise {
        old_bytes
    } else {
        old.as_bytes()
    };
    let plain = unbent(old);
    let mut originals = HashMap::<_, VecDeque<_>>::new();
    for (line, original) in plain.split('\n').zip(lines(saved)) {
        originals.entry(line).or_default().push_back(original);
    }
    let has_returns = lines(saved).next().is_some_and(|it| it.ends_with(b"\r"));
    let mut bytes = Vec::new();
    for line in new.lines() {
        let original = originals.get_mut(line).and_then(VecDeque::pop_front);
        let line = original.unwrap_or(line.as_bytes());
        bytes.extend(line.strip_suffix(b"\r").unwrap_or(line));
        bytes.extend(if has_returns { &b"\r\n"[..] } else { b"\n" });
    }
    bytes
}
