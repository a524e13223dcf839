//! A line as commands for the sender's device and the receiver's.
//!
//! The sender's device is the port. All else that happens to data happens as it enters the
//! receiver's device, and the whole round trip is spent by the ACKs as they leave it. A sender
//! can't tell this from a delay each way, and no data frame has to be held in memory.

use std::fmt;

use estp_units::{Rate, Share, Span};

use super::{qdiscs, Green, Line, Loss};
use crate::plan::{Group, Plan};
use crate::random::Random;
use crate::results::Clock;

/// `prio` has 16 bands: one for other traffic, one for the line's own round trip, and these.
pub const MAX_OWN_RTTS: usize = 14;
pub const PORTS_PER_GROUP: u16 = 512;
/// Filters read a flow's treatment from the receiver's port: 01, this bit, 4 bits of lane, 9 free.
const UNPOLICED_BIT: u16 = 0x2000;
const FIRST_PORT: u16 = 0x4000;

// Marks of frames, and indices of actions, that nothing else on a real host is likely to use.
const YELLOW: u32 = 0x3e57_0001;
const THROUGH: u32 = 0x3e57_0002;
const COMMITTED_BUCKET: u32 = 0x3e57_0001;
const EXCESS_BUCKET: u32 = 0x3e57_0002;
const PERIODIC_LOSS: u32 = 0x3e57_0003;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Sender,
    Receiver,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    pub side: Side,
    /// `ip`, `tc` or `ethtool`.
    pub program: &'static str,
    /// Words with a space between them. None needs quoting.
    pub arguments: String,
}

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
    /// As `tc` names them: the protocol, and its selector for `u32`.
    families: Vec<(&'static str, &'static str)>,
}

impl Emulation {
    pub fn new(plan: &Plan, devices: Devices, clock: Clock) -> Self {
        let lines: Vec<_> = plan.lines().collect();
        Self::of_lines(&lines, &plan.groups, devices, clock, plan.seed)
    }

    pub fn of_lines(
        lines: &[&Line],
        groups: &[Group],
        devices: Devices,
        clock: Clock,
        seed: u64,
    ) -> Self {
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
            uses(false).then_some(("ip", "ip")),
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
            families: families.into_iter().flatten().collect(),
        }
    }

    /// Whether data frames wait anywhere but in the port.
    pub fn holds_data(&self) -> bool {
        self.holds_data
    }

    /// The first of [`PORTS_PER_GROUP`] ports on which the receiver may take a group's flows.
    pub fn first_port(&self, group: &Group) -> u16 {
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
        let mut commands = vec![Command {
            side: Side::Sender,
            program: "ethtool",
            arguments: format!("-K {sender} tso off"),
        }];
        commands.extend(self.stage_devices().into_iter().map(ip));
        if self.has_lanes() {
            let prio = qdiscs::prio(self.own_rtts.len() + 2);
            commands.push(tc(format!(
                "qdisc add dev {receiver} root handle 1: {prio}"
            )));
        }
        commands.extend(self.settings(line, Some(Random::new(self.seed))));
        commands.extend(self.lane_filters().into_iter().map(tc));
        commands.extend(self.stage_filters().into_iter().map(tc));
        commands.extend(self.entry_filters().into_iter().map(tc));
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
                side: Side::Sender,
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

    /// All that depends on the state of the line. `seeds` is given when it is first built.
    fn settings(&self, line: &Line, mut seeds: Option<Random>) -> Vec<Command> {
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
            let netem = seeded(qdiscs::delay(*rtt, line.jitter));
            commands.push(if self.has_lanes() {
                let place = format!("parent 1:{:x} handle {:x}:", lane + 2, lane + 0x20);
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
                    let late = qdiscs::reordering(line.reorder, line.reorder_delay);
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
        let port = Command {
            side: Side::Sender,
            ..tc(root(sender, qdiscs::port(line, self.clock)))
        };
        std::iter::once(port)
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
                qdiscs::police(committed, overhead, "continue"),
                COMMITTED_BUCKET,
            ));
            actions.push((qdiscs::police(excess, overhead, "drop"), EXCESS_BUCKET));
        }
        if self.periodic_loss {
            actions.push((qdiscs::periodic_loss(line.loss), PERIODIC_LOSS));
        }
        (actions.into_iter())
            .map(|(action, index)| format!("actions replace action {action} index {index}"))
            .collect()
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
                filters.push(format!(
                    "filter add dev {receiver} parent 1: pref {} protocol {protocol} \
                     u32 match {selector} sport {port} {mask:#x} flowid 1:{:x}",
                    rank + 1,
                    lane + 2
                ));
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

fn tc(arguments: String) -> Command {
    Command {
        side: Side::Receiver,
        program: "tc",
        arguments,
    }
}

fn ip(arguments: String) -> Command {
    Command {
        program: "ip",
        ..tc(arguments)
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

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.program, self.arguments)
    }
}
