//! The guest kernels, each ready to boot and to build modules for.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use crate::archive::Arch;
use crate::cache::{self, Entry};
use crate::cli::Options;
use crate::linux::Linux;
use crate::toolchain::Toolchain;
use crate::userland::Userland;

pub struct Kernel {
    /// The value of `$ESTP_GUEST`.
    pub kind: &'static str,
    pub linux: Linux,
    pub userland: Userland,
    /// What the entries of its modules are named after.
    pub name: String,
    /// Changes whenever modules have to be built again.
    pub key: String,
    /// The folder to build modules against, in the toolchain.
    pub kdir: String,
    /// What else `make` needs for that.
    pub make_args: Vec<&'static str>,
    /// For the portable build: what `scripts/object` is to compile for.
    pub object: Option<&'static str>,
    /// What a run needs in its folder, by name.
    pub files: Vec<(&'static str, PathBuf)>,
}

impl Kernel {
    /// Takes a `linux` that has been fetched.
    pub fn prepare(toolchain: &Toolchain, linux: Linux, options: &Options) -> Result<Self> {
        match options.stock {
            true => stock(toolchain, linux, options),
            false => user_mode(toolchain, linux, options),
        }
    }
}

/// The build folder is kept, so that a change to a fragment compiles only what it affects.
fn user_mode(toolchain: &Toolchain, linux: Linux, options: &Options) -> Result<Kernel> {
    let (kind, fragments, object) = match options.debug {
        true => ("debug", &["uml", "debug"][..], "um-kasan"),
        false => ("uml", &["uml"][..], "um"),
    };
    let mut config = String::new();
    for name in fragments {
        config += &toolchain.source(&format!("tools/guest/kernel/{name}.config"))?;
    }
    let script = &toolchain.source("tools/guest/kernel/user-mode.sh")?;
    let key = cache::key([
        &linux.release,
        &toolchain.versions()?,
        &settings(&config),
        script,
    ]);
    let mut entry = toolchain.cache.entry(kind);
    if options.wanted()?.version.is_some() && !entry.is_complete(&key) {
        // A pinned version shall not displace the usual one.
        entry = toolchain.cache.entry(&format!("{kind}-{}", linux.name));
    }
    entry.ensure(&key, || {
        fs::write(entry.path.join("wanted.config"), settings(&config))?;
        let what = format!(
            "building the {kind} kernel from Linux {} (once, about 10 minutes on 2 cores)",
            linux.series
        );
        toolchain.build(&what, &entry, script, &[&linux.source()])?;
        Ok(())
    })?;

    Ok(Kernel {
        kind,
        linux,
        userland: Userland::prepare(toolchain, Arch::Amd64)?,
        key,
        kdir: entry.mounted(),
        make_args: vec!["ARCH=um", "LLVM=1"],
        object: options.is_portable()?.then_some(object),
        files: vec![
            ("linux", entry.path.join("linux")),
            ("seeder.so", preload(toolchain, "seeder")?),
            ("patience.so", preload(toolchain, "patience")?),
            (
                "bin/iperf3",
                toolchain.checkout.join("tools/guest/preload/iperf3"),
            ),
        ],
        name: entry.name,
    })
}

/// Builds one of the libraries in `tools/guest/preload`.
fn preload(toolchain: &Toolchain, name: &str) -> Result<PathBuf> {
    let entry = toolchain.cache.entry(&format!("preload-{name}"));
    let source = format!("tools/guest/preload/{name}.rs");
    entry.ensure(&cache::key([toolchain.source(&source)?]), || {
        let script = r#"rm -f library.so
            clippy-driver --edition=2021 --crate-type=cdylib -Dwarnings -O -Cpanic=abort \
                -Cstrip=symbols -o library.so "/usr/estp/job/$1""#;
        toolchain.build(&format!("building {source}"), &entry, script, &[&source])?;
        Ok(())
    })?;
    Ok(entry.path.join("library.so"))
}

/// A fragment without its comments, which should cost no rebuild.
fn settings(fragment: &str) -> String {
    let is_setting = |line: &&str| line.starts_with("CONFIG_") || line.starts_with("# CONFIG_");
    fragment
        .lines()
        .filter(is_setting)
        .flat_map(|line| [line, "\n"])
        .collect()
}

fn stock(toolchain: &Toolchain, linux: Linux, options: &Options) -> Result<Kernel> {
    let userland = Userland::prepare(toolchain, linux.wanted.arch)?;
    let release = &linux.release;
    let boot = toolchain.cache.entry(&format!("boot-{}", linux.name));
    let script = &toolchain.source("tools/guest/boot/stock.sh")?;
    let init = toolchain.source("tools/guest/boot/init.sh")?;
    boot.ensure(&cache::key([release, script, &init]), || {
        let usr = format!("{}/packages/usr", linux.entry.mounted());
        let args = [&usr, release, &userland.busybox].map(String::as_str);
        toolchain.build("packing the initramfs", &boot, script, &args)?;
        Ok(())
    })?;

    let key = cache::key([release, &toolchain.versions()?]);
    let portable = options.is_portable()?;
    let headers = match portable {
        true => boot.clone(),
        false => rust_metadata(toolchain, &linux, &key)?,
    };
    let (object, make_args) = match linux.wanted.arch {
        Arch::Arm64 => ("arm64", vec!["CROSS_COMPILE=aarch64-linux-gnu-"]),
        // Its own compiler is not in Debian 13.
        Arch::Amd64 if linux.wanted.suite() == "bullseye" => ("x86_64", vec!["CC=gcc-12"]),
        Arch::Amd64 => ("x86_64", vec![]),
    };
    Ok(Kernel {
        kind: "stock",
        name: format!("stock-{}", linux.name),
        key,
        kdir: format!("{}/kdir", headers.mounted()),
        make_args,
        object: portable.then_some(object),
        files: vec![
            ("vmlinuz", linux.image()?),
            ("initramfs", boot.path.join("initramfs")),
        ],
        linux,
        userland,
    })
}

/// Returns an entry whose `kdir/` has the headers, and what they lack for a Rust module.
fn rust_metadata(toolchain: &Toolchain, linux: &Linux, key: &str) -> Result<Entry> {
    let entry = toolchain.cache.entry(&format!("stock-{}", linux.name));
    entry.ensure(key, || {
        let release = &linux.release;
        let what = format!("regenerating the Rust metadata of {release} (once, about 3 minutes)");
        let script = r#"/usr/estp/job/scripts/rust-metadata "$1" "$2" "$PWD/kdir""#;
        toolchain.build(&what, &entry, script, &[&linux.headers(), &linux.source()])?;
        Ok(())
    })?;
    Ok(entry)
}
