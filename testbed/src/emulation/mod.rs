//! A line as commands for the sender's device and the receiver's.
//!
//! The sender's device is the port. All else that happens to data happens as it enters the
//! receiver's device, and the whole round trip is spent by the ACKs as they leave it. A sender
//! can't tell this from a delay each way, and no data frame has to be held in memory.

mod command;
mod filters;
mod qdiscs;
mod red;
mod settings;

use std::fmt;

use estp_units::Span;

pub use command::{Command, Side};

use crate::line::{Green, Line, Loss, Shaper};
use crate::plan::{FlowGroup, Plan};
use crate::random::Random;
use crate::results::Clock;
use command::{ip, tc};

/// Each round trip has a band of a `prio`, which has 16. The first band is for other traffic, and
/// the last holds a second `prio`.
const OUTER_LANES: usize = 14;
/// Beside the line's own.
pub const MAX_OWN_RTTS: usize = OUTER_LANES + 16 - 1;
pub const PORTS_PER_GROUP: u16 = 256;
/// Filters read a flow's treatment from the receiver's port: 01, this bit, 5 bits of lane, 8 free.
const UNPOLICED_BIT: u16 = 0x2000;
const FIRST_PORT: u16 = 0x4000;

// Indices of actions that nothing else on a real host is likely to use.
const COMMITTED_BUCKET: u32 = 0x3e57_0001;
const EXCESS_BUCKET: u32 = 0x3e57_0002;
const PERIODIC_LOSS: u32 = 0x3e57_0003;

#[derive(Clone, Debug)]
pub struct Devices {
    pub sender: String,
    pub receiver: String,
    /// They carry other traffic too, which the line must not delay.
    pub shared: bool,
}

/// A device on the receiver whose qdisc data frames pass through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    ExcessLoss,
    Path,
    Bottleneck,
}

/// The devices and filters of one run. They serve every state of its line, so that a timed change
/// only sets numbers; and a part that no state uses costs nothing.
#[derive(Clone, Debug)]
pub struct Emulation {
    devices: Devices,
    clock: Clock,
    seed: u64,
    stages: Vec<Stage>,
    policer: bool,
    periodic_loss: bool,
    holds_data: bool,
    green: Green,
    own_rtts: Vec<Span>,
    unpoliced_flows: bool,
    /// One for each sending host. That of the UDP streams comes last.
    shapers: Vec<Option<Shaper>>,
    /// As `tc` names them: the protocol, and its selector for `u32`.
    families: Vec<(&'static str, &'static str)>,
}

impl Emulation {
    pub fn new(plan: &Plan, devices: Devices, clock: Clock) -> Self {
        let lines: Vec<_> = plan.lines().collect();
        Self::of_lines(&lines, plan, devices, clock, plan.seed)
    }

    pub fn of_lines(
        lines: &[&Line],
        plan: &Plan,
        devices: Devices,
        clock: Clock,
        seed: u64,
    ) -> Self {
        let (groups, senders, udp) = (&plan.groups, plan.senders(), !plan.udp.is_empty());
        let shapers = senders.iter().map(|it| it.shapers.first().copied());
        let any = |test: fn(&Line) -> bool| lines.iter().any(|line| test(line));
        let reorders = any(|line| !line.reorder.is_zero());
        let loses = any(|line| !matches!(line.loss, Loss::None | Loss::Every(_)));
        let loses_excess = any(|line| line.policer.is_some_and(|it| !it.excess_loss.is_zero()));
        let bottleneck = lines.iter().find_map(|line| line.bottleneck);
        let stages = [
            loses_excess.then_some(Stage::ExcessLoss),
            (loses || reorders).then_some(Stage::Path),
            bottleneck.map(|_| Stage::Bottleneck),
        ];
        let mut own_rtts: Vec<_> = groups.iter().filter_map(|group| group.rtt).collect();
        own_rtts.sort_unstable();
        own_rtts.dedup();
        let uses = |ipv6| groups.iter().any(|group| group.ipv6 == ipv6);
        let families = [
            (uses(false) || udp).then_some(("ip", "ip")),
            uses(true).then_some(("ipv6", "ip6")),
        ];
        Self {
            devices,
            clock,
            seed,
            stages: stages.into_iter().flatten().collect(),
            policer: any(|line| line.policer.is_some()),
            periodic_loss: any(|line| matches!(line.loss, Loss::Every(_))),
            holds_data: reorders || bottleneck.is_some(),
            green: bottleneck.map_or(Green::Equal, |bottleneck| bottleneck.green),
            own_rtts,
            unpoliced_flows: groups.iter().any(|group| !group.policed),
            shapers: shapers.chain(udp.then_some(None)).collect(),
            families: families.into_iter().flatten().collect(),
        }
    }

    /// Whether data frames wait anywhere but in the port.
    pub fn holds_data(&self) -> bool {
        self.holds_data
    }

    /// With the host that sends the UDP streams.
    pub fn senders(&self) -> usize {
        self.shapers.len()
    }

