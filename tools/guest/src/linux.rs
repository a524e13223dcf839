//! Debian's packages of one kernel, in the cache.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{ensure, Context, Result};

use crate::archive::{self, Candidate, Version, Wanted};
use crate::cache::{self, Entry};
use crate::toolchain::Toolchain;

/// A cache entry with the packages unpacked in `packages/`, and for the native build the source
/// tree in `source/`. It keeps to the version that it first fetched, and then needs no network.
pub struct Linux {
    /// What tells it from the cache's other kernels, such as `6.12-rt`.
    pub name: String,
    pub entry: Entry,
    /// The stock kernel's `uname -r`.
    pub release: String,
    pub series: Version,
    pub wanted: Wanted,
    /// What is still to be downloaded.
    packages: Vec<String>,
}

impl Linux {
    /// Finds the kernel in the cache, or else in the archive. This takes seconds at most.
    pub fn choose(toolchain: &Toolchain, wanted: &Wanted) -> Result<Self> {
        let Some(version) = wanted.version.clone().or_else(|| cached_default(toolchain)) else {
            let best = available(toolchain, wanted)?.remove(0);
            return Ok(Self::new(toolchain, wanted, best.version.series()).taking(best));
        };
        let mut linux = Self::new(toolchain, wanted, version);
        if !linux.entry.is_complete(&linux.name) {
            let best = available(toolchain, &linux.wanted)?.remove(0);
            return Ok(linux.taking(best));
        }
        linux.read_release()?;
        Ok(linux)
    }

    fn new(toolchain: &Toolchain, wanted: &Wanted, version: Version) -> Self {
        let name = format!("{version}{}", wanted.suffix().trim_end_matches("-amd64"));
        Self {
            entry: toolchain.cache.entry(&format!("linux-{name}")),
            name,
            release: String::new(),
            series: version.series(),
            wanted: Wanted {
                version: Some(version),
                ..wanted.clone()
            },
            packages: Vec::new(),
        }
    }

    fn taking(self, best: Candidate) -> Self {
        eprintln!(
            "guest: chose Linux {} ({}) from Debian's {}",
            best.version,
            best.release,
            self.wanted.suite()
        );
        Self {
            release: best.release,
            packages: best.packages,
            ..self
        }
    }

    pub fn fetch(&mut self, toolchain: &Toolchain) -> Result<()> {
        self.entry.ensure(&self.name, || {
            eprintln!("guest: downloading Linux {} (once)", self.release);
            let debs = self.entry.path.join("debs");
            cache::remove(&debs)?;
            fs::create_dir(&debs)?;
            ask_archive(toolchain, &self.wanted, |command| {
                command.arg("download").arg(&debs).args(&self.packages)
            })?;
            let script = toolchain.source("tools/guest/kernel/unpack.sh")?;
            toolchain.build("unpacking it", &self.entry, &script, &[])?;
            cache::remove(&debs)?;
            Ok(fs::write(self.entry.path.join("release"), &self.release)?)
        })?;
        // Another run may have got there first, with another version.
        self.read_release()
    }

    fn read_release(&mut self) -> Result<()> {
        let release = fs::read_to_string(self.entry.path.join("release"))?;
        self.release = release.trim().to_owned();
        Ok(())
    }

    /// The headers, in the toolchain.
    pub fn headers(&self) -> String {
        let (entry, release) = (self.entry.mounted(), &self.release);
        format!("{entry}/packages/usr/src/linux-headers-{release}")
    }

    /// The source tree, in the toolchain.
    pub fn source(&self) -> String {
        format!("{}/source", self.entry.mounted())
    }

    /// The stock kernel's `/lib/modules`.
    pub fn modules(&self) -> PathBuf {
        self.entry.path.join("packages/usr/lib/modules")
    }

    /// Whether the stock kernel has this option of Kconfig, built in or as a module.
    pub fn has_option(&self, name: &str) -> bool {
        let config = format!("packages/usr/src/linux-headers-{}/.config", self.release);
        let config = fs::read_to_string(self.entry.path.join(config));
        config.is_ok_and(|config| config.contains(&format!("\nCONFIG_{name}=")))
    }

    pub fn image(&self) -> Result<PathBuf> {
        let beside_modules = self.modules().join(&self.release);
        let in_boot = format!("packages/boot/vmlinuz-{}", self.release);
        let places = [
            beside_modules.join("vmlinuz.unsigned"),
            beside_modules.join("vmlinuz"),
            self.entry.path.join(in_boot),
        ];
        (places.into_iter().find(|place| place.is_file()))
            .with_context(|| format!("the packages of {} hold no vmlinuz", self.release))
    }
}

/// The complete kernels that the archive has now, best first.
pub fn available(toolchain: &Toolchain, wanted: &Wanted) -> Result<Vec<Candidate>> {
    let records = ask_archive(toolchain, wanted, |command| command.arg("list"))?;
    archive::choose(&records, wanted)
}

/// The series that the cache's User-Mode kernels are of, or else its best.
fn cached_default(toolchain: &Toolchain) -> Option<Version> {
    let is_cached = |series: &Version| {
        let entry = toolchain.cache.entry(&format!("linux-{series}"));
        series.has_rust() && entry.is_complete(&series.to_string())
    };
    let series_of = |entry: &Path| {
        entry
            .file_name()?
            .to_str()?
            .strip_prefix("linux-")?
            .parse()
            .ok()
    };
    // kbuild leaves this link to the tree that it builds from.
    let source = fs::read_link(toolchain.cache.0.join("uml/source")).ok();
    let in_use = source.and_then(|source| series_of(source.parent()?));
    in_use.filter(is_cached).or_else(|| {
        let entries = toolchain.cache.0.read_dir().ok()?.flatten();
        let cached = entries.filter_map(|entry| series_of(&entry.path()));
        cached.filter(is_cached).min_by_key(Version::rank)
    })
}

fn ask_archive(
    toolchain: &Toolchain,
    wanted: &Wanted,
    question: impl FnOnce(&mut Command) -> &mut Command,
) -> Result<String> {
    let (suite, arch) = (wanted.suite(), wanted.arch.name());
    let entry = toolchain.cache.entry(&format!("archive-{suite}-{arch}"));
    let _lock = entry.lock()?;
    let mut command = Command::new("bash");
    command
        .arg(toolchain.checkout.join("tools/guest/kernel/archive.sh"))
        .args([suite, arch])
        .current_dir(&entry.path)
        .stderr(Stdio::inherit());
    let output = question(&mut command).output()?;
    ensure!(
        output.status.success(),
        "cannot fetch from Debian's {suite}. Check the network, or name a mirror in ESTP_MIRROR."
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
