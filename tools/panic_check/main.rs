// SPDX-License-Identifier: GPL-2.0

//! Fails the build if a TCP callback can reach a panic. Kbuild runs it on the module's object.
//!
//! Each function and constant has a section of its own there, so the relocations between sections
//! are the call graph, with function pointers and vtables. What the callbacks reach outside the
//! module must be known not to panic.
//!
//! It uses no crate and no other program, because a server that builds the module has only rustc.

mod elf;
mod mangling;

use elf::{Object, Target};
use mangling::path_of;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::process::ExitCode;

/// The stack enters the module only through the functions of this type.
const CALLBACKS: &str = "estp::kernel::tcp::adapter::Adapter::";

/// The kernel's Rust code that the callbacks may use. Read a function before you add it.
const TRUSTED: [&str; 4] = [
    "core::fmt::",
    "kernel::alloc::allocator::",
    "kernel::fmt::",
    "kernel::print::",
];

fn may_panic(symbol: &str) -> bool {
    match path_of(symbol) {
        Some(path) => !TRUSTED.iter().any(|trusted| path.starts_with(trusted)),
        // The kernel's stand-ins for floats and 128-bit division panic, too.
        None => {
            symbol.starts_with("__rust__")
                || [
                    "panic",
                    "rust_begin_unwind",
                    "rust_helper_BUG",
                    "estp_bug_on",
                ]
                .contains(&symbol)
        }
    }
}

/// Each section that `roots` lead to, with the one that first led to it.
fn reach(object: &Object<'_>, roots: Vec<usize>) -> BTreeMap<usize, Option<usize>> {
    let mut reached: BTreeMap<_, _> = roots.iter().map(|root| (*root, None)).collect();
    let mut pending = VecDeque::from(roots);
    while let Some(section) = pending.pop_front() {
        for target in &object.sections[section].targets {
            if let Target::Section(next) = *target {
                reached.entry(next).or_insert_with(|| {
                    pending.push_back(next);
                    Some(section)
                });
            }
        }
    }
    reached
}

/// The place in the source that `section` gives, if it is a `core::panic::Location`.
fn location(object: &Object<'_>, section: usize) -> Option<String> {
    let section = &object.sections[section];
    let (&[Target::Section(file)], 24) = (&section.targets[..], section.bytes.len()) else {
        return None;
    };
    let file = std::str::from_utf8(object.sections[file].bytes).ok()?;
    let file = file.split('\0').find(|file| file.ends_with(".rs"))?;
    let file = &file[file.rfind("/src/").map_or(0, |slash| slash + 1)..];
    Some(format!("{file}:{}", elf::number(section.bytes, 16, 4)?))
}

/// What `section` can panic with, where, and how a callback gets there.
fn describe(
    object: &Object<'_>,
    reached: &BTreeMap<usize, Option<usize>>,
    section: usize,
) -> Vec<String> {
    let readable = |symbol: &str| path_of(symbol).unwrap_or_else(|| symbol.to_owned());
    let (mut panics, mut places) = (BTreeSet::new(), BTreeSet::new());
    for target in &object.sections[section].targets {
        match *target {
            Target::Outside(symbol) if may_panic(symbol) => panics.extend([readable(symbol)]),
            Target::Outside(_) => {}
            Target::Section(constant) => places.extend(location(object, constant)),
        }
    }
    if panics.is_empty() {
        return Vec::new();
    }
    let callers = std::iter::successors(Some(section), |section| reached[section])
        .filter_map(|section| object.sections[section].function);
    (panics.iter().map(|panic| format!("  {panic}")))
        .chain(places.iter().map(|place| format!("    at {place}")))
        .chain(callers.map(|caller| format!("    in {}", readable(caller))))
        .collect()
}

fn check(file: &str) -> Result<(), String> {
    let bytes = std::fs::read(file).map_err(|error| format!("cannot read {file}: {error}"))?;
    let object =
        Object::parse(&bytes).ok_or(format!("{file} is not 64-bit little-endian ELF code"))?;
    let is_callback = |symbol| path_of(symbol).is_some_and(|path| path.starts_with(CALLBACKS));
    let callbacks: Vec<_> = (0..object.sections.len())
        .filter(|section| object.sections[*section].function.is_some_and(is_callback))
        .collect();
    if callbacks.is_empty() {
        return Err(format!("{file} has no function of {CALLBACKS} to check"));
    }

    let reached = reach(&object, callbacks);
    let findings: Vec<_> = (reached.keys())
        .flat_map(|section| describe(&object, &reached, *section))
        .collect();
    if findings.is_empty() {
        return Ok(());
    }
    Err(format!(
        "a TCP callback can panic, which would stop the machine:\n{}\n\
         Use saturating, wrapping or checked arithmetic, and `get` in place of an index.\n\
         If you changed nothing, this compiler optimises less than the one that ESTP is tested \
         with: ESTP_PANIC_CHECK=warn builds the module all the same.",
        findings.join("\n")
    ))
}

fn main() -> ExitCode {
    let file = std::env::args().nth(1).unwrap_or_default();
    match check(&file) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("estp: {error}");
            ExitCode::FAILURE
        }
    }
}
