// SPDX-License-Identifier: GPL-2.0

//! Prints ESTP's tables, for people or for the module's build.

// kbuild compiles this file on its own, so it names the modules instead of linking the library.
#![allow(unreachable_pub)]
mod emit;
mod formulas;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

const USAGE: &str = "\
Usage: estp-tables --cir MBIT [--mss BYTES] [--csv]   the critical alphas of one contract
       estp-tables --adaptive [--csv]                 the factors of estp_adaptive
       estp-tables --rust                             the source that the module includes
";

const MAX_CIR_MBIT: f64 = 400_000.0;
const MSS_RANGE: std::ops::RangeInclusive<u32> = 48..=65_495;

fn parse_cir(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|cir| *cir > 0.0 && *cir <= MAX_CIR_MBIT)
        .ok_or(format!(
            "--cir {text:?} is not a rate. Give Mbit/s as a number up to 400000, such as --cir 100"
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

fn run(mut args: impl Iterator<Item = String>) -> Result<String, String> {
    let (mut cir, mut mss, mut csv, mut adaptive) = (None, 1460, false, false);
    while let Some(arg) = args.next() {
        let (flag, attached) = match arg.split_once('=') {
            Some((flag, value)) => (flag, Some(value.to_owned())),
            None => (arg.as_str(), None),
        };
        let value = || attached.or_else(|| args.next()).unwrap_or_default();
        match flag {
            "--cir" => cir = Some(parse_cir(&value())?),
            "--mss" => mss = parse_mss(&value())?,
            "--csv" => csv = true,
            "--adaptive" => adaptive = true,
            "--rust" => return Ok(emit::rust_source()),
            "-h" | "--help" => return Ok(USAGE.into()),
            _ => return Err(format!("unknown argument {arg:?}\n{USAGE}")),
        }
    }
    match (cir, adaptive) {
        (Some(cir), false) => {
            let rows = formulas::critical_alphas(cir, mss)
                .into_iter()
                .enumerate()
                .map(|(step, alpha)| [step as u64, alpha, formulas::decrease(step) as u64]);
            Ok(render(["index", "critical_alpha", "md_256"], rows, csv))
        }
        (None, true) => {
            let rows = (0..).zip(formulas::adaptive_factors());
            Ok(render(["index", "factor_256"], rows.map(Into::into), csv))
        }
        _ => Err(format!("give either --cir or --adaptive\n{USAGE}")),
    }
}

fn main() -> ExitCode {
    let printed = run(std::env::args().skip(1)).and_then(|text| {
        match std::io::stdout().write_all(text.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.to_string()),
            _ => Ok(()),
        }
    });
    match printed {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("estp-tables: {}", message.trim_end());
            ExitCode::from(2)
        }
    }
}
