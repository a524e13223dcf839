//! The numbers of a line in one state: all that a timed change can set.

use std::fmt;

use estp_units::{Rate, Share};

use super::command::{tc, Command, Side};
use super::qdiscs;
use super::{
    classes_of, Devices, Emulation, Stage, COMMITTED_BUCKET, EXCESS_BUCKET, PERIODIC_LOSS,
};
use crate::line::{Line, Loss};
use crate::random::Random;

impl Emulation {
    /// `seeds` is given when it is first built.
    pub(super) fn settings(&self, line: &Line, mut seeds: Option<Random>) -> Vec<Command> {
        let Devices {
            sender, receiver, ..
        } = &self.devices;
        let building = seeds.is_some();
        let mut seeded = |netem: String| match &mut seeds {
            // A real host's `tc` may be too old for a seed, and its runs never repeat anyway.
            Some(seeds) if !self.devices.shared => format!("{netem} seed {}", seeds.bits()),
            _ => netem,
        };
        let root = |device: &dyn fmt::Display, qdisc: String| {
            format!("qdisc replace dev {device} root handle 1: {qdisc}")
        };
        let mut commands = Vec::new();
        let rtts = std::iter::once(&line.rtt).chain(&self.own_rtts);
        for (lane, rtt) in rtts.enumerate() {
            let netem = seeded(qdiscs::delay(*rtt, line.jitter, self.clock));
            commands.push(if self.has_lanes() {
                let (qdisc, band) = classes_of(lane).pop().unwrap_or_default();
                let place = format!("parent {qdisc}:{band:x} handle {:x}:", lane + 0x20);
                format!("qdisc replace dev {receiver} {place} {netem}")
            } else {
                root(receiver, netem)
            });
        }
        commands.extend(self.actions(line));
        for stage in &self.stages {
            match stage {
                Stage::ExcessLoss => {
                    let share = line.policer.map_or(Share::ZERO, |it| it.excess_loss);
                    let netem = qdiscs::random_loss(Loss::Random(share));
                    commands.push(root(stage, seeded(netem)));
                }
                Stage::Path => {
                    let late = qdiscs::reordering(line.reorder, line.reorder_delay, self.clock);
                    commands.push(root(stage, seeded(qdiscs::random_loss(line.loss) + &late)));
                }
                Stage::Bottleneck => {
                    commands.push(root(stage, qdiscs::bottleneck(line, self.clock)));
                    if let Some(qdisc) = qdiscs::colour_aware(self.green).filter(|_| building) {
                        commands.push(format!(
                            "qdisc add dev {stage} parent 1:1 handle 2: {qdisc}"
                        ));
                    }
                    commands.push(qdiscs::queue(line, &stage.to_string(), self.green));
                }
            }
        }
        let ports = self.shapers.iter().enumerate().map(|(index, shaper)| {
            let qdisc = match shaper {
                Some(shaper) => qdiscs::shaper(*shaper, line, self.clock),
                None => qdiscs::port(line, self.clock),
            };
            (Side::Sender(index), qdisc)
        });
        let uplink = (self.senders() > 1).then(|| (Side::Switch, qdiscs::uplink(line, self.clock)));
        (ports.chain(uplink))
            .map(|(side, qdisc)| Command {
                side,
                ..tc(root(sender, qdisc))
            })
            .chain(commands.into_iter().map(tc))
            .collect()
    }

    fn actions(&self, line: &Line) -> Vec<String> {
        let mut actions = Vec::new();
        if self.policer {
            let (committed, excess, overhead) = match line.policer {
                Some(it) => ((it.cir, it.cbs), (it.excess, it.ebs), it.overhead),
                None => (qdiscs::NO_LIMIT, (Rate::ZERO, qdiscs::NO_LIMIT.1), 0),
            };
            actions.push((
                qdiscs::police(committed, overhead, "continue", self.clock),
                COMMITTED_BUCKET,
            ));
            actions.push((
                qdiscs::police(excess, overhead, "drop", self.clock),
                EXCESS_BUCKET,
            ));
        }
        if self.periodic_loss {
            actions.push((qdiscs::periodic_loss(line.loss), PERIODIC_LOSS));
        }
        (actions.into_iter())
            .map(|(action, index)| format!("actions replace action {action} index {index}"))
            .collect()
    }
}
