//! The sender and the receiver during one run, and the changes made to them.

use std::net::IpAddr;

use anyhow::{bail, ensure, Context, Result};
use estp_units::Size;
use serde::Deserialize;

use super::remote::{quote, Remote};
use super::route::Route;
use super::HostOptions;
use crate::emulation::{Command, Devices, Emulation, Side};
use crate::line::Line;
use crate::plan::Plan;
use crate::results::Clock;

/// The line's filters take all traffic to these ports for the run's.
const PORTS: (u16, u16) = (0x4000, 0x7fff);

pub struct Pair {
    pub sender: Remote,
    pub receiver: Remote,
    /// For each of the receiver's addresses, the way there and the way back.
    routes: Vec<(Route, Route)>,
}

#[derive(Deserialize)]
struct Qdisc {
    kind: String,
    handle: String,
}

impl Pair {
    /// Changes nothing yet.
    pub fn connect(options: &HostOptions, [sender, receiver]: [&str; 2]) -> Result<Self> {
        let mut pair = Self {
            sender: Remote::connect(sender, options.ssh_config.as_deref())?,
            receiver: Remote::connect(receiver, options.ssh_config.as_deref())?,
            routes: Vec::new(),
        };
        let tools = if options.bare {
            "iperf3 ip ss nstat"
        } else {
            "iperf3 ip ss nstat tc ethtool"
        };
        for host in pair.both() {
            let missing = host.run(&format!(
                "for t in {tools}; do command -v $t >/dev/null || echo $t; done"
            ))?;
            ensure!(
                missing.is_empty(),
                "{} lacks {}: install iperf3, iproute2 and ethtool there",
                host.name,
                missing.replace('\n', " and ")
            );
            // Two campaigns would put back each other's settings. This lock leaves no file behind.
            ensure!(
                host.succeeds("exec 9</proc/self/ns/net && flock -n 9")?,
                "{} is in another run, or is both sender and receiver: use two hosts that are free",
                host.name
            );
        }
        let mut addresses = options.address.clone();
        if addresses.is_empty() {
            let reached_at = pair.receiver.run("echo \"$3\"")?.parse();
            addresses
                .push(reached_at.context("cannot tell the receiver's address: give --address")?);
        }
        for address in addresses {
            let there = Route::find(&mut pair.sender, address)?;
            let back = Route::find(&mut pair.receiver, there.source)?;
            pair.routes.push((there, back));
        }
        if !options.bare {
            pair.check_room_for_line()?;
        }
        Ok(pair)
    }

    pub fn both(&mut self) -> [&mut Remote; 2] {
        [&mut self.sender, &mut self.receiver]
    }

    pub fn addresses(&self) -> Vec<IpAddr> {
        self.routes.iter().map(|(there, _)| there.dst).collect()
    }

    pub fn address(&self, ipv6: bool) -> Result<IpAddr> {
        let found = self
            .addresses()
            .into_iter()
            .find(|address| address.is_ipv6() == ipv6);
        let version = if ipv6 { 6 } else { 4 };
        found.with_context(|| {
            format!(
                "a flow uses IPv{version}: give the receiver's IPv{version} address with --address"
            )
        })
    }

    pub fn emulation(&self, plan: &Plan) -> Emulation {
        let (there, back) = &self.routes[0];
        let devices = Devices {
            sender: there.dev.clone(),
            receiver: back.dev.clone(),
            shared: true,
        };
        Emulation::new(plan, devices, Clock::Real)
    }

    /// Refuses hosts on which the line would replace a setting for good, or catch a service's traffic.
    fn check_room_for_line(&mut self) -> Result<()> {
        let (there, back) = self.routes[0].clone();
        let same_devices = |(a, b): &(Route, Route)| a.dev == there.dev && b.dev == back.dev;
        ensure!(
            self.routes.iter().all(same_devices),
            "the addresses are on different devices: give those of one"
        );
        for (host, device) in [
            (&mut self.sender, &there.dev),
            (&mut self.receiver, &back.dev),
        ] {
            let qdiscs: Vec<Qdisc> =
                serde_json::from_str(&host.run(&format!("tc -j qdisc show dev {device}"))?)?;
            // Only the kernel's default has no handle, and only it comes back by itself.
            if let Some(Qdisc { kind, .. }) = qdiscs.iter().find(|qdisc| qdisc.handle != "0:") {
                bail!(
                    "{device} on {} has a qdisc of its own ({kind}), which the line would replace: \
                     remove it, or use --bare",
                    host.name
                );
            }
        }
        let (first, last) = PORTS;
        let services = self
            .receiver
            .run(&format!("ss -Hltun 'sport ge {first} and sport le {last}'"))?;
        let mut addresses = services
            .lines()
            .filter_map(|line| line.split_whitespace().nth(4));
        if let Some(service) =
            addresses.find(|it| !it.starts_with("127.") && !it.starts_with("[::1]"))
        {
            bail!(
                "{} has a service on {service}, and the line would delay and drop all traffic to \
                 ports {first} to {last}: stop the service, or use --bare",
                self.receiver.name
            );
        }
        Ok(())
    }

