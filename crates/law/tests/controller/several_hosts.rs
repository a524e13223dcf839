// SPDX-License-Identifier: GPL-2.0

//! Hosts that share a policer, and exchange no messages.

use crate::simulator::{estp, Path, Simulator};
use crate::{need, on_lines, Line};
use std::ops::RangeInclusive;

const RATES: RangeInclusive<f64> = 40.0..=500.0;

/// `count` hosts whose round trips differ threefold, on a bucket that holds a frame of each.
fn site(line: Line, count: u32, cir: f64) -> Simulator {
    let cbs = line.cbs.max(f64::from(count) * 3000.0);
    let mut simulator = line.simulate(Path::policed(line.rate, cbs));
    for host in 0..count {
        let rtt = line.rtt * (1.0 + 2.0 * f64::from(host) / f64::from(count - 1)) / 3.0;
        simulator.join(estp(cir, line.rate, cbs), rtt);
    }
    simulator.run(line.time(10.0));
    simulator
}

#[test]
fn hosts_that_are_each_told_the_whole_line_share_it() {
    on_lines(RATES, |line| {
        let count = [2, 3, 4, 8, 16][line.seed as usize % 5];
        let outcome = site(line, count, line.rate).run(line.time(30.0));
        need!(outcome.total() / line.rate, >= 0.97);
        need!(outcome.loss, <= 0.015);
        need!(outcome.jain(), >= 0.75);
        Ok(())
    });
}

#[test]
fn each_keeps_its_own_floor() {
    on_lines(RATES, |line| {
        let outcome = site(line, 4, line.rate / 4.0).run(line.time(30.0));
        need!(outcome.total() / line.rate, >= 0.97);
        need!(outcome.loss, <= 0.01);
        for rate in outcome.rates {
            need!(rate / (line.rate / 4.0), >= 0.95);
        }
        Ok(())
    });
}

#[test]
fn a_host_that_joins_gets_near_its_share() {
    on_lines(RATES, |line| {
        let (others, cbs) = (1 + line.seed % 3, line.cbs.max(12e3));
        let mut simulator = line.simulate(Path::policed(line.rate, cbs));
        for _ in 0..=others {
            simulator.join(estp(line.rate, 0.0, cbs), line.rtt).run(1.0);
        }
        simulator.run(line.time(9.0));
        need!(simulator.run(line.time(5.0)).jain(), >= 0.85);
        Ok(())
    });
}

#[test]
fn the_last_host_takes_the_line_back() {
    on_lines(RATES, |line| {
        let mut simulator = site(line, 4, line.rate);
        simulator.leave_one();
        simulator.run(line.time(3.0));
        need!(simulator.run(2.0).total() / line.rate, >= 0.99);
        Ok(())
    });
}
