//! The program behind `scripts/guest`: runs a script in a real kernel, beside a fresh `estp.ko`.
//!
//! On the host, [`linux`] fetches Debian's kernel, [`kernel`] and [`module`] build into the
//! [`cache`], [`job`] lays out one run, [`machine`] boots it and [`watch`] follows it to its end.
//! In the guest, this same program is process 1: see [`init`].

mod cache;
mod cli;
mod init;
mod job;
mod kernel;
mod linux;
mod machine;
mod module;
mod toolchain;
mod watch;

use std::io;
use std::process::ExitCode;

use anyhow::Result;

use cli::{Action, Options};
use job::Job;
use kernel::Kernel;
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
    let Some((action, options)) = cli::parse(std::env::args_os().skip(1))? else {
        print!("{}", cli::HELP);
        return Ok(0);
    };
    let toolchain = Toolchain::open()?;
    let kernel = Kernel::prepare(&toolchain, options.flavour)?;
    match action {
        Action::Build => println!("{}", module::build(&toolchain, &kernel)?.display()),
        Action::Lint => module::lint(&toolchain, &kernel)?,
        Action::Run(script) => return boot(&toolchain, &kernel, &script, &options),
    }
    Ok(0)
}

fn boot(
    toolchain: &Toolchain,
    kernel: &Kernel,
    script: &cli::Script,
    options: &Options,
) -> Result<u8> {
    let module = match options.module && toolchain.checkout.join("Kbuild").exists() {
        true => Some(module::build(toolchain, kernel)?),
        false => None,
    };
    let job = Job::create(toolchain, kernel, module.as_deref(), script, options)?;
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