    /// The first of [`PORTS_PER_GROUP`] ports on which the receiver may take UDP streams.
    pub fn first_udp_port(&self) -> u16 {
        FIRST_PORT
    }

    /// The first of [`PORTS_PER_GROUP`] ports on which the receiver may take a group's flows.
    pub fn first_port(&self, group: &FlowGroup) -> u16 {
        let own = self.own_rtts.iter().position(|rtt| Some(*rtt) == group.rtt);
        let lane = own.map_or(0, |position| position as u16 + 1);
        let unpoliced = if group.policed { 0 } else { UNPOLICED_BIT };
        FIRST_PORT + unpoliced + lane * PORTS_PER_GROUP
    }

    /// Builds the line on two devices that have no qdisc of their own. Their MTU is the caller's.
    pub fn set_up(&self, line: &Line) -> Vec<Command> {
        let Devices {
            sender, receiver, ..
        } = &self.devices;
        // Policers and loss would otherwise take a whole burst for one frame.
        let whole_frames = |index| Command {
            side: Side::Sender(index),
            program: "ethtool",
            arguments: format!("-K {sender} tso off"),
        };
        let mut commands = Vec::from_iter((0..self.senders()).map(whole_frames));
        commands.extend(self.stage_devices().into_iter().map(ip));
        if self.has_lanes() {
            let add = |place, bands| {
                let prio = qdiscs::prio(bands);
                tc(format!("qdisc add dev {receiver} {place} {prio}"))
            };
            let lanes = self.own_rtts.len() + 1;
            commands.push(add("root handle 1:", (lanes + 1).min(16)));
            commands.extend((lanes > OUTER_LANES).then(|| add("parent 1:10 handle 2:", 16)));
        }
        commands.extend(self.settings(line, Some(Random::new(self.seed))));
        for index in (0..self.senders()).filter(|index| self.shapers[*index].is_some()) {
            commands.push(Command {
                side: Side::Sender(index),
                ..tc(format!(
                    "qdisc add dev {sender} parent 1:1 handle 2: fq_codel"
                ))
            });
        }
        commands.extend(self.filters().into_iter().map(tc));
        commands
    }

    /// Touches only the parts that differ, so the others keep their queues and their tokens.
    pub fn change(&self, from: &Line, to: &Line) -> Vec<Command> {
        let before = self.settings(from, None);
        let mut commands = self.settings(to, None);
        commands.retain(|command| !before.contains(command));
        commands
    }

    /// Undoes [`Self::set_up`], but for the offload. After a partial set-up some of these fail.
    pub fn tear_down(&self) -> Vec<Command> {
        let Devices {
            sender, receiver, ..
        } = &self.devices;
        let mut commands = vec![
            Command {
                side: Side::Sender(0),
                ..tc(format!("qdisc del dev {sender} root"))
            },
            tc(format!("qdisc del dev {receiver} root")),
            tc(format!("qdisc del dev {receiver} clsact")),
        ];
        let actions = [
            (self.policer, "police", COMMITTED_BUCKET),
            (self.policer, "police", EXCESS_BUCKET),
            (self.periodic_loss, "gact", PERIODIC_LOSS),
        ];
        for (_, kind, index) in actions.into_iter().filter(|action| action.0) {
            commands.push(tc(format!("actions del action {kind} index {index}")));
        }
        commands.extend((self.stages.iter()).map(|stage| ip(format!("link del {stage}"))));
        commands
    }

    fn has_lanes(&self) -> bool {
        self.devices.shared || !self.own_rtts.is_empty()
    }

    /// One stage can be an `ifb`, which hands frames back by itself. More need veth pairs.
    fn is_chain(&self) -> bool {
        self.stages.len() > 1
    }

    fn stage_devices(&self) -> Vec<String> {
        let options = "mtu 65000 txqueuelen 1000";
        let mut commands = Vec::new();
        for stage in &self.stages {
            let mut ends = vec![stage.to_string()];
            if self.is_chain() {
                let peer = format!("peer name {stage}-out {options}");
                commands.push(format!("link add {stage} {options} type veth {peer}"));
                ends.push(format!("{stage}-out"));
            } else {
                commands.push(format!("link add {stage} {options} type ifb"));
            }
            for end in ends {
                // Without an address, it sends nothing of its own through the line.
                commands.push(format!("link set {end} addrgenmode none"));
                commands.push(format!("link set {end} arp off up"));
            }
        }
        commands
    }
}

/// The classes that lead to a lane, from the root on: each a qdisc's handle and a band from 1.
fn classes_of(lane: usize) -> Vec<(usize, usize)> {
    match lane.checked_sub(OUTER_LANES) {
        None => vec![(1, lane + 2)],
        Some(inner) => vec![(1, 16), (2, inner + 1)],
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Stage::ExcessLoss => "estp-excess",
            Stage::Path => "estp-path",
            Stage::Bottleneck => "estp-queue",
        })
    }
}
