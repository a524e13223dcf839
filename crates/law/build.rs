// SPDX-License-Identifier: GPL-2.0

//! Generates the tables, as Kbuild does for the module.

fn main() -> std::io::Result<()> {
    let out = std::env::var("OUT_DIR").map_err(std::io::Error::other)?;
    println!("cargo::rustc-env=ESTP_GENERATED={out}");
    println!("cargo::rerun-if-changed=build.rs");
    std::fs::write(format!("{out}/tables.rs"), estp_tables::emit::rust_source())
}
