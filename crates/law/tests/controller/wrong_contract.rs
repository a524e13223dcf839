// SPDX-License-Identifier: GPL-2.0

//! The path doesn't carry the CIR, and the circuit breaker must see to it that nobody is harmed.

use crate::simulator::{estp, Path, Sender};
use crate::{need, on_lines};
use estp_law::info::Mode;

#[test]
fn a_slower_policer_lowers_the_floor_until_it_is_mended() {
    on_lines(5.0..=300.0, |line| {
        let mut simulator = line.simulate(line.path());
        simulator
            .join(estp(line.rate * 3.0, 0.0, line.cbs), line.rtt)
            .run(line.time(5.0));
        let outcome = simulator.run(line.time(20.0));
        need!(outcome.total() / line.rate, >= 0.97);
        need!(outcome.loss, <= 0.01);
        need!(simulator.point().mode, == Mode::FloorLowered);
        need!(simulator.trips.len(), == 1);
        need!(simulator.trips[0].contains("cir is likely too high"), == true);

        simulator.path.policer = line.rate * 3.0;
        simulator.run(line.time(15.0));
        need!(simulator.run(2.0).total() / line.rate / 3.0, >= 0.99);
        need!(simulator.point().mode, != Mode::FloorLowered);
        Ok(())
    });
}

#[test]
fn floors_that_add_up_to_more_than_the_line_are_lowered() {
    on_lines(40.0..=300.0, |line| {
        let (cbs, cir) = (
            line.cbs.max(12e3),
            line.rate * [0.26, 0.35, 0.6][line.seed as usize % 3],
        );
        let mut simulator = line.simulate(Path::policed(line.rate, cbs));
        for _ in 0..4 {
            simulator.join(estp(cir, line.rate, cbs), line.rtt);
        }
        simulator.run(line.time(10.0));
        let outcome = simulator.run(line.time(30.0));
        need!(outcome.total() / line.rate, >= 0.95);
        need!(outcome.loss, <= 0.02);
        Ok(())
    });
}

#[test]
fn heavy_loss_at_any_rate_gives_up_the_floor() {
    on_lines(5.0..=300.0, |line| {
        let loss = [0.2, 0.4][line.seed as usize % 2];
        let mut simulator = line.simulate(Path {
            loss,
            ..line.path()
        });
        simulator.join(estp(line.rate, 0.0, line.cbs), line.rtt);
        let has_given_up = (0..line.time(30.0) as u32).any(|_| {
            simulator.run(1.0);
            simulator.point().mode == Mode::FloorGivenUp
        });
        need!(has_given_up, == true);

        simulator.path.loss = 0.0;
        simulator.run(line.time(25.0));
        need!(simulator.run(2.0).total() / line.rate, >= 0.99);
        Ok(())
    });
}

#[test]
fn a_slower_link_keeps_a_short_queue() {
    on_lines(5.0..=300.0, |line| {
        let mut simulator = line.simulate(Path::queued(line.rate, 1.0));
        simulator
            .join(estp(line.rate * 2.0, 0.0, line.cbs), line.rtt)
            .run(line.time(10.0));
        let outcome = simulator.run(line.time(20.0));
        need!(outcome.total() / line.rate, >= 0.95);
        need!(outcome.queue, <= 0.01 + line.rtt / 4.0);
        need!(outcome.loss, == 0.0);
        Ok(())
    });
}

#[test]
fn reno_keeps_its_part_of_a_slower_link() {
    on_lines(5.0..=50.0, |line| {
        let mut simulator = line.simulate(Path::queued(line.rate, line.rtt.max(0.02)));
        simulator.join(estp(line.rate * 5.0, 0.0, line.cbs), line.rtt);
        simulator.join(Sender::Reno, line.rtt).run(line.time(20.0));
        let outcome = simulator.run(line.time(100.0));
        need!(outcome.rates[1] / line.rate, >= 0.3);
        need!(outcome.rates[0] / line.rate, >= 0.08);
        Ok(())
    });
}
