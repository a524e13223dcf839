//! The guest kernels, each ready to boot and to build modules for.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use crate::cache::{self, Entry};
use crate::linux::{Linux, Series};
use crate::toolchain::Toolchain;

#[derive(Clone, Copy, PartialEq)]
pub enum Flavour {
    UserMode,
    Debug,
    Stock(Series),
}

impl Flavour {
    /// The value of `$ESTP_GUEST`.
    pub fn name(self) -> &'static str {
        match self {
            Self::UserMode => "uml",
            Self::Debug => "debug",
            Self::Stock(_) => "stock",
        }
    }

    pub fn is_user_mode(self) -> bool {
        !matches!(self, Self::Stock(_))
    }
}

pub struct Kernel {
    pub flavour: Flavour,
    pub entry: Entry,
    /// Changes whenever modules have to be built again.
    pub key: String,
    /// What `make` needs to build a module for this kernel.
    pub make_args: Vec<String>,
    /// What a run needs in its folder, by name.
    pub files: Vec<(&'static str, PathBuf)>,
    /// The guest's `/lib/modules`.
    pub modules: Option<PathBuf>,
}

impl Kernel {
    pub fn prepare(toolchain: &Toolchain, flavour: Flavour) -> Result<Self> {
        match flavour {
            Flavour::UserMode => user_mode(toolchain, flavour, &["uml"]),
            Flavour::Debug => user_mode(toolchain, flavour, &["uml", "debug"]),
            Flavour::Stock(series) => stock(toolchain, series),
        }
    }
}

/// The build folder is kept, so that a change to a fragment compiles only what it affects.
fn user_mode(toolchain: &Toolchain, flavour: Flavour, fragments: &[&str]) -> Result<Kernel> {
    let linux = Linux::fetch(toolchain, Series::NEWEST)?;
    let mut config = String::new();
    for name in fragments {
        config += &toolchain.source(&format!("tools/guest/kernel/{name}.config"))?;
    }
    let entry = toolchain.cache.entry(flavour.name());
    let script = &toolchain.source("tools/guest/kernel/user-mode.sh")?;
    let key = cache::key([
        &linux.release,
        &toolchain.versions()?,
        &settings(&config),
        script,
    ]);
    entry.ensure(&key, || {
        fs::write(entry.path.join("wanted.config"), settings(&config))?;
        let what = format!(
            "building the {} kernel (once, about 10 minutes on 2 cores)",
            entry.name
        );
        let source = format!("{}/source", linux.entry.mounted());
        toolchain.build(&what, &entry, script, &[&source])?;
        Ok(())
    })?;

    Ok(Kernel {
        flavour,
        key,
        make_args: ["-C", &entry.mounted(), "ARCH=um", "LLVM=1"]
            .map(String::from)
            .into(),
        files: vec![
            ("linux", entry.path.join("linux")),
            ("seeder.so", preload(toolchain, "seeder")?),
            ("patience.so", preload(toolchain, "patience")?),
            (
                "bin/iperf3",
                toolchain.checkout.join("tools/guest/preload/iperf3"),
            ),
        ],
        modules: None,
        entry,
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

fn stock(toolchain: &Toolchain, series: Series) -> Result<Kernel> {
    let linux = Linux::fetch(toolchain, series)?;
    let (release, mounted) = (&linux.release, linux.entry.mounted());

    let entry = toolchain.cache.entry(&format!("stock-{series}"));
    let key = cache::key([release, &toolchain.versions()?]);
    entry.ensure(&key, || {
        let what = format!("regenerating the Rust metadata of {release} (once, about 3 minutes)");
        let headers = format!("{mounted}/packages/usr/src/linux-headers-{release}");
        let script = r#"/usr/estp/job/scripts/rust-metadata "$1" "$2" "$PWD/kdir""#;
        toolchain.build(
            &what,
            &entry,
            script,
            &[&headers, &format!("{mounted}/source")],
        )?;
        Ok(())
    })?;

    let initramfs = toolchain.cache.entry(&format!("initramfs-{series}"));
    let script = &toolchain.source("tools/guest/boot/initramfs.sh")?;
    let init = toolchain.source("tools/guest/boot/init.sh")?;
    initramfs.ensure(&cache::key([release, script, &init]), || {
        let packages = format!("{mounted}/packages/usr");
        toolchain.build(
            "packing the initramfs",
            &initramfs,
            script,
            &[&packages, release],
        )?;
        Ok(())
    })?;

    let modules = linux.entry.path.join("packages/usr/lib/modules");
    Ok(Kernel {
        flavour: Flavour::Stock(series),
        key,
        make_args: vec!["-C".into(), format!("{}/kdir", entry.mounted())],
        files: vec![
            ("vmlinuz", modules.join(release).join("vmlinuz")),
            ("initramfs", initramfs.path.join("initramfs")),
        ],
        modules: Some(modules),
        entry,
    })
}
