//! The program behind `scripts/guest`: runs a script in a real kernel, beside a fresh `estp.ko`.
//!
//! On the host, [`archive`] chooses one of Debian's kernels and [`linux`] fetches it. [`kernel`],
//! [`module`] and [`userland`] build into the [`cache`]. [`job`] lays out one run, [`machine`]
//! boots it and [`watch`] follows it to its end.
//! In the guest, this same program is process 1: see [`init`].

mod archive;
mod cache;
mod cli;
mod init;
mod job;
mod kernel;
mod linux;
mod machine;
mod module;
mod toolchain;
mod userland;
mod watch;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use cli::{Fact, Options};
use job::Job;
use kernel::Kernel;
use linux::Linux;
use toolchain::Toolchain;
use watch::Outcome;

/// Exit statuses of our own, as `timeout` uses them. Any other is the script's.
const HUNG: u8 = 124;
const FAILED: u8 = 125;
/// As for any program that SIGPIPE ends, as `| head` does.
const READER_LEFT: u8 = 141;

fn main() -> ExitCode {
    if init::is_guest_init() {
        init::run();
    }
    ExitCode::from(run().unwrap_or_else(|error| {
        let cause = error.downcast_ref::<io::Error>().map(io::Error::kind);
        if cause == Some(io::ErrorKind::BrokenPipe) {
            return READER_LEFT;
        }
        eprintln!("guest: {error:#}");
        FAILED
    }))
}

fn run() -> Result<u8> {
    let options = match Options::try_parse() {
        Ok(options) => options,
        Err(error) => {
            error.print()?;
            return Ok(if error.use_stderr() { FAILED } else { 0 });
        }
    };
    options.check()?;
    let toolchain = Toolchain::open()?;
    if options.list {
        for it in linux::available(&toolchain, &options.wanted()?)? {
            let signed = if it.is_signed { "signed" } else { "unsigned" };
            say(format!("{} {} {signed}", it.release, it.debian_version))?;
        }
        return Ok(0);
    }

    // Each step takes longer than the last, so a question is answered as early as it can be.
    let mut linux = Linux::choose(&toolchain, &options.wanted()?)?;
    match options.print {
        Some(Fact::Release) => return say(linux.release),
        Some(Fact::Series) => return say(linux.series),
        _ => linux.fetch(&toolchain)?,
    }
    let kernel = match options.print {
        Some(Fact::Headers) => return say(linux.headers()),
        Some(Fact::Source) => return say(linux.source()),
        _ => Kernel::prepare(&toolchain, linux, &options)?,
    };
    if options.print.is_some() {
        say(kernel.kdir)
    } else if options.build {
        say(module::build(&toolchain, &kernel)?.display())
    } else if options.lint {
        module::lint(&toolchain, &kernel).map(|()| 0)
    } else {
        boot(&toolchain, &kernel, &options)
    }
}

fn say(answer: impl Display) -> Result<u8> {
    writeln!(io::stdout(), "{answer}")?;
    Ok(0)
}

fn boot(toolchain: &Toolchain, kernel: &Kernel, options: &Options) -> Result<u8> {
    let module = match !options.no_module && toolchain.checkout.join("Kbuild").exists() {
        true => Some(module::build(toolchain, kernel)?),
        false => None,
    };
    let job = Job::create(toolchain, kernel, module.as_deref(), options)?;
    let machine = machine::boot(toolchain, kernel, &job, options)?;
    let outcome = watch::until_done(machine, &job, options)?;
    if let Some(path) = &options.console {
        job.save_console(path)?;
    }
    let (status, reason) = match outcome {
        Outcome::Exited(status) => return Ok(status),
        Outcome::Hung(reason) => (HUNG, reason),
        Outcome::Failed(reason) => (FAILED, reason),
    };
    eprintln!("guest: {reason}");
    Ok(status)
}
