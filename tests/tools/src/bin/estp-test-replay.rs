//! Sends the module the recorded requests of an older client, and checks that it answers as the
//! older module did. Each line of the input is `change`, `dump` or `answer`, and a message in hex.

use anyhow::{bail, ensure, Context, Result};
use estp_protocol::attribute::Attributes;
use estpctl::kernel::module::Module;
use std::collections::VecDeque;

/// The size of `struct genlmsghdr`.
const HEADER_BYTES: usize = 4;

fn from_hex(text: &str) -> Result<Vec<u8>> {
    let byte = |pair| Ok(u8::from_str_radix(std::str::from_utf8(pair)?, 16)?);
    text.as_bytes().chunks(2).map(byte).collect()
}

/// Clients skip the attributes that they don't know, so `new` may have more.
fn says_all_of(new: &[u8], old: &[u8]) -> bool {
    let attributes = |message| Attributes(<[u8]>::split_at(message, HEADER_BYTES).1).flatten();
    new[..HEADER_BYTES] == old[..HEADER_BYTES]
        && attributes(old)
            .all(|old| attributes(new).any(|it| (it.kind, it.value) == (old.kind, old.value)))
}

fn main() -> Result<()> {
    let module = Module::open()?;
    let (mut answers, mut compared) = (VecDeque::<Vec<u8>>::new(), 0);
    for line in std::io::stdin().lines() {
        let line = line?;
        let (kind, message) = line.split_once(' ').context("a line has no message")?;
        let message = from_hex(message)?;
        match kind {
            "answer" => {
                let answer = answers.pop_front().with_context(|| format!("no {line}"))?;
                ensure!(
                    says_all_of(&answer, &message),
                    "{answer:02x?} is not {line}"
                );
                compared += 1;
            }
            _ if !answers.is_empty() => bail!("more answers than were recorded: {answers:02x?}"),
            "dump" => answers = module.dump(&message)?.into(),
            _ => module.change(&message).with_context(|| line.clone())?,
        }
    }
    ensure!(
        answers.is_empty() && compared > 0,
        "{compared} compared, {} left",
        answers.len()
    );
    println!("ok: {compared} answers are as they were");
    Ok(())
}
