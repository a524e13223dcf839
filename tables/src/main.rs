// SPDX-License-Identifier: GPL-2.0

//! Prints ESTP's tables, for people or for the module's build.

// kbuild compiles this file on its own, so it names the modules instead of linking the library.
#![allow(unreachable_pub)]
mod emit;
mod formulas;

use std::io::{ErrorKind, Write};
use std::mem::replace;
use std::process::ExitCode;

const USAGE: &str = "\
Usage: estp-tables --cir MBIT [--mss BYTES] [--csv]   the critical alphas of one contract
       estp-tables --adaptive [--csv]                 the factors of estp_adaptive
       estp-tables --rust                             the source that the module includes
";

const CIR_RANGE_MBIT: std::ops::RangeInclusive<f64> = 0.064..=400_000.0;
const DEFAULT_MSS: u32 = 1460;
const MSS_RANGE: std::ops::RangeInclusive<u32> = 48..=65_495;

fn parse_cir(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|cir| CIR_RANGE_MBIT.contains(cir))
        .ok_or(format!(
            "--cir {text:?} is not a rate. Give Mbit/s, from 0.064 to 400000, such as --cir 100"
        ))
}

fn parse_mss(text: &str) -> Result<u32, String> {
    text.parse()
        .ok()
        .filter(|mss| MSS_RANGE.contains(mss))
        .ok_or(format!(
            "--mss {text:?} is not a segment size. Give 48 to 65495 bytes, such as --mss 1460"
        ))
}

fn render<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [u64; N]>,
    csv: bool,
) -> String {
    let line = |cells: [String; N]| match csv {
        true => cells.join(",") + "\n",
        false => cells.map(|cell| format!("{cell:>16}")).concat() + "\n",
    };
    std::iter::once(header.map(String::from))
        .chain(rows.map(|row| row.map(|cell| cell.to_string())))
        .map(line)
        .collect()
}

#[derive(Default)]
struct Options {
    cir: Option<f64>,
    mss: Option<u32>,
    csv: bool,
    adaptive: bool,
    rust: bool,
    help: bool,
}

fn parse(mut args: impl Iterator<Item = String>) -> Result<Options, String> {
    let mut options = Options::default();
    while let Some(arg) = args.next() {
        let (flag, attached) = match arg.split_once('=') {
            Some((flag @ ("--cir" | "--mss"), value)) => (flag, Some(value.to_owned())),
            _ => (arg.as_str(), None),
        };
        let value = || attached.or_else(|| args.next()).unwrap_or_default();
        let is_repeated = match flag {
            "--cir" => options.cir.replace(parse_cir(value().trim())?).is_some(),
            "--mss" => options.mss.replace(parse_mss(value().trim())?).is_some(),
            "--csv" => replace(&mut options.csv, true),
            "--adaptive" => replace(&mut options.adaptive, true),
            "--rust" => replace(&mut options.rust, true),
            "-h" | "--help" => replace(&mut options.help, true),
            _ => return Err(format!("unknown argument {arg:?}\n{USAGE}")),
        };
        if is_repeated {
            return Err(format!("{flag} is there twice. Give it once"));
        }
    }
    Ok(options)
}

fn run(options: Options) -> Result<String, String> {
    let Options { cir, mss, csv, .. } = options;
    match (cir, options.adaptive, options.rust) {
        _ if options.help => Ok(USAGE.into()),
        (Some(cir), false, false) => {
            let rows = formulas::critical_alphas(cir, mss.unwrap_or(DEFAULT_MSS))
                .into_iter()
                .enumerate()
                .map(|(step, alpha)| [step as u64, alpha, formulas::decrease(step) as u64]);
            Ok(render(["index", "critical_alpha", "md_256"], rows, csv))
        }
        (None, true, false) if mss.is_none() => {
            let rows = (0..).zip(formulas::adaptive_factors());
            Ok(render(["index", "factor_256"], rows.map(Into::into), csv))
        }
        (None, false, true) if mss.is_none() && !csv => Ok(emit::rust_source()),
        _ => Err(format!("give one of these three forms\n{USAGE}")),
    }
}

fn main() -> ExitCode {
    let args = std::env::args_os().skip(1);
    let options = parse(args.map(|arg| arg.to_string_lossy().into_owned()));
    let printed =
        options
            .and_then(run)
            .and_then(|text| match std::io::stdout().write_all(text.as_bytes()) {
                Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.to_string()),
                _ => Ok(()),
            });
    match printed {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("estp-tables: {}", message.trim_end());
            ExitCode::from(2)
        }
    }
}
