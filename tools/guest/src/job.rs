//! The folder of one run, through which the host and the guest's init talk.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use nix::fcntl::{Flock, FlockArg};
use serde::{Deserialize, Serialize};

use crate::cache;
use crate::cli::Options;
use crate::kernel::Kernel;
use crate::toolchain::{Bind, Toolchain};
use crate::userland::INIT;

/// Where the folder appears, to the machine and in the guest. It is the same for every run
/// because the kernel mixes its command line into its randomness.
pub const MOUNT: &str = "/usr/estp/job";

const LINUX_SOURCE: &str = "/usr/src/linux";

/// The [`Plan`], as JSON.
pub const PLAN: &str = "plan";
/// The Debian root, which the guest never writes to.
pub const ROOT: &str = "root";
/// A layer under the root, with a mount point for each shared path. Making them in the guest would
/// take virtual time and random numbers, so a run's result would depend on where the checkout is.
pub const MOUNT_POINTS: &str = "mount-points";
pub const STDOUT: &str = "stdout";
pub const STDERR: &str = "stderr";
/// The kernel's messages, and the machine's.
pub const CONSOLE: &str = "console";
/// User-Mode Linux's warnings and worse. Its console ends with its boot, and shows only a panic.
pub const KERNEL_LOG: &str = "kernel-log";
/// The guest's uptime in seconds, rewritten for as long as the guest is alive.
pub const HEARTBEAT: &str = "heartbeat";
/// The script's exit status, or else what went wrong. Written last.
pub const RESULT: &str = "result";

/// What init is to do.
#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// Paths in the job's folder, and where the script is to find them. Parents come first.
    pub mounts: Vec<Bind>,
    pub directory: PathBuf,
    pub bash_args: Vec<OsString>,
    pub environment: Vec<(OsString, OsString)>,
    pub user_mode: bool,
    pub check_heap: bool,
}

/// The folder, which is removed when this is dropped.
pub struct Job {
    path: PathBuf,
    /// What the machine's mount namespace needs.
    pub binds: Vec<Bind>,
    _in_use: Flock<File>,
}

