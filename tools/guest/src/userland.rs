//! What runs on a guest's kernel: Debian, and the project's own programs.

use std::env;
use std::io;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{ensure, Context, Result};

use crate::archive::Arch;
use crate::cache;
use crate::cli::variable;
use crate::toolchain::Toolchain;

/// This program, which is also the guest's init.
pub const INIT: &str = env!("CARGO_BIN_NAME");

pub struct Userland {
    pub root: PathBuf,
    /// The root's static busybox, in the toolchain.
    pub busybox: String,
    /// Where cargo has put the workspace's programs.
    pub programs: PathBuf,
}

impl Userland {
    pub fn prepare(toolchain: &Toolchain, arch: Arch) -> Result<Self> {
        let native = Self {
            root: toolchain.root()?.into(),
            busybox: "/usr/bin/busybox".into(),
            programs: env::current_exe()?.with_file_name(""),
        };
        match arch {
            Arch::Amd64 => Ok(native),
            Arch::Arm64 => arm64(toolchain, native),
        }
    }
}

fn arm64(toolchain: &Toolchain, native: Userland) -> Result<Userland> {
    let list = toolchain.source("tools/guest/packages.txt")?;
    let tools = list.lines().skip_while(|line| !line.starts_with("# Tools"));
    let packages: Vec<_> = (tools.filter(|line| !line.starts_with('#')))
        .flat_map(str::split_whitespace)
        .collect();
    let script = toolchain.source("tools/guest/boot/foreign-root.sh")?;
    let key = cache::key(packages.iter().chain([&script.as_str()]));
    let entry = toolchain.cache.entry(&format!("arm64-{key}"));
    entry.ensure(&key, || {
        eprintln!("guest: making an arm64 root (once, about a minute)");
        let mut bash = Command::new("bash");
        bash.args(["-c", &script, "bash"]).args(&packages);
        run(bash.current_dir(&entry.path), "make the arm64 root")
    })?;

    let target = (native.programs.parent()).context("this program is not where cargo put it")?;
    let programs = target.join("aarch64-unknown-linux-gnu/release");
    if variable("ESTP_NO_BUILD").is_none_or(|it| it == "0") || !programs.join(INIT).exists() {
        let mut cargo = Command::new(toolchain.checkout.join("scripts/cargo"));
        cargo
            .args(["--arm64", "build", "--release", "--workspace", "--bins"])
            .args(programs.exists().then_some("--quiet"))
            .arg("--target-dir")
            .arg(target)
            .current_dir(&toolchain.checkout);
        run(&mut cargo, "build the tools for arm64")?;
    }
    Ok(Userland {
        root: entry.path.join("root"),
        busybox: format!("{}/root{}", entry.mounted(), native.busybox),
        programs,
    })
}

fn run(command: &mut Command, what: &str) -> Result<()> {
    let status = command.stdout(io::stderr()).status()?;
    ensure!(status.success(), "could not {what}");
    Ok(())
}