    /// Sets what the scenario asks of TCP, and takes away the limits that it doesn't ask for.
    pub fn tune(&mut self, plan: &Plan, emulated: bool) -> Result<()> {
        let in_flight = plan.peak_rate().bytes_per_sec() * plan.longest_rtt().secs();
        let buffer = (8 * (in_flight as u64 + plan.deepest_queue())).clamp(32 << 20, 1 << 30);
        let (rmem, wmem) = (
            format!("4096 {buffer} {buffer}"),
            format!("4096 1048576 {buffer}"),
        );
        let settings = [
            ("tcp_rmem", &*rmem),
            ("tcp_wmem", &*wmem),
            ("tcp_no_metrics_save", "1"),
        ];
        let commands = (settings.into_iter().chain(plan.tcp_settings()))
            .map(|(name, value)| Ok(format!("set_net ipv4/{name} {}", quote(value)?)));
        let mut commands = commands.collect::<Result<Vec<_>>>()?;
        // iperf3 asks for its --window in both directions on both hosts, and these cap that.
        let windows = plan.groups.iter().filter_map(|group| group.receive_buffer);
        if let Some(bytes) = windows.map(Size::bytes).max() {
            commands.extend(["rmem", "wmem"].map(|it| format!("raise_net core/{it}_max {bytes}")));
        }
        let line = commands.join(" && ");
        self.sender.run(&line)?;
        self.receiver.run(&line)?;

        let mut sending = Vec::from_iter(
            plan.initial_window
                .map(|segments| format!("initcwnd {segments}")),
        );
        sending.extend(emulated.then(|| format!("mtu {}", plan.line.mtu)));
        let receiving = Vec::from_iter(plan.ack_each_segment.then(|| "quickack 1".to_owned()));
        for (there, back) in &self.routes {
            there.pin(&mut self.sender, &sending)?;
            back.pin(&mut self.receiver, &receiving)?;
        }
        Ok(())
    }

    pub fn build_line(&mut self, emulation: &Emulation, line: &Line) -> Result<()> {
        let (there, back) = &self.routes[0];
        // The line must meet single frames, so neither end may handle a burst as one.
        turn_off(&mut self.sender, &there.dev, |name| {
            name.starts_with("tx-tcp").then_some(name)
        })?;
        turn_off(&mut self.receiver, &back.dev, |name| match name {
            "generic-receive-offload" => Some("gro"),
            "large-receive-offload" => Some("lro"),
            _ => None,
        })?;
        // Left to load by itself, ifb would make two devices that nobody asked for.
        self.receiver
            .run("test -e /sys/module/ifb || modprobe -q ifb numifbs=0 || true")?;
        for command in emulation.tear_down().iter().rev() {
            (self.host(command.side)).at_end(&format!("remove {command}"))?;
        }
        let mut commands = emulation.set_up(line);
        commands.retain(|command| command.program != "ethtool");
        self.apply(&commands)
    }

    pub fn apply(&mut self, commands: &[Command]) -> Result<()> {
        let run = |command: &Command| self.host(command.side).run(&command.to_string()).map(drop);
        commands.iter().try_for_each(run)
    }

    /// Waits until both hosts are as they were.
    pub fn close(mut self) -> Result<()> {
        // The receiver goes first: its resets free the sender's sockets, and they the module.
        self.receiver.close().and(self.sender.close())
    }

    fn host(&mut self, side: Side) -> &mut Remote {
        match side {
            Side::Sender(_) | Side::Switch => &mut self.sender,
            Side::Receiver => &mut self.receiver,
        }
    }
}

/// Turns off the offloads that are on and that `chosen` gives a name for.
fn turn_off(host: &mut Remote, device: &str, chosen: fn(&str) -> Option<&str>) -> Result<()> {
    let features = host.run(&format!("ethtool -k {device}"))?;
    let on = features
        .lines()
        .filter_map(|line| line.trim().strip_suffix(": on"));
    let names: Vec<&str> = on.filter_map(chosen).collect();
    if names.is_empty() {
        return Ok(());
    }
    let set = |state| {
        format!(
            "ethtool -K {device} {} {state}",
            names.join(&format!(" {state} "))
        )
    };
    host.change(&set("off"), &set("on"))
}
