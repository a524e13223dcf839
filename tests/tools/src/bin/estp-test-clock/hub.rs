//! Spokes within a hub. The receiver must answer for all of 10.0.0.0/8.

use std::net::Ipv4Addr;

use anyhow::Result;
use estp_test_tools::check::{near, within};
use estpctl::contract::file;
use estpctl::kernel::module::Module;

use crate::flow::{measure, sleep, socket_with, Carried, Flow, Line};

fn address(spoke: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(10, 0, 0, 1).to_bits() + 256 * spoke)
}

/// The hub has the line's rate, and each spoke 40 % of it.
fn set_contracts(line: &Line, spokes: u32) -> Result<()> {
    let terms = |mbit: f64| format!("cir = '{mbit}M'\ncbs = '64kB'\n");
    let mut text = "[[contract]]\nname = 'hub'\ndev = 'port'\n".to_owned() + &terms(line.mbit);
    for prefix in (0..spokes).map(address) {
        text += &format!("[[contract]]\nprefix = '{prefix}/32'\nwithin = 'hub'\n");
        text += &terms(0.4 * line.mbit);
    }
    Module::open()?.replace(&file::parse(&text, None)?)
}

fn open(line: &Line, spoke: u32) -> Result<Flow> {
    line.connect(socket_with("estp")?, address(spoke).into())
}

/// Measures `flows`, which must fill `share` of the hub.
fn fill(line: &Line, flows: &[Flow], share: f64, seconds: f64) -> Result<Vec<Carried>> {
    let each = measure(flows, seconds)?;
    let all = Carried::sum(&each);
    let percent = 100.0 * all.goodput / line.limit() / share;
    within("the share of the limit", percent, 98.0..100.5)?;
    within("the share resent", all.resent_percent(), ..=0.1)?;
    Ok(each)
}

pub fn four_spokes(line: &Line) -> Result<()> {
    set_contracts(line, 4)?;
    let (mut flows, mut spokes) = (Vec::new(), Vec::new());
    for (spoke, count) in [(0, 1), (1, 16), (2, 2), (3, 5)] {
        let first = flows.len();
        for _ in 0..count {
            flows.push(open(line, spoke)?.endless()?);
        }
        spokes.push(first..flows.len());
        println!("busy spokes: {}", spokes.len());
        sleep(0.3);
        let share = (0.4 * spokes.len() as f64).min(1.0);
        let each = fill(line, &flows, share, 1.5)?;
        for its in &spokes {
            let goodput = Carried::sum(&each[its.clone()]).goodput;
            let even = share * line.limit() / spokes.len() as f64;
            near("a spoke's goodput", goodput, even, 0.03)?;
        }
    }
    Ok(())
}

/// The first spoke has 20 connections, and the others one each.
pub fn a_thousand_spokes(line: &Line) -> Result<()> {
    set_contracts(line, 1000)?;
    let spokes = std::iter::repeat_n(0, 19).chain(0..1000);
    let flows: Vec<_> = spokes.map(|it| open(line, it)).collect::<Result<_>>()?;
    flows.iter().try_for_each(|flow| flow.load(120_000))?;
    sleep(1.0);
    let each = fill(line, &flows, 1.0, 6.0)?;
    let (first, others) = (Carried::sum(&each[..20]), &each[20..]);
    let even = line.limit() / 1000.0;
    near("the first spoke's goodput", first.goodput, even, 0.2)?;
    let slowest = others.iter().map(|it| it.goodput).fold(f64::MAX, f64::min);
    near("the slowest spoke's goodput", slowest, even, 0.2)
}
