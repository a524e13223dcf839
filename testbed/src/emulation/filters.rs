//! The filters that lead each frame through its parts of the line. They never change in a run.

use super::{classes_of, Emulation, Stage, COMMITTED_BUCKET, EXCESS_BUCKET, PERIODIC_LOSS};
use super::{FIRST_PORT, PORTS_PER_GROUP, UNPOLICED_BIT};
use crate::line::Green;

// Marks of frames that nothing else on a real host is likely to use.
const YELLOW: u32 = 0x3e57_0001;
const THROUGH: u32 = 0x3e57_0002;

impl Emulation {
    pub(super) fn filters(&self) -> Vec<String> {
        [
            self.lane_filters(),
            self.stage_filters(),
            self.entry_filters(),
        ]
        .concat()
    }

    /// Sorts the ACKs by their round trip.
    fn lane_filters(&self) -> Vec<String> {
        let receiver = &self.devices.receiver;
        let mask = !(UNPOLICED_BIT | (PORTS_PER_GROUP - 1));
        let lanes = (0..=self.own_rtts.len() as u16).filter(|_| self.has_lanes());
        let mut filters = Vec::new();
        for lane in lanes {
            let port = FIRST_PORT + lane * PORTS_PER_GROUP;
            for (rank, (protocol, selector)) in self.families.iter().enumerate() {
                for (qdisc, band) in classes_of(lane.into()) {
                    filters.push(format!(
                        "filter add dev {receiver} parent {qdisc}: pref {} protocol {protocol} \
                         u32 match {selector} sport {port} {mask:#x} flowid {qdisc}:{band:x}",
                        rank + 1,
                    ));
                }
            }
        }
        filters
    }

    /// Leads each stage of a chain to the next, and tells the bottleneck which frames are yellow.
    fn stage_filters(&self) -> Vec<String> {
        let mut filters = Vec::new();
        for (position, stage) in self.stages.iter().enumerate().filter(|_| self.is_chain()) {
            let onward = match self.stages.get(position + 1) {
                Some(next) => format!("action mirred egress redirect dev {next}"),
                None => format!(
                    "action skbedit mark {THROUGH} ptype host action mirred ingress redirect dev {}",
                    self.devices.receiver
                ),
            };
            filters.push(format!("qdisc add dev {stage}-out clsact"));
            filters.push(format!(
                "filter add dev {stage}-out ingress matchall {onward}"
            ));
        }
        let stage = Stage::Bottleneck;
        let yellow = format!("handle {YELLOW} fw classid 2:2");
        match self.green {
            Green::Equal => {}
            Green::First => filters.push(format!("filter add dev {stage} parent 2: {yellow}")),
            Green::Protected => filters.extend([
                format!("qdisc add dev {stage} clsact"),
                format!("filter add dev {stage} egress {yellow} action ok"),
            ]),
        }
        filters
    }

    /// Colours the frames that enter the receiver, and sends them to their first stage.
    fn entry_filters(&self) -> Vec<String> {
        if self.stages.is_empty() && !self.policer && !self.periodic_loss {
            return Vec::new();
        }
        let onward = |yellow: bool, skip_excess_loss: bool| {
            let mut actions = String::new();
            if self.periodic_loss {
                actions += &format!("action gact index {PERIODIC_LOSS} ");
            }
            if yellow && self.green != Green::Equal {
                actions += &format!("action skbedit mark {YELLOW} ");
            }
            let skipped = |stage: &&Stage| skip_excess_loss && **stage == Stage::ExcessLoss;
            match self.stages.iter().find(|stage| !skipped(stage)) {
                Some(stage) => format!("{actions}action mirred egress redirect dev {stage}"),
                None => format!("{actions}action ok"),
            }
        };
        let (all, unpoliced) = (!(FIRST_PORT - 1), !(UNPOLICED_BIT - 1));
        let mut rules = Vec::new();
        if self.unpoliced_flows {
            rules.push((FIRST_PORT + UNPOLICED_BIT, unpoliced, onward(true, true)));
        }
        if self.policer {
            for (bucket, yellow) in [(COMMITTED_BUCKET, false), (EXCESS_BUCKET, true)] {
                let actions = format!("action police index {bucket} {}", onward(yellow, !yellow));
                rules.push((FIRST_PORT, all, actions));
            }
        } else {
            rules.push((FIRST_PORT, all, onward(false, true)));
        }

        let receiver = &self.devices.receiver;
        let filter = format!("filter add dev {receiver} ingress pref");
        let mut filters = vec![format!("qdisc add dev {receiver} clsact")];
        if self.is_chain() {
            filters.push(format!(
                "{filter} 1 handle {THROUGH} fw classid 1:1 action ok"
            ));
        }
        for (port, mask, actions) in rules {
            for (protocol, selector) in &self.families {
                filters.push(format!(
                    "{filter} {} protocol {protocol} u32 match {selector} dport {port} {mask:#x} \
                     {actions}",
                    filters.len() + 1
                ));
            }
        }
        filters
    }
}
