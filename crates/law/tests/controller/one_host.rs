// SPDX-License-Identifier: GPL-2.0

//! One host, which is told everything, a part, or nothing.

use crate::simulator::{estp, Path, Sender};
use crate::{need, on_lines, ANY_RATE};
use estp_law::info::Mode;

#[test]
fn told_everything_it_takes_the_rate_and_loses_nothing() {
    on_lines(ANY_RATE, |line| {
        let mut simulator = line.simulate(line.path());
        let outcome = simulator
            .join(estp(line.rate, 0.0, line.cbs), line.rtt)
            .run(10.0);
        need!(outcome.total() / line.rate, >= 0.97);
        need!(outcome.loss, == 0.0);
        Ok(())
    });
}

#[test]
fn random_loss_costs_only_what_is_lost() {
    for loss in [0.001, 0.01, 0.05] {
        on_lines(ANY_RATE, |line| {
            let mut simulator = line.simulate(Path {
                loss,
                ..line.path()
            });
            simulator
                .join(estp(line.rate, 0.0, line.cbs), line.rtt)
                // A slow line takes longer to lose enough for a measurement.
                .run(line.time(10.0).max(300.0 / line.rate));
            need!(simulator.run(20.0).total() / line.rate + loss, >= 0.97);
            need!(simulator.trips.len(), == 0);
            Ok(())
        });
    }
}

#[test]
fn it_finds_the_depth_of_the_bucket() {
    on_lines(ANY_RATE, |line| {
        let mut simulator = line.simulate(line.path());
        simulator
            .join(estp(line.rate, 0.0, 0.0), line.rtt)
            .run(line.time(3.0));
        let outcome = simulator.run(20.0);
        need!(outcome.total() / line.rate, >= 0.98);
        need!(outcome.loss, <= 0.002);
        // The bucket refills while a burst leaves the gigabit port.
        let longest = line.cbs / (1.0 - line.rate / 1000.0) + 1518.0;
        need!(simulator.point().learned_burst.0 as f64, <= longest);
        Ok(())
    });
}

#[test]
fn it_finds_the_policer_and_follows_it_both_ways() {
    on_lines(ANY_RATE, |line| {
        let mut simulator = line.simulate(line.path());
        simulator.join(estp(0.0, 0.0, 0.0), line.rtt);
        for rate in [line.rate, line.rate / 3.0, line.rate] {
            simulator.path.policer = rate;
            simulator.run(line.time(10.0));
            let outcome = simulator.run(line.time(15.0));
            need!(outcome.total() / rate, >= 0.97);
            need!(outcome.loss, <= 0.007);
            let learned = simulator.point().learned_rate.0 as f64 / 1e6;
            need!(learned / rate, >= 0.96);
            need!(learned / rate, <= 1.02);
        }
        Ok(())
    });
}

#[test]
fn it_takes_the_excess_that_is_there() {
    on_lines(10.0..=450.0, |line| {
        let mut simulator = line.simulate(line.path());
        simulator.join(estp(line.rate / 2.0, line.rate * 2.0, line.cbs), line.rtt);
        for rate in [line.rate, line.rate / 2.0, line.rate * 2.0] {
            simulator.path.policer = rate;
            simulator.run(line.time(8.0));
            let outcome = simulator.run(line.time(10.0));
            need!(outcome.total() / rate, >= 0.97);
            need!(outcome.loss, <= 0.01);
        }
        need!(simulator.trips.len(), == 0);
        Ok(())
    });
}

#[test]
fn it_leaves_room_for_steady_udp() {
    on_lines(ANY_RATE, |line| {
        let cbs = line.cbs.max(10e3);
        let mut simulator = line.simulate(Path::policed(line.rate, cbs));
        simulator.join(estp(line.rate, 0.0, cbs), line.rtt);
        simulator
            .join(Sender::Udp(line.rate / 4.0), line.rtt)
            .run(line.time(5.0));
        let outcome = simulator.run(line.time(20.0));
        need!(outcome.total() / line.rate, >= 0.97);
        need!(outcome.losses[1], <= 0.01);
        Ok(())
    });
}

#[test]
fn with_no_terms_it_leaves_a_queue_to_the_fallback() {
    on_lines(5.0..=200.0, |line| {
        let mut simulator = line.simulate(Path::queued(line.rate, line.rtt.max(0.02)));
        simulator
            .join(estp(0.0, 0.0, 0.0), line.rtt)
            .run(line.time(20.0));
        need!(simulator.point().learned_rate.0, == 0);
        need!(simulator.point().mode, != Mode::FloorGivenUp);
        need!(simulator.is_in_fallback(), == true);
        Ok(())
    });
}
