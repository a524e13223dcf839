//! The build cache, which any number of checkouts and runs use at once.
//!
//! Each entry is a folder with a lock beside it, and a stamp that holds the key of the inputs that
//! it was last completed from. An interrupted build leaves no stamp, so the next run resumes it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::fcntl::{Flock, FlockArg};

/// Where the cache appears to commands that run in the toolchain.
const MOUNT: &str = "/usr/estp/cache";

const STAMP: &str = ".complete";

pub struct Cache(pub PathBuf);

impl Cache {
    pub fn entry(&self, name: &str) -> Entry {
        Entry {
            name: name.to_owned(),
            path: self.0.join(name),
        }
    }
}

#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub path: PathBuf,
}

impl Entry {
    /// This folder's path in the toolchain.
    pub fn mounted(&self) -> String {
        format!("{MOUNT}/{}", self.name)
    }

    /// A file beside the folder, which outlives the folder's removal.
    pub fn beside(&self, extension: &str) -> PathBuf {
        let mut path = self.path.clone().into_os_string();
        path.push(format!(".{extension}"));
        path.into()
    }

    pub fn lock(&self) -> Result<Flock<File>> {
        fs::create_dir_all(&self.path)
            .with_context(|| format!("cannot create {}", self.path.display()))?;
        let file = File::create(self.beside("lock"))?;
        Flock::lock(file, FlockArg::LockExclusiveNonblock).or_else(|(file, _)| {
            eprintln!("guest: waiting for another build of {}", self.name);
            Flock::lock(file, FlockArg::LockExclusive).map_err(|(_, errno)| errno.into())
        })
    }

    pub fn is_complete(&self, key: &str) -> bool {
        fs::read_to_string(self.path.join(STAMP)).is_ok_and(|stamped| stamped == key)
    }

    /// Runs `build` under the lock, unless the entry is already complete for `key`.
    pub fn ensure(&self, key: &str, build: impl FnOnce() -> Result<()>) -> Result<()> {
        let stamp = self.path.join(STAMP);
        if self.is_complete(key) {
            return Ok(());
        }
        let _lock = self.lock()?;
        if !self.is_complete(key) {
            remove(&stamp)?;
            build()?;
            fs::write(&stamp, key)?;
        }
        Ok(())
    }
}

/// A short digest that changes when any of `parts` does.
pub fn key<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> String {
    let mut hash = sha1_smol::Sha1::new();
    for part in parts {
        hash.update(&part.as_ref().len().to_le_bytes());
        hash.update(part.as_ref());
    }
    hash.digest().to_string()[..16].to_owned()
}

/// Removes a file or a folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    let removed = match path.is_dir() {
        true => fs::remove_dir_all(path),
        false => fs::remove_file(path),
    };
    match removed {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other.with_context(|| format!("cannot remove {}", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use anyhow::bail;

    #[test]
    fn a_key_tells_where_its_parts_end() {
        assert_ne!(key(["ab", "c"]), key(["a", "bc"]));
    }

    #[test]
    fn an_entry_is_built_once_for_a_key_and_again_after_a_failure() {
        let cache = Cache(std::env::temp_dir().join(format!("estp-cache-{}", std::process::id())));
        let entry = cache.entry("entry");
        let builds = |key| {
            let mut built = false;
            let build = || {
                built = true;
                Ok(())
            };
            entry.ensure(key, build).unwrap();
            built
        };
        assert!(builds("a"));
        assert!(!builds("a"));
        assert!(builds("b"));
        assert!(entry.ensure("c", || bail!("interrupted")).is_err());
        assert!(builds("b"), "the failed build may have changed the folder");
        remove(&cache.0).unwrap();
    }
}
