//! The counter's reading, by function.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::Path;

use anyhow::{ensure, Context, Result};

/// Parts of the names of the three algorithms' functions, and of those that only they call.
const ALGORITHMS: [&str; 9] = [
    "[estp]",
    "[tcp_bbr]",
    "minmax_running_max",
    "cubic",
    "bictcp",
    "hystart",
    "tcp_slow_start",
    "tcp_cong_avoid_ai",
    // The stack does for CUBIC what the other two do themselves.
    "tcp_update_pacing_rate",
];

/// The functions of `estp` that an ACK calls. The rest runs when the stack is about to send.
const ESTP_ON_ACKS: [&str; 4] = ["pkts_acked", "cong_avoid", "ssthresh", "set_state"];

const USER_SPACE: &str = "user space";

/// Instructions by function.
pub struct Profile(HashMap<String, u64>);

impl Profile {
    pub fn read(path: &Path) -> Result<Self> {
        let counts = take(path)?;
        let symbols = fs::read_to_string("/proc/kallsyms")?;
        let profile = Self::new(&counts, &symbols)?;
        ensure!(profile.in_algorithm() > 0, "the algorithm never ran");
        Ok(profile)
    }

    /// Needs none of the kernel's symbols, which are slow to list.
    pub fn read_user_space(path: &Path) -> Result<u64> {
        let profile = Self::new(&take(path)?, "8000000000000000 T kernel")?;
        Ok(profile.sum(|name| name == USER_SPACE))
    }

    fn new(counts: &str, symbols: &str) -> Result<Self> {
        let names: BTreeMap<u64, &str> = symbols.lines().map(entry).collect::<Result<_>>()?;
        let mut functions = HashMap::new();
        for line in counts.lines() {
            let (address, count) = entry(line)?;
            let in_kernel = names.range(1..).next().is_some_and(|(a, _)| address >= *a);
            let symbol = names.range(..=address).next_back().filter(|_| in_kernel);
            let name = symbol.map_or(USER_SPACE, |(_, name)| &name[2..]);
            *functions.entry(name.to_owned()).or_default() += count.parse::<u64>()?;
        }
        Ok(Self(functions))
    }

    /// Writes the functions, the costliest first.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut functions: Vec<_> = self.0.iter().collect();
        functions.sort_by_key(|&(name, count)| (Reverse(count), name));
        let line = |(name, count)| format!("{count:>12} {name}\n");
        Ok(fs::write(
            path,
            functions.into_iter().map(line).collect::<String>(),
        )?)
    }

    pub fn total(&self) -> u64 {
        self.sum(|_| true)
    }

    pub fn in_algorithm(&self) -> u64 {
        self.sum(|name| has_any(name, &ALGORITHMS))
    }

    pub fn on_acks(&self) -> u64 {
        let on_sending = |name: &str| {
            name.ends_with("[estp]") && !has_any(name, &ESTP_ON_ACKS)
                || name.starts_with("bbr_min_tso_segs")
        };
        self.in_algorithm() - self.sum(on_sending)
    }

    fn sum(&self, wanted: impl Fn(&str) -> bool) -> u64 {
        let functions = self.0.iter().filter(|(name, _)| wanted(name));
        functions.map(|(_, count)| count).sum()
    }
}

/// Reads the counter's file, and removes it.
fn take(path: &Path) -> Result<String> {
    let counts = fs::read_to_string(path)
        .with_context(|| format!("no {}: is the counter plugged in?", path.display()))?;
    fs::remove_file(path)?;
    Ok(counts)
}

fn has_any(name: &str, parts: &[&str]) -> bool {
    parts.iter().any(|part| name.contains(part))
}

/// Splits a line into its leading address and the rest.
fn entry(line: &str) -> Result<(u64, &str)> {
    let (address, rest) = line.split_once(' ').context("a line without a space")?;
    Ok((u64::from_str_radix(address, 16)?, rest))
}

#[test]
fn instructions_go_to_the_function_that_holds_their_address() {
    let symbols = "1000 T tcp_ack\n2000 t pkts_acked\t[estp]\n3000 t take_turn\t[estp]\n";
    let counts = "40 1\n1010 20\n2000 300\n2fff 4000\n3008 50000\n";
    let profile = Profile::new(counts, symbols).unwrap();
    assert_eq!(profile.0["user space"], 1);
    assert_eq!(profile.on_acks(), 4300);
    assert_eq!(profile.in_algorithm(), 54300);
    assert_eq!(profile.total(), 54321);
}
