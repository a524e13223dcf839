//! Building `estp.ko` from the checkout's sources.
//!
//! Each kernel has one staging folder, in which only changed files are replaced, so kbuild does
//! the least work and a module's bytes don't depend on where its checkout is. Finished modules are
//! kept by the key of their sources.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{bail, Context, Result};

use crate::cache::{self, Entry};
use crate::kernel::Kernel;
use crate::toolchain::Toolchain;

const SOURCES: [&str; 4] = ["Kbuild", "src", "tables", "tools/panic_check"];
const MODULES_KEPT: usize = 32;

/// The contents of each source file, by its path in the checkout.
struct Sources(BTreeMap<PathBuf, Vec<u8>>);

pub fn build(toolchain: &Toolchain, kernel: &Kernel) -> Result<PathBuf> {
    let sources = Sources::read(&toolchain.checkout, kernel)?;
    let entry = entry(toolchain, "module", kernel);
    let name = format!("{}.ko", sources.key(&kernel.key));
    let build = || {
        let script = r#"make "$@" M="$PWD/stage" modules; cp stage/estp.ko new"#;
        let object = (kernel.object.map(|arch| object(toolchain, &sources, arch))).transpose()?;
        let args = make_args(kernel, object.as_deref());
        sources.stage(&entry)?;
        let log = toolchain.build("building estp.ko", &entry, script, &args)?;
        // The guests' compilers are not always the very ones that built Debian's kernels.
        let log = log.replace("warning: the compiler differs", "the compiler differs");
        if log.to_lowercase().contains("warning") {
            eprint!("{log}");
        }
        if let Some(warning) = log.lines().find(|line| is_fatal(line)) {
            // Or else kbuild would have nothing to do next time, and nothing to say.
            cache::remove(&entry.path.join("stage"))?;
            bail!("the module must build with no such warning: {warning}");
        }
        Ok(())
    };
    keep(&entry, &name, build)
}

/// These tell of a module that may load and yet be wrong.
fn is_fatal(line: &str) -> bool {
    line.contains("warning: objtool:") || line.contains("WARNING: modpost:")
}

/// Compiles the portable build's Rust, once for all kernels of an architecture.
/// Returns the argument that names it to kbuild.
fn object(toolchain: &Toolchain, sources: &Sources, arch: &str) -> Result<String> {
    let entry = toolchain.cache.entry(&format!("object-{arch}"));
    let name = format!("{}.obj", sources.key(&toolchain.versions()?));
    keep(&entry, &name, || {
        let what = format!("compiling the portable object for {arch}");
        sources.stage(&entry)?;
        let script = r#"bash stage/scripts/object "$1" "$PWD/new""#;
        toolchain.build(&what, &entry, script, &[arch]).map(drop)
    })?;
    Ok(format!("ESTP_OBJECT={}/{name}", entry.mounted()))
}

/// Returns the path of the entry's file `name`. If there is none yet, `build` leaves it as `new`.
fn keep(entry: &Entry, name: &str, build: impl FnOnce() -> Result<()>) -> Result<PathBuf> {
    let path = entry.path.join(name);
    let mark_used = || File::open(&path)?.set_modified(SystemTime::now());
    if mark_used().is_err() {
        let _lock = entry.lock()?;
        if !path.exists() {
            build()?;
            fs::rename(entry.path.join("new"), &path)?;
            prune(&entry.path)?;
        }
    }
    Ok(path)
}

pub fn lint(toolchain: &Toolchain, kernel: &Kernel) -> Result<()> {
    let sources = Sources::read(&toolchain.checkout, kernel)?;
    let entry = entry(toolchain, "lint", kernel);
    let native = toolchain.source("tools/guest/kernel/lint.sh")?;
    let portable = r#"ESTP_LINT=1 bash stage/scripts/object "$1" "$PWD/linted.obj""#;
    let (script, args) = match kernel.object {
        Some(arch) => (portable, vec![arch]),
        None => (native.as_str(), make_args(kernel, None)),
    };
    entry.ensure(&cache::key([&sources.key(&kernel.key), script]), || {
        sources.stage(&entry)?;
        toolchain.build("linting the module", &entry, script, &args)?;
        Ok(())
    })
}

fn entry(toolchain: &Toolchain, purpose: &str, kernel: &Kernel) -> Entry {
    let build = kernel.object.map_or("", |_| "-portable");
    (toolchain.cache).entry(&format!("{purpose}-{}{build}", kernel.name))
}

fn make_args<'a>(kernel: &'a Kernel, object: Option<&'a str>) -> Vec<&'a str> {
    [
        &["-C", &kernel.kdir],
        &kernel.make_args[..],
        object.as_slice(),
    ]
    .concat()
}

impl Sources {
    fn read(checkout: &Path, kernel: &Kernel) -> Result<Self> {
        let mut files = BTreeMap::new();
        let mut pending = Vec::from(SOURCES.map(PathBuf::from));
        pending.extend(kernel.object.map(|_| PathBuf::from("scripts/object")));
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

    fn key(&self, built_with: &str) -> String {
        let files = self.0.iter();
        let parts =
            files.flat_map(|(path, contents)| [path.as_os_str().as_encoded_bytes(), contents]);
        cache::key(parts.chain([built_with.as_bytes()]))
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

/// Removes all but the most recently used modules or objects.
fn prune(folder: &Path) -> Result<()> {
    let mut modules = Vec::new();
    for file in folder.read_dir()? {
        let path = file?.path();
        if path
            .extension()
            .is_some_and(|extension| extension == "ko" || extension == "obj")
        {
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
