//! Building `estp.ko` from the checkout's sources.
//!
//! Each kernel has one staging folder, in which only changed files are replaced, so kbuild does
//! the least work and a module's bytes don't depend on where its checkout is. Finished modules are
//! kept by the key of their sources.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};

use crate::cache::{self, Entry};
use crate::kernel::Kernel;
use crate::toolchain::Toolchain;

const SOURCES: [&str; 4] = ["Kbuild", "src", "tables", "tools/panic_check"];
const MODULES_KEPT: usize = 32;

/// The contents of each source file, by its path in the checkout.
struct Sources(BTreeMap<PathBuf, Vec<u8>>);

pub fn build(toolchain: &Toolchain, kernel: &Kernel) -> Result<PathBuf> {
    let sources = Sources::read(&toolchain.checkout)?;
    let entry = toolchain
        .cache
        .entry(&format!("module-{}", kernel.entry.name));
    let module = entry.path.join(format!("{}.ko", sources.key(kernel)));
    let mark_used = || File::open(&module)?.set_modified(SystemTime::now());
    if mark_used().is_ok() {
        return Ok(module);
    }

    let _lock = entry.lock()?;
    if !module.exists() {
        let script = r#"make "$@" M="$PWD/stage" modules; cp stage/estp.ko new"#;
        let log = make(
            toolchain,
            kernel,
            &entry,
            &sources,
            "building estp.ko",
            script,
        )?;
        if log.to_lowercase().contains("warning") {
            eprint!("{log}");
        }
        fs::rename(entry.path.join("new"), &module)?;
        prune(&entry.path)?;
    }
    Ok(module)
}

pub fn lint(toolchain: &Toolchain, kernel: &Kernel) -> Result<()> {
    let sources = Sources::read(&toolchain.checkout)?;
    let entry = toolchain
        .cache
        .entry(&format!("lint-{}", kernel.entry.name));
    let script = &toolchain.source("tools/guest/kernel/lint.sh")?;
    entry.ensure(&cache::key([&sources.key(kernel), script]), || {
        make(
            toolchain,
            kernel,
            &entry,
            &sources,
            "linting the module",
            script,
        )
        .map(drop)
    })
}

fn make(
    toolchain: &Toolchain,
    kernel: &Kernel,
    entry: &Entry,
    sources: &Sources,
    what: &str,
    script: &str,
) -> Result<String> {
    sources.stage(entry)?;
    let args: Vec<_> = kernel.make_args.iter().map(String::as_str).collect();
    toolchain.build(what, entry, script, &args)
}

impl Sources {
    fn read(checkout: &Path) -> Result<Self> {
        let mut files = BTreeMap::new();
        let mut pending = Vec::from(SOURCES.map(PathBuf::from));
        while let Some(relative) = pending.pop() {
            let path = checkout.join(&relative);
            if path.is_dir() {
                for child in path.read_dir()? {
                    let child = relative.join(child?.file_name());
                    if is_source(&child) {
                        pending.push(child);
                    }
                }
            } else {
                let contents =
                    fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
                files.insert(relative, contents);
            }
        }
        Ok(Self(files))
    }

    fn key(&self, kernel: &Kernel) -> String {
        let files = self.0.iter();
        let parts =
            files.flat_map(|(path, contents)| [path.as_os_str().as_encoded_bytes(), contents]);
        cache::key(parts.chain([kernel.key.as_bytes()]))
    }

    /// Makes the sources in the entry's `stage/` equal to these, and keeps what was built there.
    fn stage(&self, entry: &Entry) -> Result<()> {
        let (stage, list) = (entry.path.join("stage"), entry.path.join("staged.json"));
        let staged = fs::read(&list).unwrap_or_default();
        match serde_json::from_slice::<Vec<PathBuf>>(&staged) {
            Ok(staged) => {
                for gone in staged.iter().filter(|path| !self.0.contains_key(*path)) {
                    cache::remove(&stage.join(gone))?;
                }
            }
            Err(_) => cache::remove(&stage)?,
        }
        fs::write(list, serde_json::to_vec(&Vec::from_iter(self.0.keys()))?)?;
        for (relative, contents) in &self.0 {
            let path = stage.join(relative);
            if fs::read(&path).ok().as_ref() != Some(contents) {
                fs::create_dir_all(path.parent().unwrap_or(&stage))?;
                fs::write(path, contents)?;
            }
        }
        Ok(())
    }
}

/// False for what editors and builds leave among the sources.
fn is_source(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_left_over = name.starts_with(['.', '#'])
        || name == "target"
        || ["~", ".o", ".rmeta"].iter().any(|end| name.ends_with(end));
    !is_left_over
}

/// Removes all but the most recently used modules.
fn prune(folder: &Path) -> Result<()> {
    let mut modules = Vec::new();
    for file in folder.read_dir()? {
        let path = file?.path();
        if path.extension().is_some_and(|extension| extension == "ko") {
            modules.push((path.metadata()?.modified()?, path));
        }
    }
    modules.sort();
    modules
        .iter()
        .rev()
        .skip(MODULES_KEPT)
        .try_for_each(|(_, path)| cache::remove(path))
}