impl Job {
    pub fn create(
        toolchain: &Toolchain,
        kernel: &Kernel,
        module: Option<&Path>,
        options: &Options,
    ) -> Result<Self> {
        let mut job = Self::empty(&toolchain.cache.0.join("jobs"))?;
        job.bind(&kernel.userland.root, ROOT)?;
        job.add(&kernel.userland.programs.join(INIT), "init")?;
        job.add_tools(&kernel.userland.programs)?;
        for (name, file) in &kernel.files {
            job.add(file, name)?;
        }

        let mut environment = environment(kernel.kind);
        if let Some(module) = module {
            job.add(module, "estp.ko")?;
            environment.push(("ESTP_KO".into(), mounted("estp.ko").into()));
        }

        let mut shares = vec![(toolchain.checkout.clone(), toolchain.checkout.clone())];
        for share in &options.shares {
            let real = share.canonicalize()?;
            shares.extend([(real.clone(), path::absolute(share)?), (real.clone(), real)]);
        }
        if options.stock {
            shares.push((kernel.linux.modules(), "/usr/lib/modules".into()));
        }
        if options.with_source {
            shares.push((kernel.linux.entry.path.join("source"), LINUX_SOURCE.into()));
            environment.push(("ESTP_LINUX_SOURCE".into(), LINUX_SOURCE.into()));
        }
        let script_path = job.reach(Path::new(&options.script[0]), &mut shares)?;
        let plan = Plan {
            mounts: job.share(shares)?,
            directory: toolchain.checkout.clone(),
            bash_args: [&[script_path.into()], &options.script[1..]].concat(),
            environment,
            user_mode: !options.stock,
            check_heap: options.checks_heap(),
        };
        fs::write(job.file(PLAN), serde_json::to_vec(&plan)?)?;
        for name in [STDOUT, STDERR, CONSOLE, KERNEL_LOG, HEARTBEAT, RESULT] {
            File::create(job.file(name))?;
        }
        Ok(job)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn read(&self, name: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(self.file(name))?).replace('\r', ""))
    }

    pub fn messages(&self) -> Result<String> {
        Ok(self.read(CONSOLE)? + &self.read(KERNEL_LOG)?)
    }

    pub fn save_console(&self, path: &Path) -> Result<()> {
        fs::write(path, self.messages()?).with_context(|| format!("--console {}", path.display()))
    }

    fn empty(jobs: &Path) -> Result<Self> {
        remove_abandoned(jobs);
        let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_nanos();
        let path = jobs.join(format!("{now}-{}", std::process::id()));
        fs::create_dir_all(path.join("bin"))?;
        let in_use = Flock::lock(File::open(&path)?, FlockArg::LockExclusive);
        Ok(Self {
            binds: vec![(path.clone(), MOUNT.into())],
            _in_use: in_use.map_err(|(_, errno)| errno)?,
            path,
        })
    }

    /// Takes a file as it is now, so that a build during the run changes nothing under it.
    fn add(&self, source: &Path, name: impl AsRef<Path>) -> Result<()> {
        let target = self.path.join(name);
        fs::hard_link(source, &target)
            .or_else(|_| fs::copy(source, &target).map(drop))
            .with_context(|| format!("cannot copy {}", source.display()))
    }

    fn add_tools(&self, programs: &Path) -> Result<()> {
        for file in programs.read_dir()? {
            let file = file?;
            let metadata = file.metadata()?;
            if metadata.is_file() && metadata.permissions().mode() & 0o100 != 0 {
                self.add(&file.path(), Path::new("bin").join(file.file_name()))?;
            }
        }
        Ok(())
    }

    fn bind(&mut self, source: &Path, name: &str) -> Result<()> {
        make_mount_point(&self.file(name), source)?;
        self.binds.push((source.to_owned(), mounted(name).into()));
        Ok(())
    }

    /// Takes host paths with their places in the guest, and returns the plan's mounts.
    ///
    /// Each host folder is bound once at most, so that the guest keeps one view of its files.
    fn share(&mut self, mut shares: Vec<Bind>) -> Result<Vec<Bind>> {
        shares.sort();
        shares.dedup();
        let mut bound: Vec<(PathBuf, PathBuf)> = Vec::new();
        let mut mounts = Vec::new();
        for (host, guest) in shares {
            let mount_point = self.file(MOUNT_POINTS).join(guest.strip_prefix("/")?);
            make_mount_point(&mount_point, &host)?;
            let within = |(outer, name): &Bind| {
                let inner = host.strip_prefix(outer).ok()?;
                let same_device = outer.metadata().ok()?.dev() == host.metadata().ok()?.dev();
                same_device.then(|| name.join(inner))
            };
            let source = match bound.iter().find_map(within) {
                Some(source) => source,
                None => {
                    let name = format!("share{}", bound.len());
                    self.bind(&host, &name)?;
                    bound.push((host, name.clone().into()));
                    name.into()
                }
            };
            mounts.push((source, guest));
        }
        mounts.sort_by(|a: &Bind, b| a.1.cmp(&b.1));
        Ok(mounts)
    }

    /// Makes the script visible in the guest, and returns its path there.
    fn reach(&self, script: &Path, shares: &mut Vec<Bind>) -> Result<PathBuf> {
        let Some(real) = script.canonicalize().ok().filter(|real| real.is_file()) else {
            // A pipe, such as /dev/stdin.
            fs::write(self.file("script"), fs::read(script)?)?;
            return Ok(mounted("script").into());
        };
        if !shares.iter().any(|(_, guest)| real.starts_with(guest)) {
            shares.push((real.clone(), real.clone()));
        }
        Ok(real)
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        // What is left is removed by a later run.
        let _ = cache::remove(&self.path);
    }
}

/// The path of one of the job's files, for the machine and the guest.
pub fn mounted(name: &str) -> String {
    format!("{MOUNT}/{name}")
}

/// Creates a folder or a file, whichever `source` can be mounted on.
pub fn make_mount_point(path: &Path, source: &Path) -> Result<()> {
    if path.exists() {
        return Ok(());
    }
    if source.is_dir() {
        fs::create_dir_all(path)?;
    } else {
        fs::create_dir_all(path.with_file_name(""))?;
        File::create(path)?;
    }
    Ok(())
}

/// The script's environment: ours stays outside, but for the project's own variables.
fn environment(kind: &str) -> Vec<(OsString, OsString)> {
    const HOST_ONLY: [&str; 4] = ["ESTP_CACHE", "ESTP_CHECKOUT", "ESTP_KO", "ESTP_NO_BUILD"];
    let is_passed_on = |name: &str| name.starts_with("ESTP_") && !HOST_ONLY.contains(&name);
    let path = mounted("bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin");
    let fixed = [
        ("PATH", path.as_str()),
        ("HOME", "/root"),
        ("LANG", "C.UTF-8"),
        ("ESTP_GUEST", kind),
    ];
    env::vars_os()
        .filter(|(name, _)| name.to_str().is_some_and(is_passed_on))
        .chain(fixed.map(|(name, value)| (name.into(), value.into())))
        .collect()
}

/// Removes the folders of runs that were killed. A very new one may not have its lock yet.
fn remove_abandoned(jobs: &Path) {
    let is_abandoned = |path: &Path| {
        let folder = File::open(path).ok()?;
        let age = folder.metadata().ok()?.modified().ok()?.elapsed().ok()?;
        (age > Duration::from_secs(60)).then_some(())?;
        Flock::lock(folder, FlockArg::LockExclusiveNonblock).ok()
    };
    for job in jobs.read_dir().into_iter().flatten().flatten() {
        if is_abandoned(&job.path()).is_some() {
            let _ = cache::remove(&job.path());
        }
    }
}
